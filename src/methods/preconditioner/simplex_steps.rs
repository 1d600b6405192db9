//! A step for each entry on a simplex, so that one large payoff does not shorten all of them.
//!
//! With any sizes d, the steps d_i/‖row i of J ∘ d‖ keep the scaled Jacobian's entries below 1
//! (Pock and Chambolle, 2011). The sizes decide whether a large entry of J shortens its row's step
//! or its column's. Here they follow z, so it is the step of the strategy that is not played.

use std::ops::Range;

use super::probe::Probe;
use crate::constraints::Kind;
use crate::error::Result;
use crate::methods::Node;
use crate::methods::vector::raise_zeros;
use crate::real::Real;

const PAIRS: usize = 3;
/// The share of its size by which a probe moves an entry.
const PROBE: f64 = 1e-3;
/// Steps within this factor of the median are made equal to it, since the estimates are so noisy.
const SAME: f64 = 4.0;
/// No step moves an entry by more than its size over this, which would cost the projection digits.
const PULL: f64 = 1e-2;

/// The entries of the players that are on a simplex.
pub(super) fn simplices<S: Real>(node: &Node<S>) -> Vec<Range<usize>> {
    let blocks = node.players().into_iter();
    let on_simplex = blocks.filter(|(_, set)| set.kind == Kind::Simplex);
    on_simplex.map(|(block, _)| block).collect()
}

/// Multiplies the `roots` of the steps on each simplex by factors whose median is 1. The other
/// entries' sizes follow from their roots. All nodes call this together.
pub(super) fn spread<S: Real>(probe: &mut Probe<S>, roots: &mut [S]) -> Result<()> {
    let (blocks, z) = (simplices(probe.node), probe.z);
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
    let slope = &probe.centre()?[1].to_vec();
    let mut forces = forces(probe, slope, &sizes)?;
    if has_unplayed {
        raise(probe, slope, &forces, &mut sizes)?;
        forces = self::forces(probe, slope, &sizes)?;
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
    Ok(())
}

/// The norms of the rows of J ∘ `sizes`, given B_n(z). On a simplex, none is zero unless all are.
fn forces<S: Real>(probe: &mut Probe<S>, slope: &[S], sizes: &[f64]) -> Result<Vec<f64>> {
    let mut squares = probe.row_squares(slope, PAIRS, PROBE, |i| sizes[i])?;
    for block in simplices(probe.node) {
        let slope = |i: usize| slope[i].wide();
        // A slope that all entries share is removed by the projection.
        let level: f64 = block.clone().map(|i| probe.z[i].wide() * slope(i)).sum();
        let usual = median(&squares[block.clone()]).sqrt();
        for i in block.clone() {
            squares[i] += (PULL * slope(i).abs().min((slope(i) - level).abs() + usual)).powi(2);
        }
    }
    probe.node.peers.team.mean(&mut squares)?;
    for block in simplices(probe.node) {
        raise_zeros(&mut squares[block]);
    }
    Ok(squares.into_iter().map(f64::sqrt).collect())
}

/// Gives a small entry the size at which it would add as much to the `forces` as any other does.
fn raise<S: Real>(
    probe: &mut Probe<S>,
    slope: &[S],
    forces: &[f64],
    sizes: &mut [f64],
) -> Result<()> {
    // J is symmetric but for signs, so moves of 1/force show the columns of J over the forces.
    let (blocks, mut moves) = (simplices(probe.node), sizes.to_vec());
    for block in &blocks {
        let least = block.clone().map(|i| forces[i]).fold(f64::MAX, f64::min);
        for i in block.clone() {
            moves[i] = least / forces[i] / block.len() as f64;
        }
    }
    let mut squares = probe.row_squares(slope, PAIRS, PROBE, |i| moves[i])?;
    probe.node.peers.team.mean(&mut squares)?;
    for block in blocks {
        let effects = block.clone().map(|i| sizes[i] * squares[i].sqrt());
        let most = effects.fold(0.0, f64::max);
        for i in block.clone() {
            let fitting = (most > 0.0).then(|| most / squares[i].sqrt());
            sizes[i] = fitting.unwrap_or(1.0).min(1.0 / block.len() as f64);
        }
    }
    Ok(())
}

fn median(values: &[f64]) -> f64 {
    let (mut values, middle) = (values.to_vec(), values.len() / 2);
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}
