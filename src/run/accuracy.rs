//! How far the nodes are from an answer, in terms that do not depend on the problem's units.
//!
//! The residual is set against the change in the operator that a change of z by its own size
//! brings, so it is about the share by which z is wrong. Each player is measured apart.

use std::ops::Range;

use crate::error::Result;
use crate::methods::{Method, Node};
use crate::random::{self, Rng};
use crate::real::Real;

/// A constant operator has no stiffness, and then this share of its size stands in.
const SLACK: f64 = 1e-6;
/// Moving z by so many roundings makes the operator round afresh.
const NUDGE: f64 = 4.0;

#[derive(Clone, Copy)]
pub(super) struct Accuracy {
    /// The largest of the players' relative residuals and disagreements.
    pub error: f64,
    /// The error that rounding alone gives.
    pub rounding: f64,
    /// The length of z that those are shares of.
    pub size: f64,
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

/// `sizes` are the largest squared lengths that this node's x and y have had, so that an answer of
/// zero has a size too. It gives nothing if the operator is not finite nearby. All nodes call this
/// together.
pub(super) fn measure<S: Real>(
    node: &mut Node<S>,
    method: &mut dyn Method<S>,
    sizes: [f64; 2],
) -> Result<Option<Accuracy>> {
    let (local, [mean, slope]) = method.lend();
    let (split, epsilon) = (node.operator.dimensions().x, S::epsilon().wide());
    let blocks: [Range<usize>; 2] = [0..split, split..local.len()];
    mean.copy_from_slice(local);
    node.peers.team.mean(mean)?;
    node.operator.evaluate_exactly(mean, slope)?;

    let (mut moved, mut changed) = (mean.to_vec(), slope.to_vec());
    let mut random = random::stream(0, "accuracy", &[node.peers.team.rank() as u64]);
    let mut response = |reach: &dyn Fn(usize, S) -> f64| -> Result<[f64; 2]> {
        for (player, block) in blocks.iter().enumerate() {
            for (moved, &z) in moved[block.clone()].iter_mut().zip(&mean[block.clone()]) {
                let sign = if random.random() { 1.0 } else { -1.0 };
                *moved = z + S::of(sign * reach(player, z));
            }
        }
        node.constraints.project(&mut moved, split);
        node.operator.evaluate_exactly(&moved, &mut changed)?;
        Ok(blocks
            .clone()
            .map(|b| squared_distance(&changed[b.clone()], &slope[b])))
    };
    let typical = [0, 1].map(|player| (sizes[player] / blocks[player].len() as f64).sqrt());
    let stiffness = response(&|player, _| epsilon.sqrt() * typical[player])?;
    let noise = response(&|_, z| NUDGE * epsilon * z.wide())?;

    let mut facts = [0, 1].map(|player| {
        let block = || blocks[player].clone();
        let pull = squared_length(&slope[block()]);
        [
            sizes[player],
            stiffness[player] / epsilon + SLACK * SLACK * pull,
            noise[player] / (NUDGE * NUDGE) + epsilon * epsilon * pull,
            squared_distance(&local[block()], &mean[block()]),
        ]
    });
    node.peers.team.mean(facts.as_flattened_mut())?;
    node.peers.team.mean(slope)?;
    if !facts.as_flattened().iter().all(|fact| fact.is_finite()) {
        return Ok(None);
    }
    let facts = facts.map(|facts| facts.map(f64::sqrt));

    for (block, [size, force, ..]) in blocks.iter().zip(facts) {
        let step = S::of(if force > 0.0 { size / force } else { 0.0 });
        let entries = moved.iter_mut().zip(&*mean).zip(&*slope);
        for ((moved, &z), &slope) in entries.take(block.end).skip(block.start) {
            *moved = z - step * slope;
        }
    }
    node.constraints.project(&mut moved, split);
    let (mut error, mut rounding) = (0.0f64, 0.0f64);
    for (block, [size, force, noise, spread]) in blocks.into_iter().zip(facts) {
        let residual = squared_distance(&moved[block.clone()], &mean[block.clone()]).sqrt();
        error = error.max(share(residual.max(spread), size));
        let own = share(epsilon * squared_length(&mean[block]).sqrt(), size);
        rounding = rounding.max(own).max(share(noise, force));
    }
    Ok(Some(Accuracy {
        error,
        // More than this is not rounding, but an operator that is not repeatable.
        rounding: rounding.min(epsilon.powf(0.75)),
        size: facts[0][0].hypot(facts[1][0]),
    }))
}
