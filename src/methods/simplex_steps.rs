//! A step for each entry on a simplex, so that one large payoff does not shorten all of them.
//!
//! With any sizes d, the steps d_i/‖row i of J ∘ d‖ keep the scaled Jacobian's entries below 1
//! (Pock and Chambolle, 2011). The sizes decide whether a large entry of J shortens its row's step
//! or its column's. Here they follow z, so it is the step of the strategy that is not played.

use std::ops::Range;

use super::Node;
use super::response::Response;
use super::vector::by_block;
use crate::constraints::Kind;
use crate::error::Result;
use crate::real::Real;

const PAIRS: usize = 3;
/// The share of its size by which a probe moves an entry.
const PROBE: f64 = 1e-3;
/// Steps within this factor of the median are made equal to it, as chance alone parts them so far.
const SAME: f64 = 4.0;
/// No step moves an entry by more than its size over this, which would cost the projection digits.
const PULL: f64 = 1e-2;

/// The entries of the players that are on a simplex.
pub(super) fn simplices<S: Real>(node: &Node<S>) -> Vec<Range<usize>> {
    let blocks = by_block(node.operator.dimensions(), node.constraints.sets()).into_iter();
    let on_simplex = blocks.filter(|(_, set)| set.kind == Kind::Simplex);
    on_simplex.map(|(block, _)| block).collect()
}

/// Multiplies the `roots` of the steps on each simplex by factors whose median is 1. The other
/// entries' sizes follow from their roots. Returns the evaluations taken. All nodes call this
/// together.
pub(super) fn spread<S: Real>(node: &mut Node<S>, z: &[S], roots: &mut [S]) -> Result<u64> {
    let blocks = simplices(node);
    let even = |block: &Range<usize>| 1.0 / block.len() as f64;
    let unit = even(&blocks[0]) / roots[blocks[0].start].wide();
    let mut sizes: Vec<f64> = roots.iter().map(|root| unit * root.wide()).collect();
    let mut has_unplayed = false;
    for block in &blocks {
        for i in block.clone() {
            sizes[i] = z[i].wide().min(even(block));
            has_unplayed |= sizes[i] < even(block) / SAME;
        }
    }
    let mut slope = z.to_vec();
    node.operator.evaluate_exactly(z, &mut slope)?;
    let response = &mut Response {
        node,
        z,
        slope: &slope,
        pairs: PAIRS,
    };
    let mut forces = forces(response, &blocks, &sizes)?;
    if has_unplayed {
        raise(response, &blocks, &forces, &mut sizes)?;
        forces = self::forces(response, &blocks, &sizes)?;
    }
    for block in blocks {
        let steps: Vec<f64> = block.clone().map(|i| sizes[i] / forces[i]).collect();
        let middle = median(&steps);
        for (root, step) in roots[block].iter_mut().zip(steps) {
            let ratio = step / middle;
            if ratio.is_normal() && !(1.0 / SAME..=SAME).contains(&ratio) {
                *root *= S::of(ratio.sqrt());
            }
        }
    }
    Ok(1 + (2 * PAIRS * if has_unplayed { 3 } else { 1 }) as u64)
}

/// The norms of the rows of J ∘ `sizes`. On the `blocks`, none is zero unless all are.
fn forces<S: Real>(
    response: &mut Response<S>,
    blocks: &[Range<usize>],
    sizes: &[f64],
) -> Result<Vec<f64>> {
    let mut squares = response.squares(PROBE, |i| sizes[i])?;
    for block in blocks {
        let slope = |i: usize| response.slope[i].wide();
        // What all entries' slopes have in common moves none of them.
        let level: f64 = block.clone().map(|i| response.z[i].wide() * slope(i)).sum();
        let usual = median(&squares[block.clone()]).sqrt();
        for i in block.clone() {
            squares[i] += (PULL * slope(i).abs().min((slope(i) - level).abs() + usual)).powi(2);
        }
    }
    response.node.peers.team.mean(&mut squares)?;
    for block in blocks {
        let squares = &mut squares[block.clone()];
        let felt = squares.iter().copied().filter(|&square| square > 0.0);
        let least = felt.reduce(f64::min).unwrap_or(1.0);
        squares
            .iter_mut()
            .for_each(|square| *square = square.max(least));
    }
    Ok(squares.into_iter().map(f64::sqrt).collect())
}

/// Gives a small entry the size at which it would add as much to the `forces` as any other does.
fn raise<S: Real>(
    response: &mut Response<S>,
    blocks: &[Range<usize>],
    forces: &[f64],
    sizes: &mut [f64],
) -> Result<()> {
    // J is symmetric but for signs, so moves of 1/force show the columns of J over the forces.
    let mut moves = sizes.to_vec();
    for block in blocks {
        let least = forces[block.clone()]
            .iter()
            .copied()
            .fold(f64::MAX, f64::min);
        block
            .clone()
            .for_each(|i| moves[i] = least / forces[i] / block.len() as f64);
    }
    let mut squares = response.squares(PROBE, |i| moves[i])?;
    response.node.peers.team.mean(&mut squares)?;
    for block in blocks {
        let effects = block.clone().map(|i| sizes[i] * squares[i].sqrt());
        let most = effects.fold(0.0, f64::max);
        for i in block.clone() {
            let fitting = if most > 0.0 {
                most / squares[i].sqrt()
            } else {
                1.0
            };
            sizes[i] = fitting.min(1.0 / block.len() as f64);
        }
    }
    Ok(())
}

fn median(values: &[f64]) -> f64 {
    *values
        .to_vec()
        .select_nth_unstable_by(values.len() / 2, f64::total_cmp)
        .1
}
