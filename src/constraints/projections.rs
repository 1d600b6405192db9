//! Euclidean projections, in place and without allocation. None of them hides a NaN.

use crate::compute::vectorised;
use crate::real::Real;

pub(super) fn onto_box<S: Real>(block: &mut [S], (lower, upper): (f64, f64)) {
    let (lower, upper) = (S::of(lower), S::of(upper));
    for value in block {
        // Comparisons keep a NaN, where `min` and `max` would drop it.
        let raised = if *value < lower { lower } else { *value };
        *value = if raised > upper { upper } else { raised };
    }
}

pub(super) fn onto_ball<S: Real>(block: &mut [S], radius: f64) {
    let squares: f64 = block.iter().map(|value| value.wide().powi(2)).sum();
    let norm = match squares.is_finite() {
        true => squares.sqrt(),
        false => block.iter().fold(0.0, |norm, v| v.wide().hypot(norm)),
    };
    if norm > radius {
        let shrink = S::of(radius / norm);
        block.iter_mut().for_each(|value| *value *= shrink);
    }
}

/// max(v − τ, 0), with the τ that makes the sum 1. Newton's method on that sum reaches τ from
/// below in a few passes, because each pass only drops entries.
pub(super) fn onto_simplex<S: Real>(block: &mut [S]) {
    vectorised(
        #[inline(always)]
        || lower_to_threshold(block),
    );
}

#[inline(always)]
fn lower_to_threshold<S: Real>(block: &mut [S]) {
    // Measuring from the largest entry keeps the 1 from being lost beside huge entries.
    let larger = |top: f64, value: &S| {
        if value.wide() > top {
            value.wide()
        } else {
            top
        }
    };
    let top = block.iter().fold(f64::NEG_INFINITY, larger);
    let (mut threshold, mut kept) = (-1.0, usize::MAX);
    loop {
        let (sum, count) = sum_above(block, top, threshold);
        if count >= kept || count == 0 {
            break;
        }
        (threshold, kept) = ((sum - 1.0) / count as f64, count);
    }
    for value in block {
        let excess = value.wide() - top - threshold;
        *value = S::of(if excess < 0.0 { 0.0 } else { excess });
    }
}

/// The sum and the number of the values v − `top` that exceed `threshold`.
#[inline(always)]
fn sum_above<S: Real>(block: &[S], top: f64, threshold: f64) -> (f64, usize) {
    const LANES: usize = 8;
    let (mut sums, mut counts) = ([0.0; LANES], [0.0; LANES]);
    let mut add = |values: &[S]| {
        for ((sum, count), value) in sums.iter_mut().zip(&mut counts).zip(values) {
            let value = value.wide() - top;
            *sum += if value > threshold { value } else { 0.0 };
            *count += if value > threshold { 1.0 } else { 0.0 };
        }
    };
    let (groups, rest) = block.as_chunks::<LANES>();
    groups.iter().for_each(|group| add(group));
    add(rest);
    (sums.iter().sum(), counts.iter().sum::<f64>() as usize)
}
