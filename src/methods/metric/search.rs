//! Finds the metric at a point.

use std::ops::Range;

use super::curvature::Curvature;
use super::whitening::even_out_all;
use super::{FAINT, Metric, Shape};
use crate::error::Result;
use crate::methods::Node;
use crate::methods::scales::{Detail, Scales};
use crate::methods::vector::{add_scaled, by_block, dot, norm};
use crate::random::{self, Rng};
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

impl<S: Real> Metric<S> {
    /// The most memory that it takes, given the lengths of z and of its `free` players. A long one
    /// takes none unless it has steep directions, which cannot be told beforehand.
    pub fn most_bytes(entries: usize, free: impl Iterator<Item = usize>) -> usize {
        let directions = |entries| {
            if entries <= NARROW {
                2 * entries
            } else {
                most_directions(entries)
            }
        };
        let stages: usize = free
            .map(|entries| directions(entries) * (1 + entries))
            .sum();
        (usize::from(stages > 0) * 2 * entries + stages) * size_of::<S>()
    }

    /// At the starting point. All nodes call this together.
    pub fn find(node: &mut Node<S>, z: &[S]) -> Result<Self> {
        Self::find_with(node, z, Detail::Entries)
    }

    pub(in crate::methods) fn find_with(
        node: &mut Node<S>,
        z: &[S],
        detail: Detail,
    ) -> Result<Self> {
        let blocks = by_block(node.operator.dimensions(), node.constraints.sets());
        let (free, fixed): (Vec<_>, Vec<_>) =
            blocks.into_iter().partition(|(_, set)| set.is_free());
        let widest = free.iter().map(|(block, _)| block.len()).max().unwrap_or(0);
        let rho = node.operator.weak_convexity().filter(|rho| !rho.is_nan());
        if node.peers.team.max(rho.unwrap_or(f64::INFINITY))? > 0.0 || widest < 2 {
            return Ok(Self::default());
        }
        let is_stochastic = node.peers.team.max(node.operator.is_stochastic().into())? > 0.0;
        let has_few_rows = node.operator.has_few_rows();
        let needs_diagonal = is_stochastic || has_few_rows;
        let diagonal = Self::diagonal(node, z, widest, detail)?;
        let mut curvature = Curvature::new(node, z, diagonal, detail == Detail::LocalEntries);
        for (block, _) in free {
            // A diagonal that leaves out the offsets must be followed by their steep directions.
            if block.len() > NARROW || (block.len() > 1 && has_few_rows) {
                even_out_steepest(&mut curvature, block.clone())?;
            }
            if (2..=NARROW).contains(&block.len()) {
                even_out_all(&mut curvature, block)?;
            }
        }
        let mut metric = curvature.metric;
        for (block, _) in fixed {
            metric.numbers[block].fill(S::one());
        }
        // With exact values the method has a scale for each entry anyway, in less memory.
        if widest > NARROW && metric.shape.stages.is_empty() && !needs_diagonal {
            (metric.shape.diagonal, metric.numbers) = (0, Vec::new());
        }
        Ok(metric)
    }

    fn diagonal(node: &mut Node<S>, z: &[S], widest: usize, detail: Detail) -> Result<Self> {
        let mut shape = Shape {
            diagonal: z.len(),
            ..Shape::default()
        };
        let mut numbers = Vec::new();
        if widest > NARROW || node.operator.has_few_rows() {
            numbers = node.operator.scales_without_offsets(z, node.peers.team)?;
        }
        if numbers.is_empty() {
            let scales = Scales::estimate(node, z, detail)?;
            shape.evaluations = scales.effort.evaluations;
            numbers = scales.roots(node.operator.dimensions());
        }
        Ok(Self {
            shape,
            numbers,
            ..Self::default()
        })
    }
}

/// Takes the steepest directions down to the curvature of the next one. Only those count that
/// stand well above it, since the others would leave many as steep.
fn even_out_steepest<S: Real>(curvature: &mut Curvature<S>, block: Range<usize>) -> Result<()> {
    curvature.fit_length()?;
    let (mut random, length) = (random::stream(0, "metric", &[]), curvature.length);
    let (mut found, mut steepest): (Vec<(f64, Vec<S>)>, _) = (Vec::new(), 1.0f64);
    let rest = loop {
        let mut direction = vec![S::zero(); block.len()];
        direction.fill_with(|| S::of(random.random_range(-1.0..1.0)));
        normalise_beside(&mut direction, &found);
        let mut stretches = [0.0; POWER_STEPS];
        for stretch in &mut stretches {
            direction = curvature.times(block.clone(), &direction)?;
            curvature.node.peers.team.mean(&mut direction)?;
            *stretch = normalise_beside(&mut direction, &found);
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
        curvature.metric.push(block, &numbers);
    }
    Ok(())
}

/// Makes `direction` a unit vector at right angles to those `found`. Returns the length that it had
/// at those angles.
fn normalise_beside<S: Real>(direction: &mut [S], found: &[(f64, Vec<S>)]) -> f64 {
    for (_, other) in found {
        add_scaled(direction, -dot(direction, other), other);
    }
    let length = norm(direction);
    direction
        .iter_mut()
        .for_each(|value| *value /= S::of(length));
    length
}
