//! The few operations on long vectors that the methods share.

use std::ops::Range;

use crate::blocks::Blocks;
use crate::compute::vectorised;
use crate::operator::State;
use crate::random::{Rng, Stream};
use crate::real::Real;

/// A shorter vector is done before wider instructions could be chosen.
const SHORT: usize = 48;

/// Does `work` on so many entries with the widest instructions that pay.
#[inline(always)]
pub(super) fn widely<T>(entries: usize, work: impl FnOnce() -> T) -> T {
    if entries < SHORT {
        work()
    } else {
        vectorised(work)
    }
}

/// ⟨a, b⟩, in several running sums so that it vectorises.
#[inline(always)]
pub(super) fn dot<S: Real>(a: &[S], b: &[S]) -> f64 {
    const LANES: usize = 8;
    widely(
        a.len(),
        #[inline(always)]
        || {
            let mut sums = [0.0; LANES];
            let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
            for (a, b) in a.iter().zip(b) {
                for lane in 0..LANES {
                    sums[lane] += a[lane].wide() * b[lane].wide();
                }
            }
            let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a.wide() * b.wide());
            sums.iter().sum::<f64>() + rest.sum::<f64>()
        },
    )
}

pub(super) fn norm<S: Real>(a: &[S]) -> f64 {
    dot(a, a).sqrt()
}

/// Raises the zeros among `values` to the least positive one, or to 1 if there is none.
pub(crate) fn raise_zeros(values: &mut [f64]) {
    let positive = values.iter().copied().filter(|&value| value > 0.0);
    let least = positive.reduce(f64::min).unwrap_or(1.0);
    values.iter_mut().for_each(|one| *one = one.max(least));
}

/// So many `entries`, each uniform on (−1, 1).
pub(super) fn random_direction<S: Real>(random: &mut Stream, entries: usize) -> Vec<S> {
    let draw = |_| S::of(random.random_range(-1.0..1.0));
    (0..entries).map(draw).collect()
}

/// a ← a + factor · b.
#[inline(always)]
pub(super) fn add_scaled<S: Real>(a: &mut [S], factor: f64, b: &[S]) {
    let factor = S::of(factor);
    widely(
        a.len(),
        #[inline(always)]
        || a.iter_mut().zip(b).for_each(|(a, &b)| *a += factor * b),
    );
}

/// Each player's entries of z, with that player's value.
pub(super) fn by_block<T>(dimensions: Blocks<usize>, values: Blocks<T>) -> [(Range<usize>, T); 2] {
    [
        (0..dimensions.x, values.x),
        (dimensions.x..dimensions.total(), values.y),
    ]
}

/// Lists a pair of numbers for a checkpoint.
pub(super) fn keep<'a>(
    state: &mut State<'a>,
    [x, y]: [&'static str; 2],
    pair: &'a mut Blocks<f64>,
) {
    state.value(x, &mut pair.x);
    state.value(y, &mut pair.y);
}

pub(super) fn combine(
    a: Blocks<f64>,
    b: Blocks<f64>,
    rule: impl Fn(f64, f64) -> f64,
) -> Blocks<f64> {
    Blocks {
        x: rule(a.x, b.x),
        y: rule(a.y, b.y),
    }
}

/// Multiplies each of `values` by `factor` times its weight. Without weights it does nothing.
#[inline(always)]
pub(super) fn weigh<S: Real>(values: &mut [S], weights: &[S], factor: f64) {
    let factor = S::of(factor);
    for (value, &weight) in values.iter_mut().zip(weights) {
        *value *= factor * weight;
    }
}
