//! Functions applied to each number on its own, in place.

use std::iter::zip;

use crate::compute::Shared;
use crate::error::{Error, Result};
use crate::nn::engine::{STRETCH, Workers};

/// Each derivative is a function of the output, so the input need not be kept.
#[derive(Clone, Copy, Debug)]
pub(in crate::nn) enum Activation {
    LeakyRelu(f32),
    Tanh,
    Sigmoid,
}

impl Activation {
    pub fn leaky_relu(slope: f64) -> Result<Self> {
        if (0.0..=1.0).contains(&slope) {
            return Ok(Self::LeakyRelu(slope as f32));
        }
        Err(Error::input(format!(
            "`slope` is {slope}, but must be from 0 to 1; 0.2 is usual"
        )))
    }

    /// If the `values` are of twins, a rectifier takes the side that their mean is on.
    pub fn forward(self, workers: &mut Workers, values: &mut [f32], are_twins: bool) {
        if let (Self::LeakyRelu(slope), true) = (self, are_twins) {
            return for_twins(
                workers,
                values,
                #[inline(always)]
                |_, [one, other]| {
                    for (a, b) in zip(one, other) {
                        let factor = if *a + *b > 0.0 { 1.0 } else { slope };
                        (*a, *b) = (factor * *a, factor * *b);
                    }
                },
            );
        }
        workers.for_chunks(
            values,
            STRETCH,
            #[inline(always)]
            |_, values| self.apply(values),
        );
    }

    /// Turns the gradient at `output` into the gradient at the input.
    pub fn backward(
        self,
        workers: &mut Workers,
        output: &[f32],
        gradient: &mut [f32],
        are_twins: bool,
    ) {
        if let (Self::LeakyRelu(slope), true) = (self, are_twins) {
            let half = gradient.len() / 2;
            return for_twins(
                workers,
                gradient,
                #[inline(always)]
                |first, [one, other]| {
                    let outputs = zip(&output[first..], &output[half + first..]);
                    for ((da, db), (a, b)) in zip(zip(one, other), outputs) {
                        let factor = if a + b > 0.0 { 1.0 } else { slope };
                        (*da, *db) = (factor * *da, factor * *db);
                    }
                },
            );
        }
        workers.for_chunks(
            gradient,
            STRETCH,
            #[inline(always)]
            |index, gradient| self.chain(&output[index * STRETCH..], gradient),
        );
    }

    #[inline(always)]
    pub fn apply(self, values: &mut [f32]) {
        match self {
            Self::LeakyRelu(slope) => {
                for x in values {
                    *x *= if *x > 0.0 { 1.0 } else { slope };
                }
            }
            Self::Tanh => {
                for x in values {
                    *x = 1.0 - 2.0 / (exp(2.0 * *x) + 1.0);
                }
            }
            Self::Sigmoid => {
                for x in values {
                    *x = 1.0 / (exp(-*x) + 1.0);
                }
            }
        }
    }

    #[inline(always)]
    pub fn chain(self, output: &[f32], gradient: &mut [f32]) {
        let pairs = gradient.iter_mut().zip(output);
        match self {
            Self::LeakyRelu(slope) => {
                for (gradient, &y) in pairs {
                    *gradient *= if y > 0.0 { 1.0 } else { slope };
                }
            }
            Self::Tanh => {
                for (gradient, &y) in pairs {
                    *gradient *= 1.0 - y * y;
                }
            }
            Self::Sigmoid => {
                for (gradient, &y) in pairs {
                    *gradient *= y * (1.0 - y);
                }
            }
        }
    }
}

/// Calls `work(start, stretches)` for the stretches at each place in the two halves of `values`.
#[inline(always)]
fn for_twins(
    workers: &mut Workers,
    values: &mut [f32],
    work: impl Fn(usize, [&mut [f32]; 2]) + Sync,
) {
    let (one, other) = values.split_at_mut(values.len() / 2);
    let other = Shared::new(other);
    workers.for_chunks(
        one,
        STRETCH,
        #[inline(always)]
        |index, one| {
            // SAFETY: each index comes once, and the halves are equally long.
            let other = unsafe { other.part(index * STRETCH, one.len()) };
            work(index * STRETCH, [one, other]);
        },
    );
}

/// e^x for x clamped to ±30. Unlike the standard library's, it vectorises.
#[inline(always)]
fn exp(x: f32) -> f32 {
    // Adding this rounds to a whole number n, and leaves n in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    let x = x.clamp(-30.0, 30.0);
    let shifted = x * std::f32::consts::LOG2_E + ROUNDER;
    let two_to_n = f32::from_bits(shifted.to_bits().wrapping_add(127) << 23);
    let r = x - (shifted - ROUNDER) * std::f32::consts::LN_2;
    let tail = 1.0 / 6.0 + r * (1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0)));
    two_to_n * (1.0 + r * (1.0 + r * (0.5 + r * tail)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tanh_and_sigmoid_match_the_standard_library() {
        let inputs = (-4000..=4000).map(|i| i as f32 / 100.0);
        for x in inputs.chain([f32::MAX, f32::MIN, 1e-20]) {
            let (mut tanh, mut sigmoid) = ([x], [x]);
            Activation::Tanh.apply(&mut tanh);
            Activation::Sigmoid.apply(&mut sigmoid);
            assert!((tanh[0] - x.tanh()).abs() < 3e-7, "tanh({x})");
            assert!(
                (sigmoid[0] - 1.0 / (1.0 + (-x).exp())).abs() < 3e-7,
                "sigmoid({x})"
            );
        }
    }

    #[test]
    fn a_nan_is_not_hidden() {
        for activation in [
            Activation::LeakyRelu(0.0),
            Activation::Tanh,
            Activation::Sigmoid,
        ] {
            let mut values = [f32::NAN];
            activation.apply(&mut values);
            assert!(values[0].is_nan(), "{activation:?}");
        }
    }
}
