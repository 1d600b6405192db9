//! A matrix in bf16, laid out so that one pass over its memory gives both players' products.

use nalgebra::DMatrixView;

use crate::blocks::Blocks;
use crate::compute::{Buffer, Isa, Level, vectorised};

/// A tile's column fills a vector register.
const HEIGHT: usize = 16;
/// Each of its columns has a running sum of its own, so the additions do not wait for each other.
const WIDTH: usize = 8;
/// Two neighbouring columns share their words.
const WORDS: usize = HEIGHT * WIDTH / 2;
const UPPER: u32 = 0xFFFF_0000;

/// Panels of [`WIDTH`] columns, each stored from its top tile down.
pub(super) struct Tiles {
    words: Buffer<u32>,
    /// The rows (x) and columns (y), padded with zeros to whole tiles.
    pub shape: Blocks<usize>,
}

/// The nearest bf16.
pub(super) fn rounded(value: f64) -> f32 {
    f32::from_bits(((value as f32).to_bits() + 0x8000) & UPPER)
}

impl Tiles {
    /// `matrix` over `unit`. It must have a row.
    pub fn new(matrix: DMatrixView<f64>, unit: f64) -> Self {
        let shape = Self::padded(matrix);
        let mut words = Buffer::zeros(shape.x * shape.y / 2);
        for (j, column) in matrix.column_iter().enumerate() {
            let top = j / WIDTH * WIDTH / 2 * shape.x + j % WIDTH / 2 * HEIGHT;
            for (i, value) in column.iter().enumerate() {
                let half = rounded(value / unit).to_bits() >> (16 * (j % 2));
                words[top + i / HEIGHT * WORDS + i % HEIGHT] |= half;
            }
        }
        Self { words, shape }
    }

    /// An x86 processor without vectors has no fused multiplication and addition either.
    pub fn are_fast() -> bool {
        !cfg!(target_arch = "x86_64") || Isa::fastest().level() != Level::Portable
    }

    fn padded(matrix: DMatrixView<f64>) -> Blocks<usize> {
        Blocks {
            x: matrix.nrows().next_multiple_of(HEIGHT),
            y: matrix.ncols().next_multiple_of(WIDTH),
        }
    }

    pub fn bytes(matrix: DMatrixView<f64>) -> usize {
        let shape = Self::padded(matrix);
        shape.x * shape.y * size_of::<u16>()
    }

    /// Overwrites `image` with [B y; −Bᵀx]. Both vectors have the padded shape.
    pub fn couple(&self, z: &[f32], image: &mut [f32]) {
        let ((x, y), (for_x, for_y)) = (z.split_at(self.shape.x), image.split_at_mut(self.shape.x));
        for_x.fill(0.0);
        let panels = self.words.chunks(WIDTH / 2 * x.len());
        let columns = y.as_chunks().0.iter().zip(for_y.as_chunks_mut::<WIDTH>().0);
        vectorised(
            #[inline(always)]
            || {
                for (panel, (&y, for_y)) in panels.zip(columns) {
                    // Seeing the sums' use, the compiler would vectorise across the columns.
                    let sums = std::hint::black_box(down_panel(panel, x, y, for_x));
                    for (for_y, sums) in for_y.iter_mut().zip(&sums) {
                        let fours: [f32; 4] = std::array::from_fn(|i| {
                            (sums[i] + sums[i + 8]) + (sums[i + 4] + sums[i + 12])
                        });
                        *for_y = -((fours[0] + fours[2]) + (fours[1] + fours[3]));
                    }
                }
            },
        );
    }
}

/// Adds `panel` times `y` to `for_x`, and returns the parts of each column's product with `x`.
#[inline(always)]
fn down_panel(
    panel: &[u32],
    x: &[f32],
    y: [f32; WIDTH],
    for_x: &mut [f32],
) -> [[f32; HEIGHT]; WIDTH] {
    let mut sums = [[0.0; HEIGHT]; WIDTH];
    let tiles = panel.as_chunks::<WORDS>().0.iter();
    let rows = x.as_chunks::<HEIGHT>().0.iter();
    for ((tile, x), for_x) in tiles.zip(rows).zip(for_x.as_chunks_mut::<HEIGHT>().0) {
        let mut product = *for_x;
        for j in 0..WIDTH {
            for i in 0..HEIGHT {
                let entry = f32::from_bits((tile[j / 2 * HEIGHT + i] << (16 * (j % 2))) & UPPER);
                sums[j][i] = entry.mul_add(x[i], sums[j][i]);
                product[i] = entry.mul_add(y[j], product[i]);
            }
        }
        *for_x = product;
    }
    sums
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    #[test]
    fn products_of_every_ragged_shape_match_the_library() {
        for (rows, columns) in [(1, 1), (7, 5), (16, 4), (17, 3), (37, 11)] {
            let wave = |i: usize, j: usize| ((3 * i + 7 * j * j) as f64).sin();
            // These need no rounding.
            let matrix =
                DMatrix::from_fn(rows, columns, |i, j| (wave(i, j) * 128.0).round() / 128.0);
            let tiles = Tiles::new(matrix.as_view(), 0.5);
            let z = DVector::from_fn(tiles.shape.total(), |i, _| wave(i, 9));
            let mut image = DVector::from_element(z.len(), f32::NAN);
            tiles.couple(z.clone().cast().as_slice(), image.as_mut_slice());

            let (image, split) = (image.cast::<f64>() / 2.0, tiles.shape.x);
            let for_x = &matrix * z.rows(split, columns);
            let for_y = -matrix.transpose() * z.rows(0, rows);
            assert!((image.rows(0, rows) - for_x).norm() < 1e-5);
            assert!((image.rows(split, columns) - for_y).norm() < 1e-5);
        }
    }
}
