//! How far the nodes are from an answer, in terms that do not depend on the problem's units.
//!
//! Each entry of the residual is set against its *force*, the change that moving z by its own size
//! brings to that entry of the operator. So one huge entry cannot hide the error of the others.

use std::ops::Range;

use crate::blocks::Blocks;
use crate::constraints::{Constraints, Kind};
use crate::error::Result;
use crate::methods::{Method, Metric, Node, Response};
use crate::real::Real;

/// Moving z by so many roundings makes the operator round afresh.
const NUDGE: f64 = 4.0;
/// An unplayed strategy moves by this share of a typical one, so that its payoffs hardly count.
const UNPLAYED: f64 = 1e-12;
/// So many roundings may remain in an entry of the operator, and a tenth as many in a duality gap.
const ROUNDINGS: f64 = 1e4;
/// The operator may be this many times flatter along z than along a random direction, at no cost.
const USUAL_FLATNESS: f64 = 10.0;

#[derive(Clone, Copy)]
pub(super) struct Accuracy {
    /// The largest of the players' relative residuals and disagreements, and the relative gap.
    pub error: f64,
    /// The error that rounding alone gives.
    pub rounding: f64,
    /// The length of z that those are shares of.
    pub size: f64,
    /// Whether [`is_all_rounding`] has been asked, and holds.
    pub is_all_rounding: bool,
}

fn squares(values: impl Iterator<Item = f64>) -> f64 {
    values.map(|value| value * value).sum()
}

fn squared_distance<S: Real>(a: &[S], b: &[S]) -> f64 {
    squares(a.iter().zip(b).map(|(&a, &b)| (a - b).wide()))
}

pub(super) fn squared_length<S: Real>(values: &[S]) -> f64 {
    squares(values.iter().map(|value| value.wide()))
}

/// 0 for nothing out of nothing.
fn share(part: f64, whole: f64) -> f64 {
    if part == 0.0 { 0.0 } else { part / whole }
}

/// Evaluates the operator at `z`, into `slope`.
fn response<'a, 'n, S: Real>(
    node: &'a mut Node<'n, S>,
    z: &'a [S],
    slope: &'a mut [S],
) -> Result<Response<'a, 'n, S>> {
    node.operator.evaluate_exactly(z, slope)?;
    // The nodes' moves differ, so more nodes need fewer each.
    let pairs = 3usize.div_ceil(node.peers.team.size());
    Ok(Response {
        node,
        z,
        slope,
        pairs,
    })
}

/// The square of each entry's rounding error on this node. The part that is measured may be up to
/// `most(entry)`.
fn noise<S: Real>(response: &mut Response<S>, most: impl Fn(usize) -> f64) -> Result<Vec<f64>> {
    let (z, epsilon) = (response.z, S::epsilon().wide());
    let mut noise = response.squares(NUDGE * epsilon, |i| z[i].wide())?;
    for (i, (noise, slope)) in noise.iter_mut().zip(response.slope).enumerate() {
        *noise = (epsilon * epsilon * *noise).min(most(i)) + (epsilon * slope.wide()).powi(2);
    }
    Ok(noise)
}

