//! Fits the metric and the entries' scales again during a run, if it is slow and they no longer suit
//! the point that it has reached.

use bytemuck::{Pod, Zeroable};

use super::scales::{self, Detail, Scales};
use super::simplex_steps::{self, simplices};
use super::vector::norm;
use super::{Method, Metric, Node, Settings, dppsp};
use crate::compute::Buffer;
use crate::error::Result;
use crate::random::{self, Rng};
use crate::real::Real;

/// The fewest rounds between two looks, and the least share of the run.
const INTERVAL: u64 = 32;
const SHARE: u64 = 8;
/// A run is slow if its residual takes more rounds than this to fall tenfold.
const ROUNDS_FOR_A_DIGIT: f64 = 50.0;
/// A restart pays if the unit of some direction changes by more than this factor.
const CHANGED: f64 = 4.0;
const POWER_STEPS: usize = 8;

/// When to look next, and what the last look found. It is the same on all nodes.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Refit {
    due: u64,
    round: u64,
    residual: f64,
}

impl Refit {
    pub fn is_due(&self, round: u64) -> bool {
        round >= self.due
    }

    /// Gives the method to go on with, and whether it is a new one, in a new `metric`. The `node`
    /// has no metric around it. All nodes call this together.
    pub fn look<S: Real>(
        &mut self,
        round: u64,
        settings: &Settings,
        node: &mut Node<S>,
        metric: &mut Metric<S>,
        mut method: Box<dyn Method<S>>,
    ) -> Result<(Box<dyn Method<S>>, bool)> {
        let (local, [mean, slope]) = method.lend();
        mean.copy_from_slice(local);
        node.peers.team.mean(mean)?;
        metric.apply(mean);
        node.operator.evaluate_exactly(mean, slope)?;
        node.peers.team.mean(slope)?;
        let residual = node.constraints.residual(mean, node.split(), slope);
        let residual = node.peers.team.max(residual)?;
        let digits = (round - self.round) as f64 / ROUNDS_FOR_A_DIGIT;
        let is_slow = self.due > 0 && residual > self.residual * 0.1f64.powf(digits);
        let due = round + INTERVAL.max(round / SHARE);
        *self = Self {
            due,
            round,
            residual,
        };
        if !is_slow {
            return Ok((method, false));
        }

        let mut z = Buffer::copy_of(mean);
        node.project(&mut z);
        let roots = method.roots().unwrap_or_default();
        let Some((mut fitted, mut scales, change)) = fit_if_changed(node, &mut z, metric, roots)?
        else {
            self.due = 2 * round;
            return Ok((method, false));
        };
        if node.peers.team.rank() == 0 {
            tracing::debug!("round {round}: a new metric, whose units differ {change:.1e} times");
        }
        fitted.shape.evaluations = metric.shape.evaluations;
        scales.effort = method.effort();
        drop(method);
        *metric = fitted;
        let restart = |node: &mut Node<S>| dppsp::restart(settings, z, scales, node);
        Ok((node.in_metric(metric, restart)?, true))
    }
}

/// A metric and its scales, with the factor by which they differ from the old ones.
type Fitted<S> = (Metric<S>, Scales<S>, f64);

/// What [`fit`] gives, and how much it differs from the `metric` with the steps' `roots`, if that is
/// enough for a restart. The `metric` counts the evaluations.
fn fit_if_changed<S: Real>(
    node: &mut Node<S>,
    z: &mut [S],
    metric: &mut Metric<S>,
    roots: Vec<S>,
) -> Result<Option<Fitted<S>>> {
    // On two simplices, a few evaluations show whether the steps are still in proportion.
    let fitted = if let blocks @ [_, _] = &simplices(node)[..] {
        let mut spread = vec![S::one(); z.len()];
        metric.shape.evaluations += simplex_steps::spread(node, z, &mut spread)?;
        let spreads = blocks.iter().map(|block| {
            let ratios = || block.clone().map(|i| (spread[i] / roots[i]).wide());
            ratios().fold(0.0, f64::max) / ratios().fold(f64::MAX, f64::min)
        });
        if node.peers.team.max(spreads.fold(1.0, f64::max))? <= CHANGED {
            return Ok(None);
        }
        Scales::from_spread(node, z, spread).map(|scales| (Metric::default(), scales))
    } else {
        fit(node, z)
    };
    let (mut fitted, scales) = match fitted {
        Err(error) if error == scales::not_finite() => return Ok(None),
        fitted => fitted?,
    };
    metric.shape.evaluations += fitted.shape.evaluations + scales.effort.evaluations;
    let roots = [roots, scales.roots(node.operator.dimensions())];
    let change = node
        .peers
        .team
        .max(largest_change([metric, &mut fitted], &roots))?;
    Ok((change > CHANGED).then_some((fitted, scales, change)))
}

/// The metric and the scales at `z`, which is taken into that metric.
fn fit<S: Real>(node: &mut Node<S>, z: &mut [S]) -> Result<(Metric<S>, Scales<S>)> {
    let mut metric = Metric::find_with(node, z, Detail::LocalEntries)?;
    metric.invert(z);
    let estimate = |node: &mut Node<S>| Scales::estimate(node, z, Detail::LocalEntries);
    let scales = node.in_metric(&mut metric, estimate)?;
    Ok((metric, scales))
}

/// About the largest factor by which a direction's length differs between two metrics, each with
/// the `roots` of its entries' steps.
fn largest_change<S: Real>(metrics: [&mut Metric<S>; 2], roots: &[Vec<S>; 2]) -> f64 {
    let (mut random, mut largest) = (random::stream(0, "refit", &[]), 1.0f64);
    for [from, to] in [[0, 1], [1, 0]] {
        let draw = |_| S::of(random.random_range(-1.0..1.0));
        let mut direction: Vec<S> = (0..roots[0].len()).map(draw).collect();
        for _ in 0..POWER_STEPS {
            let length = S::of(norm(&direction));
            let pairs = direction.iter_mut().zip(&roots[from]);
            pairs.for_each(|(value, &root)| *value *= root / length);
            metrics[from].apply(&mut direction);
            metrics[to].invert(&mut direction);
            let pairs = direction.iter_mut().zip(&roots[to]);
            pairs.for_each(|(value, &root)| *value /= root);
            largest = largest.max(norm(&direction));
        }
    }
    largest
}
