//! A linear layer's gradient at its input, found in the same sweep as that of its weights.
//!
//! The backward pass then reads the weights from main memory once, and the update's traffic hides
//! behind two products instead of one.

use std::ops::Range;

use super::geometry::Geometry;
use super::transfer::Target;
use crate::nn::kernels::{Ahead, Kernels, Pairing, Product, Segment, Start};

/// The gradient at the input, to which each stretch of the weights adds its part.
#[derive(Clone, Copy)]
pub(super) struct InputGradient<'a> {
    pub geometry: Geometry,
    pub kernels: Kernels,
    /// The gradient at the output, as an operand of `kernels`.
    pub source: &'a [f32],
    pub target: Target<'a>,
    /// The lanes in a panel.
    pub width: usize,
}

impl InputGradient<'_> {
    /// Adds the part of these `rows` and `columns` of the weights, which are one stretch of a strip.
    /// A strip's rows must come in order. Each panel fetches an `ahead`.
    ///
    /// # Safety
    /// No other task may have this strip.
    #[inline(always)]
    pub unsafe fn add(
        &self,
        weights: &[f32],
        [rows, columns]: [&Range<usize>; 2],
        scratch: &mut [f32],
        mut ahead: impl FnMut() -> Ahead,
    ) {
        let Self { kernels, width, .. } = *self;
        let weights = if kernels.is_bf16() {
            let words = &mut scratch[..weights.len() / 2];
            kernels.round(weights, Pairing::Rows(columns.len()), words);
            words
        } else {
            weights
        };
        for panel in 0..self.target.panels {
            let segment = Segment {
                a: 0,
                a_row: 1,
                a_step: columns.len(),
                b: kernels.words(panel * self.geometry.rows() + rows.start) * width,
                depth: kernels.words(rows.len()),
            };
            let product = Product {
                a: weights,
                b: self.source,
                segments: &[segment],
                width,
                start: match rows.start {
                    0 => Start::Zero,
                    _ => Start::Keep,
                },
                ahead: ahead(),
            };
            let first = (panel * self.geometry.columns() + columns.start) * width;
            // SAFETY: the caller's.
            let out = unsafe { self.target.values.part(first, columns.len() * width) };
            product.write(kernels, out);
        }
    }
}
