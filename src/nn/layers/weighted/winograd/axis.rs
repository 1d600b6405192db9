//! The matrices that turn a short convolution along one axis into products at a few points.
//!
//! Σ coarse_i · tap_t · fine_(i+t) pairs the fine values with the coefficients of the product of
//! two polynomials, and that product is known from its values at as many points as it has
//! coefficients. So the coarse values and the taps are evaluated there, and the fine values are
//! paired with Lagrange's basis.

use crate::nn::kernels::COMBINED;

/// These and infinity. More points would cost too many of f32's digits.
const POINTS: [f64; COMBINED - 1] = [0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5];

type Square = [[f32; COMBINED]; COMBINED];

/// From the `extent` values of a tile to the points.
#[derive(Clone, Copy)]
pub(super) struct Matrix {
    pub extent: usize,
    pub by_point: Square,
    pub by_value: Square,
}

impl Matrix {
    fn new(extent: usize, rows: impl Iterator<Item = Vec<f64>>) -> Self {
        let mut by_point = Square::default();
        for (out, row) in by_point.iter_mut().zip(rows) {
            for (out, value) in out.iter_mut().zip(row) {
                *out = value as f32;
            }
        }
        Self {
            extent,
            by_point,
            by_value: std::array::from_fn(|value| by_point.map(|row| row[value])),
        }
    }

    /// Evaluates a polynomial at the `finite` points, each times its `scale`, and at infinity.
    fn evaluating(extent: usize, finite: &[f64], scale: impl Fn(f64) -> f64) -> Self {
        let powers = |&point: &f64| {
            let terms = (0..extent).map(|power| scale(point) * point.powi(power as i32));
            terms.collect()
        };
        let leading = (0..extent).map(|power| f64::from(power + 1 == extent));
        Self::new(extent, finite.iter().map(powers).chain([leading.collect()]))
    }
}

/// One axis of a convolution with stride 1, cut into tiles.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub tiles: usize,
    pub coarse: Matrix,
    pub taps: Matrix,
    pub fine: Matrix,
}

impl Axis {
    /// For `length` coarse positions, unless the taps leave a tile no room for two.
    pub fn new(length: usize, taps: usize) -> Option<Self> {
        if taps >= COMBINED {
            return None;
        }
        let tiles = length.div_ceil(COMBINED + 1 - taps);
        let outputs = length.div_ceil(tiles);
        let finite = &POINTS[..outputs + taps - 2];
        let others = |point: f64| finite.iter().copied().filter(move |&other| other != point);
        let basis = finite.iter().copied().chain([f64::INFINITY]);
        // The taps take Lagrange's denominators, which leaves the other two matrices exact.
        let denominator = |point| others(point).map(|other| point - other).product::<f64>();
        Some(Self {
            tiles,
            coarse: Matrix::evaluating(outputs, finite, |_| 1.0),
            taps: Matrix::evaluating(taps, finite, |point| denominator(point).recip()),
            fine: Matrix::new(
                finite.len() + 1,
                basis.map(|point| with_roots(others(point))),
            ),
        })
    }

    pub fn points(&self) -> usize {
        self.fine.extent
    }
}

/// The coefficients of Π (x − root), from the constant on.
fn with_roots(roots: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut coefficients = vec![1.0];
    for root in roots {
        coefficients.insert(0, 0.0);
        for power in 1..coefficients.len() {
            coefficients[power - 1] -= root * coefficients[power];
        }
    }
    coefficients
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_coarse_value_and_tap_meet_the_fine_value_at_their_sum_alone() {
        for (length, taps) in (1..=9).flat_map(|length| (1..COMBINED).map(move |t| (length, t))) {
            let axis = Axis::new(length, taps).unwrap();
            assert!(axis.tiles * axis.coarse.extent >= length);
            for (i, t) in (0..axis.coarse.extent).flat_map(|i| (0..taps).map(move |t| (i, t))) {
                for j in 0..axis.points() {
                    let factors = [(axis.coarse, i), (axis.taps, t), (axis.fine, j)];
                    let at = |p: usize| factors.map(|(matrix, index)| matrix.by_point[p][index]);
                    let sum: f32 = (0..COMBINED).map(|p| at(p).iter().product::<f32>()).sum();
                    let error = sum - f32::from(i + t == j);
                    assert!(error.abs() < 1e-5, "{length} {taps}: {i} {t} {j} {sum}");
                }
            }
        }
    }
}