/// How many times weaker than the `forces` the operator's change is when the free players move
/// along z. A residual then stands for that much more error. This is so where the losses have
/// flattened since the metric was fitted, and one steep direction makes up all the forces.
fn flatness<S: Real>(response: &mut Response<S>, forces: &[f64], sizes: [f64; 2]) -> Result<f64> {
    let (z, split) = (response.z, response.node.operator.dimensions().x);
    let Constraints { x, y } = response.node.constraints;
    let free = if x.is_free() { 0 } else { split }..if y.is_free() { z.len() } else { split };
    let size = (f64::from(x.is_free()) * sizes[0]).hypot(f64::from(y.is_free()) * sizes[1]);
    let (length, share) = (
        squared_length(&z[free.clone()]).sqrt(),
        S::epsilon().wide().sqrt(),
    );
    if !length.is_normal() {
        return Ok(1.0);
    }
    let (mut moved, mut changed) = (z.to_vec(), z.to_vec());
    let factor = S::of(1.0 + share * size / length);
    moved[free].iter_mut().for_each(|value| *value *= factor);
    let node = &mut response.node;
    node.operator.evaluate_exactly(&moved, &mut changed)?;
    let felt = (0..z.len()).filter(|&i| forces[i] > 0.0);
    let ratio = |i: usize| ((changed[i] - response.slope[i]).wide() / share).powi(2) / forces[i];
    let mut mean = [felt.clone().map(ratio).sum::<f64>() / felt.count().max(1) as f64];
    node.peers.team.mean(&mut mean)?;
    // Where z lies in a direction without any curvature, the run goes on to the floor of rounding.
    let flatness = mean[0].sqrt().recip() / USUAL_FLATNESS;
    Ok(flatness.clamp(1.0, S::epsilon().wide().recip()))
}

/// z − Π(z − `steps` ∘ `slope`), in the place of `slope`.
fn take_step<S: Real>(node: &Node<S>, z: &[S], steps: Vec<f64>, slope: &mut [S]) {
    let steps: Vec<S> = steps.into_iter().map(S::of).collect();
    for ((slope, &z), &step) in slope.iter_mut().zip(z).zip(&steps) {
        *slope = z - step * *slope;
    }
    node.constraints
        .project_by(slope, node.operator.dimensions().x, &steps);
    slope
        .iter_mut()
        .zip(z)
        .for_each(|(moved, &z)| *moved = z - *moved);
}

