//! Projections, in place and without allocation. None of them hides a NaN.
//!
//! Given `steps` w, the nearest point is the one with the least Σ change²/w. Without, all w are 1.

use crate::compute::vectorised;
use crate::real::Real;

/// Newton's method for a ball's multiplier gains digits long before so many steps.
const MOST_STEPS: usize = 60;
/// Lowering a simplex's entries by more than this in all costs their sum some digits.
const LARGE_SHIFT: f64 = 4.0;
const LANES: usize = 8;

pub(super) fn onto_box<S: Real>(block: &mut [S], (lower, upper): (f64, f64)) {
    let (lower, upper) = (S::of(lower), S::of(upper));
    for value in block {
        // Comparisons keep a NaN, where `min` and `max` would drop it.
        let raised = if *value < lower { lower } else { *value };
        *value = if raised > upper { upper } else { raised };
    }
}

pub(super) fn onto_ball<S: Real>(block: &mut [S], radius: f64, steps: &[S]) {
    if !steps.is_empty() {
        let multiplier = ball_multiplier(block, radius, steps);
        for (value, step) in block.iter_mut().zip(steps) {
            *value /= S::of(1.0 + multiplier * step.wide());
        }
    }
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

/// The least λ ≥ 0 for which v/(1 + λ w) is in the ball. One over that vector's norm is concave in
/// λ, so Newton's method reaches it from below.
fn ball_multiplier<S: Real>(block: &[S], radius: f64, steps: &[S]) -> f64 {
    let mut multiplier = 0.0;
    for _ in 0..MOST_STEPS {
        let (mut squares, mut slope) = (0.0, 0.0);
        for (value, step) in block.iter().zip(steps) {
            let shrink = 1.0 / (1.0 + multiplier * step.wide());
            let square = (value.wide() * shrink).powi(2);
            (squares, slope) = (squares + square, slope + square * shrink * step.wide());
        }
        let next = multiplier + (squares.sqrt() / radius - 1.0) * squares / slope;
        if !next.is_finite() || next <= multiplier {
            break;
        }
        multiplier = next;
    }
    multiplier
}

/// max(v − τ w, 0), with the τ that makes the sum 1.
pub(super) fn onto_simplex<S: Real>(block: &mut [S], steps: &[S]) {
    vectorised(
        #[inline(always)]
        || {
            for _ in 0..MOST_STEPS {
                let shift = match steps.is_empty() {
                    true => lower::<S, false>(block, steps),
                    false => lower::<S, true>(block, steps),
                };
                if shift.abs() <= LARGE_SHIFT || !shift.is_finite() {
                    break;
                }
            }
            for value in block {
                let is_negative = *value < S::zero();
                *value = if is_negative { S::zero() } else { *value };
            }
        },
    );
}

/// Takes τ w from v, and returns how much that took from the entries that stay positive. Newton's
/// method on their sum reaches τ from below in a few passes, because each pass only drops entries.
#[inline(always)]
fn lower<S: Real, const WEIGHTED: bool>(block: &mut [S], steps: &[S]) -> f64 {
    // No entry ends above 1.
    let mut bounds = [f64::NEG_INFINITY; LANES];
    each::<S, WEIGHTED>(
        block,
        steps,
        #[inline(always)]
        |lane, value, step| {
            let bound = (value - 1.0) / step;
            bounds[lane] = if bound > bounds[lane] {
                bound
            } else {
                bounds[lane]
            };
        },
    );
    let mut threshold = bounds.into_iter().fold(f64::NEG_INFINITY, f64::max);
    // Where rounding leaves no entry positive, the whole of τ counts as a shift.
    let mut kept = f64::INFINITY;
    while threshold.is_finite() {
        let (mut sums, mut weights) = ([0.0; LANES], [0.0; LANES]);
        each::<S, WEIGHTED>(
            block,
            steps,
            #[inline(always)]
            |lane, value, step| {
                let is_kept = value >= threshold * step;
                sums[lane] += if is_kept { value } else { 0.0 };
                weights[lane] += if is_kept { step } else { 0.0 };
            },
        );
        let [sum, weight] = [sums, weights].map(|lanes| lanes.iter().sum::<f64>());
        let next = (sum - 1.0) / weight;
        kept = if weight > 0.0 { weight } else { kept };
        if !next.is_finite() || next <= threshold {
            break;
        }
        threshold = next;
    }
    for (index, value) in block.iter_mut().enumerate() {
        let step = if WEIGHTED { steps[index].wide() } else { 1.0 };
        *value = S::of(value.wide() - threshold * step);
    }
    (threshold * kept).clamp(f64::MIN, f64::MAX)
}

/// Calls `visit(lane, value, step)`, with the lanes in turn so that sums over them vectorise.
#[inline(always)]
fn each<S: Real, const WEIGHTED: bool>(
    block: &[S],
    steps: &[S],
    mut visit: impl FnMut(usize, f64, f64),
) {
    let (groups, rest) = block.as_chunks::<LANES>();
    let (step_groups, rest_steps) = if WEIGHTED { steps } else { block }.as_chunks::<LANES>();
    let step = |step: S| if WEIGHTED { step.wide() } else { 1.0 };
    for (values, steps) in groups.iter().zip(step_groups) {
        for lane in 0..LANES {
            visit(lane, values[lane].wide(), step(steps[lane]));
        }
    }
    for (lane, (value, &weight)) in rest.iter().zip(rest_steps).enumerate() {
        visit(lane, value.wide(), step(weight));
    }
}
