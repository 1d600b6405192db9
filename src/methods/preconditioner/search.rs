//! Finds the preconditioner at a point.

use super::curvature::Curvature;
use super::probe::Probe;
use super::scales::{Detail, Scales, not_finite};
use super::whitening::whiten;
use super::{FAINT, Preconditioner};
use crate::error::Result;
use crate::methods::Node;
use crate::methods::vector::{add_scaled, dot, norm, random_direction};
use crate::random;
use crate::real::Real;

/// A player of up to so many entries gets a full matrix.
const NARROW: usize = 512;
/// The products spent on each steep direction of a wide player.
const POWER_STEPS: usize = 5;
/// The ratio of curvatures at which one such direction is worth its memory.
const STANDS_OUT: f64 = 4.0;

/// The most directions that a wide player is searched for: a few, or what a full matrix of a
/// narrow one would hold.
fn most_directions(entries: usize) -> usize {
    (NARROW * NARROW / entries).max(5).min(entries - 1)
}

impl<S: Real> Preconditioner<S> {
    /// The most memory that it takes, given the lengths of z and of its `free` players. A long one
    /// takes none unless it has steep directions, which cannot be told beforehand.
    pub fn most_bytes(entries: usize, free: impl Iterator<Item = usize>) -> usize {
        let directions = |entries| match entries {
            ..=NARROW => 2 * entries,
            _ => most_directions(entries),
        };
        let stages: usize = free.map(|length| directions(length) * (1 + length)).sum();
        (usize::from(stages > 0) * 2 * entries + stages) * size_of::<S>()
    }

    /// At the starting point. All nodes call this together.
    pub fn find(node: &mut Node<S>, z: &[S]) -> Result<Self> {
        Self::fit(node, z, Detail::Entries)?.ok_or_else(not_finite)
    }

    /// At `z`, unless the operator is not finite nearby.
    pub(super) fn fit(node: &mut Node<S>, z: &[S], detail: Detail) -> Result<Option<Self>> {
        let players = node.players().into_iter();
        let (free, fixed): (Vec<_>, Vec<_>) = players.partition(|(_, set)| set.is_free());
        let widest = free.iter().map(|(block, _)| block.len()).max().unwrap_or(0);
        if node.weak_convexity()? > 0.0 || widest < 2 {
            return Ok(Some(Self::default()));
        }
        let has_few_rows = node.operator.has_few_rows();
        // Beyond this width the diagonal leaves out the data's offsets, which then make a few steep
        // directions.
        let widest_plain = if has_few_rows { 1 } else { NARROW };
        // With exact values the method has a scale for each entry anyway, in less memory.
        let needs_diagonal = node.is_stochastic()? || has_few_rows || widest <= NARROW;
        let Some(p) = Self::diagonal(node, z, widest > widest_plain, detail)? else {
            return Ok(None);
        };
        let mut curvature = Curvature {
            probe: Probe::new(node, z),
            p,
            block: 0..0,
            length: 0.0,
            is_local: detail == Detail::LocalEntries,
        };
        for (block, _) in free {
            curvature.block = block.clone();
            if block.len() > widest_plain {
                flatten_steepest(&mut curvature)?;
            }
            if (2..=NARROW).contains(&block.len()) {
                whiten(&mut curvature)?;
            }
        }
        let mut p = curvature.p;
        p.shape.evaluations += curvature.probe.evaluations;
        for (block, _) in fixed {
            p.numbers[block].fill(S::one());
        }
        if p.shape.stages.is_empty() && !needs_diagonal {
            (p.shape.diagonal, p.numbers) = (0, Vec::new());
        }
        Ok(Some(p))
    }

    /// The problem's own diagonal if it `is_wide` and has one, and otherwise the entries' scales.
    fn diagonal(
        node: &mut Node<S>,
        z: &[S],
        is_wide: bool,
        detail: Detail,
    ) -> Result<Option<Self>> {
        let mut p = Self::default();
        p.shape.diagonal = z.len();
        if is_wide {
            p.numbers = node.operator.scales_without_offsets(z, node.peers.team)?;
        }
        if p.numbers.is_empty() {
            let Some(mut scales) = Scales::estimate(node, z, detail)? else {
                return Ok(None);
            };
            (0..z.len()).for_each(|i| scales.weights[i] = scales.root(node.split(), i));
            (p.numbers, p.shape.evaluations) = (scales.weights, scales.effort.evaluations);
        }
        Ok(Some(p))
    }
}

/// Takes the steepest directions down to the curvature of the next one. Only those count that
/// stand well above it, since the others would leave many as steep.
fn flatten_steepest<S: Real>(curvature: &mut Curvature<S>) -> Result<()> {
    let block = curvature.block.clone();
    curvature.fit_length()?;
    let (mut random, length) = (random::stream(0, "metric", &[]), curvature.length);
    let (mut found, mut steepest): (Vec<(f64, Vec<S>)>, _) = (Vec::new(), 1.0f64);
    let rest = loop {
        let mut direction = random_direction(&mut random, block.len());
        orthonormalise(&mut direction, &found);
        let mut stretches = [0.0; POWER_STEPS];
        for stretch in &mut stretches {
            direction = curvature.times(&direction)?;
            curvature.team().mean(&mut direction)?;
            *stretch = orthonormalise(&mut direction, &found);
            if !stretch.is_normal() {
                return Ok(());
            }
            // Along so steep a direction, a Newton step is that much shorter.
            steepest = steepest.max(*stretch);
            curvature.length = length / steepest;
        }
        // A random direction is stretched about as much as any, unless a few stand out.
        let [first, .., last] = stretches;
        if found.len() == most_directions(block.len()) || last < STANDS_OUT * first {
            break last;
        }
        found.push((last, direction));
    };
    // The rest may have no curvature at all.
    let rest = found.last().map_or(rest, |last| rest.max(FAINT * last.0));
    let mut numbers = Vec::new();
    for (steepness, direction) in found.into_iter().filter(|one| one.0 > STANDS_OUT * rest) {
        numbers.push(S::of((rest / steepness).sqrt()));
        numbers.extend(direction);
    }
    if !numbers.is_empty() {
        curvature.p.push(block, &numbers);
    }
    Ok(())
}

/// Makes `direction` a unit vector at right angles to those `found`. Returns the length that it had
/// at those angles.
fn orthonormalise<S: Real>(direction: &mut [S], found: &[(f64, Vec<S>)]) -> f64 {
    for (_, other) in found {
        add_scaled(direction, -dot(direction, other), other);
    }
    let length = norm(direction);
    direction.iter_mut().for_each(|one| *one /= S::of(length));
    length
}