/// `sizes` are the largest squared lengths that this node's x and y have had, so that an answer of
/// zero has a size too. The duality `gap` may be NaN. It gives nothing if the operator is not finite nearby. All nodes call this
/// together.
pub(super) fn measure<S: Real>(
    node: &mut Node<S>,
    method: &mut dyn Method<S>,
    sizes: [f64; 2],
    gap: f64,
) -> Result<Option<Accuracy>> {
    let (local, [mean, slope]) = method.lend();
    let (split, epsilon) = (node.operator.dimensions().x, S::epsilon().wide());
    let blocks: [Range<usize>; 2] = [0..split, split..local.len()];
    let player = |i: usize| usize::from(i >= split);
    mean.copy_from_slice(local);
    node.peers.team.mean(mean)?;
    let spread = |block: Range<usize>| squared_distance(&local[block.clone()], &mean[block]);
    let mut facts = [sizes, blocks.clone().map(spread)];
    node.peers.team.mean(facts.as_flattened_mut())?;
    let [sizes, spreads] = facts.map(|pair| pair.map(f64::sqrt));

    let typical = [0, 1].map(|player| sizes[player] / (blocks[player].len() as f64).sqrt());
    let sets = [node.constraints.x, node.constraints.y];
    let response = &mut response(node, mean, slope)?;
    let size = |i: usize| match sets[player(i)].kind {
        Kind::Simplex => mean[i].wide() + UNPLAYED * typical[player(i)],
        _ => typical[player(i)],
    };
    let mut forces = response.squares(epsilon.sqrt(), size)?;
    response.node.peers.team.mean(&mut forces)?;
    // More than this share of a force is not rounding, but an operator that is not repeatable.
    let coarsest = epsilon.powf(0.75).powi(2);
    let most = blocks
        .clone()
        .map(|block| coarsest * forces[block].iter().sum::<f64>());
    // A full matrix leaves an entry that nothing depends on with the others' rounding for a force.
    let Blocks { x, y } = response.node.operator.is_whitened();
    for player in (0..2).filter(|&player| [x, y][player]) {
        let forces = &mut forces[blocks[player].clone()];
        let usual = forces.iter().sum::<f64>() / forces.len() as f64;
        let idle = forces.iter_mut().filter(|force| **force < coarsest * usual);
        idle.for_each(|force| *force = usual);
    }
    let mut noise = noise(response, |i| most[player(i)])?;
    let flatness = flatness(response, &forces, sizes)?;
    node.peers.team.mean(&mut noise)?;
    node.peers.team.mean(slope)?;
    if flatness.is_nan() || !forces.iter().chain(&noise).all(|value| value.is_finite()) {
        return Ok(None);
    }

    let (mut rounding, mut at_stake) = (0.0f64, 0.0);
    for ((block, length), typical) in blocks.iter().zip(sizes).zip(typical) {
        let (forces, noise) = (&mut forces[block.clone()], &noise[block.clone()]);
        // An entry that is constant, or all rounding, has no force of its own.
        forces
            .iter_mut()
            .zip(noise)
            .for_each(|(force, noise)| *force = force.max(noise / coarsest));
        let shares = noise
            .iter()
            .zip(&*forces)
            .map(|(&noise, &force)| share(noise, force));
        let own = share(
            epsilon * squared_length(&mean[block.clone()]).sqrt(),
            length,
        );
        at_stake += block
            .clone()
            .zip(&*forces)
            .map(|(i, force)| size(i) * force.sqrt())
            .sum::<f64>();
        rounding = rounding
            .max(own)
            .max((shares.sum::<f64>() / block.len() as f64).sqrt());
        let felt = forces.iter().copied().filter(|&force| force > 0.0);
        let least = felt.reduce(f64::min).unwrap_or(1.0);
        // A player that has never left zero has no size, and any move is all of it.
        let reach = if typical > 0.0 { typical } else { 1.0 };
        forces
            .iter_mut()
            .for_each(|force| *force = reach / force.max(least).sqrt());
    }
    take_step(node, mean, forces, slope);
    let errors = [0, 1].map(|player| {
        let residual = squared_length(&slope[blocks[player].clone()]).sqrt();
        share(
            residual.max(spreads[player]),
            if sizes[player] > 0.0 {
                sizes[player]
            } else {
                1.0
            },
        )
    });
    Ok(Some(Accuracy {
        error: (flatness * errors[0].max(errors[1])).max(if at_stake > 0.0 {
            gap / at_stake
        } else {
            0.0
        }),
        rounding: flatness * rounding,
        size: sizes[0].hypot(sizes[1]),
        is_all_rounding: false,
    }))
}

/// Whether each entry of the residual, and the duality `gap`, is within the `tolerance` but for its
/// own rounding. This takes the user's variables, so that it does not trust the `metric`. All nodes
/// call it together.
pub(super) fn is_all_rounding<S: Real>(
    node: &mut Node<S>,
    method: &mut dyn Method<S>,
    metric: &mut Metric<S>,
    gap: f64,
    tolerance: f64,
) -> Result<bool> {
    let (local, [mean, slope]) = method.lend();
    mean.copy_from_slice(local);
    node.peers.team.mean(mean)?;
    metric.apply(mean);
    let mut noise = noise(&mut response(node, mean, slope)?, |_| f64::INFINITY)?;
    node.peers.team.mean(&mut noise)?;
    node.peers.team.mean(slope)?;

    let size = |i: usize| mean[i].wide().abs();
    let in_gap: f64 = (0..mean.len()).map(|i| size(i) * noise[i].sqrt()).sum();
    let leeway = |i: usize| tolerance + ROUNDINGS * S::epsilon().wide() * size(i);
    let step = |(i, noise): (usize, f64)| leeway(i) / (tolerance + ROUNDINGS * noise.sqrt());
    take_step(
        node,
        mean,
        noise.into_iter().enumerate().map(step).collect(),
        slope,
    );
    let is_still = (0..mean.len()).all(|i| slope[i].wide().abs() <= leeway(i));
    let has_gap = gap > tolerance + 0.1 * ROUNDINGS * in_gap;
    Ok(node.peers.team.max((has_gap || !is_still).into())? == 0.0)
}
