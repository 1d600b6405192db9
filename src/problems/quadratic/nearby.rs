//! A large matrix game's operator, as its value at a recent point plus a change in `f32`.
//!
//! That halves the memory to read. The error is a rounding of the change, so it vanishes as the
//! iterates settle, and the answer keeps all its digits.

use super::products::{LANES, couple};
use super::term::Term;
use crate::compute::Buffer;
use crate::operator::State;

/// A smaller matrix stays in the processor's cache anyway.
const FEWEST_ENTRIES: usize = 1 << 16;
/// Evaluations from one anchor.
const CALLS: u64 = 64;

pub(super) struct Nearby {
    /// B over its largest entry, with columns padded to whole vectors.
    matrix: Buffer<f32>,
    largest: f64,
    /// z − anchor over its largest entry, and its image. In both, x is padded as a column is.
    change: [Buffer<f32>; 2],
    /// The anchor, and the operator there.
    anchor: [Vec<f64>; 2],
    calls_left: u64,
}

impl Nearby {
    /// For a term with no curvature, if it is large enough to gain.
    pub fn new(term: &Term) -> Option<Self> {
        let ((rows, columns), largest) = (term.coupling.shape(), term.coupling.amax());
        if rows * columns < FEWEST_ENTRIES || rows < 8 * LANES || !largest.is_normal() {
            return None;
        }
        let padded = rows.next_multiple_of(LANES);
        let mut matrix = Buffer::zeros(padded * columns);
        for (rough, exact) in matrix.chunks_mut(padded).zip(term.coupling.column_iter()) {
            let entries = rough.iter_mut().zip(&exact);
            entries.for_each(|(rough, exact)| *rough = (exact / largest) as f32);
        }
        Some(Self {
            matrix,
            largest,
            change: [(); 2].map(|()| Buffer::zeros(padded + columns)),
            anchor: [(); 2].map(|()| vec![0.0; rows + columns]),
            calls_left: 0,
        })
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.matrix)
    }

    pub fn operator(&mut self, term: &Term, z: &[f64], out: &mut [f64]) {
        let ([anchor, value], [change, image]) = (&mut self.anchor, &mut self.change);
        let gaps = out.iter_mut().zip(z).zip(&*anchor);
        gaps.for_each(|((gap, z), anchor)| *gap = z - anchor);
        // The bits of a magnitude order as it does, with NaN last, and their maximum vectorises.
        let top = out.iter().map(|gap| gap.abs().to_bits()).max();
        let size = f64::from_bits(top.unwrap_or(0));
        if self.calls_left == 0 || !size.is_normal() {
            anchor.copy_from_slice(z);
            term.operator(z, value);
            self.calls_left = CALLS;
            return out.copy_from_slice(value);
        }
        self.calls_left -= 1;

        let rows = term.coupling.nrows();
        let ((x, y), (for_x, for_y)) = {
            let padded = rows.next_multiple_of(LANES);
            image.fill(0.0);
            (change.split_at_mut(padded), image.split_at_mut(padded))
        };
        let (shrink, grow) = (size.recip(), size * self.largest);
        for (changes, gaps) in [(&mut *x, &out[..rows]), (&mut *y, &out[rows..])] {
            let pairs = changes.iter_mut().zip(gaps);
            pairs.for_each(|(change, gap)| *change = (gap * shrink) as f32);
        }
        couple(&self.matrix, [x, y], [for_x, for_y]);
        out.copy_from_slice(value);
        for (out, images) in <[_; 2]>::from(out.split_at_mut(rows))
            .into_iter()
            .zip([for_x, for_y])
        {
            let pairs = out.iter_mut().zip(images);
            pairs.for_each(|(out, image)| *out += grow * f64::from(*image));
        }
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        let [anchor, value] = &mut self.anchor;
        state.optional_slice("game_anchor", anchor);
        state.optional_slice("game_anchor_value", value);
        state.optional("game_calls_left", &mut self.calls_left);
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    #[test]
    fn the_error_is_a_rounding_of_the_change_in_any_units() {
        for unit in [1e-60, 1.0, 1e60] {
            let wave = |i: usize, j: usize| ((3 * i + 7 * j * j) as f64).sin();
            let term = Term {
                curvature: [None, None].into(),
                coupling: DMatrix::from_fn(261, 259, wave) * unit,
                offset: DVector::from_fn(520, |i, _| wave(i, 1) * unit),
            };
            let mut nearby = Nearby::new(&term).unwrap();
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
                    error <= 1e-4 * reach && (error > 0.0) == (reach > 0.0),
                    "{error}"
                );
            }
        }
    }
}
