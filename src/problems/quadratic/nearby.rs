//! A large matrix game's operator, as its value at a recent point plus a change in bf16.
//!
//! That reads a quarter of the memory. The error is a rounding of the change, so it vanishes as the
//! iterates settle, and the answer keeps all its digits.

use nalgebra::DMatrixView;

use super::term::Term;
use super::tiles::{Tiles, rounded};
use crate::compute::{Buffer, vectorised};
use crate::operator::State;

/// A smaller matrix stays in the processor's cache anyway.
const FEWEST_ENTRIES: usize = 1 << 16;
/// With shorter columns, the sums at their ends take back the gain.
const FEWEST_ROWS: usize = 128;
/// Evaluations from one anchor.
const CALLS: u64 = 192;
/// The most that rounding may change a payoff by, as a share of what tells strategies apart.
const COARSEST: f64 = 0.02;

pub(super) struct Nearby {
    /// B over its largest entry.
    matrix: Tiles,
    largest: f64,
    /// Whether every call is an anchor after all.
    is_exact: bool,
    /// z − anchor over its largest entry, and its image, in the padded shape of the matrix.
    change: [Buffer<f32>; 2],
    /// The anchor, and the operator there.
    anchor: [Vec<f64>; 2],
    calls_left: u64,
}

impl Nearby {
    /// Whether a term with no curvature is large enough to gain.
    pub fn suits(term: &Term) -> bool {
        let matrix = term.coupling();
        matrix.len() >= FEWEST_ENTRIES && matrix.nrows() >= FEWEST_ROWS && matrix.amax().is_normal()
    }

    /// For a term that it [`suits`](Self::suits).
    pub fn new(term: &Term) -> Self {
        let largest = term.coupling().amax();
        let matrix = Tiles::new(term.coupling(), largest);
        Self {
            change: [(); 2].map(|()| Buffer::zeros(matrix.shape.total())),
            anchor: [(); 2].map(|()| vec![0.0; term.dimensions().total()]),
            matrix,
            largest,
            is_exact: !Tiles::are_fast() || is_too_coarse(term.coupling(), largest),
            calls_left: 0,
        }
    }

    pub fn operator(&mut self, term: &Term, z: &[f64], out: &mut [f64]) {
        let ([anchor, value], [change, image]) = (&mut self.anchor, &mut self.change);
        let size = vectorised(
            #[inline(always)]
            || subtract(z, anchor, out),
        );
        if self.calls_left == 0 || self.is_exact || !size.is_normal() {
            anchor.copy_from_slice(z);
            term.operator(z, value);
            self.calls_left = CALLS;
            return out.copy_from_slice(value);
        }
        self.calls_left -= 1;

        let rows = term.coupling().nrows();
        // Each player's entries of z, and where they start in the padded vectors.
        let players = [(0..rows, 0), (rows..z.len(), self.matrix.shape.x)];
        let (shrink, grow) = (size.recip(), size * self.largest);
        vectorised(
            #[inline(always)]
            || {
                for (entries, start) in players.clone() {
                    let pairs = change[start..].iter_mut().zip(&out[entries]);
                    pairs.for_each(|(change, gap)| *change = (gap * shrink) as f32);
                }
                self.matrix.couple(change, image);
                for (entries, start) in players {
                    let terms = value[entries.clone()].iter().zip(&image[start..]);
                    for (out, (value, &image)) in out[entries].iter_mut().zip(terms) {
                        *out = value + grow * f64::from(image);
                    }
                }
            },
        );
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        let [anchor, value] = &mut self.anchor;
        state.optional_slice("game_anchor", anchor);
        state.optional_slice("game_anchor_value", value);
        state.optional("game_calls_left", &mut self.calls_left);
    }
}

/// Whether most payoffs lose too much in bf16, as they do beside a large offset. A difference along
/// a row and a column at once is what no offset hides.
fn is_too_coarse(matrix: DMatrixView<f64>, unit: f64) -> bool {
    let entry = |i: usize, j: usize| matrix[(i, j % matrix.ncols())] / unit;
    let is_lost = |&i: &usize| {
        let difference = entry(i, i) - entry(i, i + 1) - entry(i - 1, i) + entry(i - 1, i + 1);
        (f64::from(rounded(entry(i, i))) - entry(i, i)).abs() > COARSEST * difference.abs()
    };
    2 * (1..matrix.nrows()).filter(is_lost).count() > matrix.nrows()
}

/// Overwrites `gaps` with a − b, and returns the largest magnitude among them.
#[inline(always)]
fn subtract(a: &[f64], b: &[f64], gaps: &mut [f64]) -> f64 {
    // The bits of a magnitude order as it does, with NaN last, and their maximum vectorises.
    let mut top = 0;
    for ((gap, a), b) in gaps.iter_mut().zip(a).zip(b) {
        *gap = a - b;
        top = top.max(gap.abs().to_bits());
    }
    f64::from_bits(top)
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    #[test]
    fn the_error_is_a_rounding_of_the_change_in_any_units() {
        for unit in [1e-60, 1.0, 1e60] {
            let wave = |i: usize, j: usize| ((3 * i + 7 * j * j) as f64).sin();
            let term = Term::new(
                [None, None].into(),
                &(DMatrix::from_fn(261, 259, wave) * unit),
                DVector::from_fn(520, |i, _| wave(i, 1) * unit),
            );
            assert!(Nearby::suits(&term));
            let mut nearby = Nearby::new(&term);
            let [mut rough, mut exact] = [[0.0; 520]; 2];
            for (turn, reach) in [0.0, 1.0, 1e-4, 1e-8].into_iter().enumerate() {
                let z: Vec<f64> = (0..520)
                    .map(|i| wave(i, 2) + reach * wave(turn, i))
                    .collect();
                nearby.operator(&term, &z, &mut rough);
                term.operator(&z, &mut exact);
                let gaps = rough
                    .iter()
                    .zip(exact)
                    .map(|(rough, exact)| (rough - exact).abs());
                let error = gaps.fold(0.0, f64::max) / unit;
                assert!(
                    error <= 0.5 * reach && (error > 0.0) == (reach > 0.0 && Tiles::are_fast()),
                    "{error}"
                );
            }
        }
    }
}
