//! A few linear combinations of a few long rows, wherever in memory they lie.

use super::{Kernel, Kernels, Vector};
use crate::compute::prefetch;
use crate::nn::layout::LANES;

/// The most rows on either side.
pub(in crate::nn) const COMBINED: usize = 8;

/// outputs[o] = Σ over i of factors[i][o] · inputs[i]. It fetches the memory that follows each row.
pub(in crate::nn) struct Combine<'a, 'b> {
    pub factors: &'a [[f32; COMBINED]],
    pub inputs: &'a [&'a [f32]],
    pub outputs: &'a mut [&'b mut [f32]],
    /// Whether the sums are added to what the outputs hold.
    pub adds: bool,
}

impl Combine<'_, '_> {
    #[inline]
    pub fn write(self, kernels: Kernels) {
        let Some(length) = self.outputs.first().map(|row| row.len()) else {
            return;
        };
        assert!(!kernels.is_bf16() && length.is_multiple_of(LANES));
        assert!(self.outputs.len() <= COMBINED);
        assert!(self.inputs.iter().all(|row| row.len() == length));
        assert!(self.outputs.iter().all(|row| row.len() == length));
        kernels.dispatch(self);
    }

    /// Finds `SUMS` combinations, of which those without an output are dropped.
    // Indices, unlike iterators, let the compiler keep the sums in registers in every profile.
    #[allow(clippy::needless_range_loop)]
    #[inline(always)]
    unsafe fn sweep<V: Vector, const SUMS: usize>(self) {
        let (length, count) = (self.outputs[0].len(), self.outputs.len());
        let outputs: [_; SUMS] = std::array::from_fn(|o| self.outputs[o % count].as_mut_ptr());
        for at in (0..length).step_by(V::LANES) {
            // SAFETY: `write` has checked that all rows have this length, in whole vectors.
            unsafe {
                let mut sums = [V::splat(0.0); SUMS];
                for o in 0..SUMS {
                    if self.adds && o < count {
                        sums[o] = V::load(outputs[o].add(at));
                    }
                }
                for (input, factors) in self.inputs.iter().zip(self.factors) {
                    prefetch(input.as_ptr().wrapping_add(at + length));
                    let value = V::load(input.as_ptr().add(at));
                    for o in 0..SUMS {
                        sums[o] = sums[o].add_product(V::splat(factors[o]), value);
                    }
                }
                for o in 0..SUMS {
                    if o < count {
                        prefetch(outputs[o].wrapping_add(at + length));
                        sums[o].store(outputs[o].add(at));
                    }
                }
            }
        }
    }
}

impl Kernel for Combine<'_, '_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        // SAFETY: the caller's.
        unsafe {
            match self.outputs.len() {
                ..=4 => self.sweep::<V, 4>(),
                5 | 6 => self.sweep::<V, 6>(),
                _ => self.sweep::<V, COMBINED>(),
            }
        }
    }
}
