//! Products with a dense matrix that is stored by columns. Reading it takes longer than the
//! arithmetic, so each reads it once.

use crate::compute::vectorised;

/// Running sums in a dot product, so that it vectorises.
const LANES: usize = 16;

/// Adds B y to `for_x`, and takes Bᵀx from `for_y`.
pub(super) fn couple(matrix: &[f64], [x, y]: [&[f64]; 2], [for_x, for_y]: [&mut [f64]; 2]) {
    vectorised(
        #[inline(always)]
        || {
            for ((column, &y), for_y) in matrix.chunks(x.len().max(1)).zip(y).zip(for_y) {
                *for_y -= dot(column, x);
                add_column(column, y, for_x);
            }
        },
    );
}

/// Adds `matrix` times `vector` to `out`.
pub(super) fn add_product(matrix: &[f64], vector: &[f64], out: &mut [f64]) {
    vectorised(
        #[inline(always)]
        || {
            for (column, &factor) in matrix.chunks(out.len().max(1)).zip(vector) {
                add_column(column, factor, out);
            }
        },
    );
}

#[inline(always)]
fn add_column(column: &[f64], factor: f64, out: &mut [f64]) {
    // About half the strategies of a large game go unused.
    if factor != 0.0 {
        let pairs = out.iter_mut().zip(column);
        pairs.for_each(|(out, &value)| *out += factor * value);
    }
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let rest = a_rest.iter().zip(b_rest);
    let rest = rest.fold(0.0, |sum, (&a, &b)| sum + a * b);
    if a.is_empty() {
        return rest;
    }
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().fold(rest, |sum, &lane| sum + lane)
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    #[test]
    fn products_of_every_ragged_shape_match_the_library() {
        for (rows, columns) in [(0, 3), (3, 0), (1, 1), (7, 4), (16, 5), (37, 11)] {
            let wave = |i: usize, j: usize| ((3 * i + 7 * j * j) as f64).sin();
            let matrix = DMatrix::from_fn(rows, columns, wave);
            let vector = |size| DVector::from_fn(size, |i, _| wave(i, 9).max(0.0));
            let (x, y) = (vector(rows), vector(columns));
            let (mut for_x, mut for_y, mut alone) = (x.clone(), y.clone(), x.clone());
            let outputs = [for_x.as_mut_slice(), for_y.as_mut_slice()];
            couple(matrix.as_slice(), [x.as_slice(), y.as_slice()], outputs);
            add_product(matrix.as_slice(), y.as_slice(), alone.as_mut_slice());
            let expected = &x + &matrix * &y;
            assert!((for_x - &expected).norm() < 1e-13 && (alone - expected).norm() < 1e-13);
            assert!((for_y - (y - matrix.transpose() * x)).norm() < 1e-13);
        }
    }
}
