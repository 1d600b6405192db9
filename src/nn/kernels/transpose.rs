//! Turns rows of samples into columns, for products that sum over the samples.

use super::{Kernel, Kernels, Vector};
use crate::nn::layout::LANES;

impl Kernels {
    /// out[lane][column] = weights[lane] · rows[column][lane]. In bf16, two lanes share a row of
    /// `out`.
    #[inline]
    pub fn transpose(self, rows: &[&[f32]], weights: &[f32], out: &mut [f32]) {
        let (columns, depth) = (rows.len(), self.words(weights.len()));
        assert!(columns.is_multiple_of(LANES) && depth.is_multiple_of(LANES));
        assert!(out.len() >= columns * depth);
        assert!(rows.iter().all(|row| row.len() >= weights.len()));
        self.dispatch(Transpose { rows, weights, out });
    }
}

struct Transpose<'a> {
    rows: &'a [&'a [f32]],
    weights: &'a [f32],
    out: &'a mut [f32],
}

impl Kernel for Transpose<'_> {
    // Indices, unlike iterators, let the compiler keep the block in registers in every profile.
    #[allow(clippy::needless_range_loop)]
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let columns = self.rows.len();
        for (strip, rows) in self.rows.chunks_exact(V::LANES).enumerate() {
            for word in (0..self.weights.len() / V::PACKING).step_by(V::LANES) {
                let lane = word * V::PACKING;
                let weights = self.weights.as_ptr().wrapping_add(lane);
                let corner = self.out.as_mut_ptr();
                let corner = corner.wrapping_add(word * columns + strip * V::LANES);
                // SAFETY: `transpose` has checked the lengths, which are whole vectors.
                unsafe {
                    let mut block = [V::splat(0.0); LANES];
                    for i in 0..V::LANES {
                        block[i] = V::load_weighted(rows[i].as_ptr().wrapping_add(lane), weights);
                    }
                    // log2(LANES) perfect shuffles transpose a square.
                    block = shuffled(shuffled(block));
                    if V::LANES >= 8 {
                        block = shuffled(block);
                    }
                    if V::LANES >= 16 {
                        block = shuffled(block);
                    }
                    for i in 0..V::LANES {
                        block[i].store(corner.wrapping_add(i * columns));
                    }
                }
            }
        }
    }
}

#[inline(always)]
unsafe fn shuffled<V: Vector>(block: [V; LANES]) -> [V; LANES] {
    let mut out = block;
    for i in 0..V::LANES / 2 {
        // SAFETY: the caller's.
        [out[2 * i], out[2 * i + 1]] = unsafe { block[i].zip(block[i + V::LANES / 2]) };
    }
    out
}
