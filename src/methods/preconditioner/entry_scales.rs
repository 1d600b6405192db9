//! The scale on which each entry of z is measured, so that features need not be standardised.

use std::ops::Range;

use crate::methods::coarse::is_long;
use crate::methods::quantise::pieces;
use crate::methods::scratch::Scratch;
use crate::operator::State;
use crate::real::Real;

/// Each entry's weight, at least 1. Its α and its step are its player's over the weight's square.
pub(in crate::methods) enum EntryScales<S> {
    /// All weights are 1.
    Even,
    Exact(Vec<S>),
    /// The upper halves of the weights as `f32`.
    Rounded(Vec<u16>),
}

impl<S: Real> EntryScales<S> {
    /// Those of so many `entries`. Without `weights`, each is 1.
    pub fn new(mut weights: Vec<S>, entries: usize) -> Self {
        weights.resize(entries, S::one());
        if !is_long(entries) {
            return Self::Exact(weights);
        }
        // Upwards, which shortens the step.
        let round = |weight: &S| (weight.wide().min(1e38) as f32).to_bits().div_ceil(1 << 16);
        Self::Rounded(weights.iter().map(|weight| round(weight) as u16).collect())
    }

    /// The memory that the weights of so many entries take.
    pub fn bytes(entries: usize) -> usize {
        match is_long(entries) {
            true => entries * size_of::<u16>(),
            false => entries * size_of::<S>(),
        }
    }

    /// The weights of one group's `entries`, or none if they are even.
    pub fn weights<'a>(&'a self, entries: Range<usize>, buffer: &'a mut Scratch<S>) -> &'a [S] {
        match self {
            Self::Even => &[],
            Self::Exact(weights) => &weights[entries],
            Self::Rounded(halves) => {
                let weights = buffer.for_entries(entries.len());
                for (weight, &half) in weights.iter_mut().zip(&halves[entries]) {
                    *weight = S::of(f32::from_bits(u32::from(half) << 16).into());
                }
                weights
            }
        }
    }

    /// Overwrites `steps` with each entry's share of its player's step.
    pub fn write_steps(&self, steps: &mut [S]) {
        let buffer = &mut Scratch::new();
        steps.fill(S::one());
        for entries in pieces(0..steps.len()) {
            let weights = self.weights(entries.clone(), buffer);
            for (step, &weight) in steps[entries].iter_mut().zip(weights) {
                *step /= weight * weight;
            }
        }
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        match self {
            Self::Even => {}
            Self::Exact(weights) => state.slice("scale_weights", weights),
            Self::Rounded(halves) => state.slice("packed_scale_weights", halves),
        }
    }
}
