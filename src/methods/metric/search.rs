//! Finds the metric at a point.

use std::ops::Range;

use nalgebra::DMatrix;

use super::curvature::Curvature;
use super::{Metric, Shape, Stage, unseen};
use crate::error::Result;
use crate::methods::Node;
use crate::methods::scales::{Detail, Scales};
use crate::methods::vector::{add_scaled, by_block, dot, norm};
use crate::random::{self, Rng};
use crate::real::Real;

/// A player of up to so many entries gets a full matrix.
const NARROW: usize = 512;
/// A smaller ratio of curvatures is not worth the products with P.
const UNEVEN: f64 = 8.0;
/// The share of the largest curvature that stands for one too small to measure.
const FAINT: f64 = 1e-6;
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

    /// All nodes call this together.
    pub fn find(node: &mut Node<S>, z: &[S]) -> Result<Self> {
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
        let diagonal = Self::diagonal(node, z, widest)?;
        let mut curvature = Curvature::new(node, z, diagonal);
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

    fn diagonal(node: &mut Node<S>, z: &[S], widest: usize) -> Result<Self> {
        let mut shape = Shape {
            diagonal: z.len(),
            ..Shape::default()
        };
        let mut numbers = Vec::new();
        if widest > NARROW || node.operator.has_few_rows() {
            numbers = node.operator.scales_without_offsets(z, node.peers.team)?;
        }
        if numbers.is_empty() {
            let scales = Scales::estimate(node, z, Detail::Entries)?;
            shape.evaluations = scales.effort.evaluations;
            numbers = scales.roots(node.operator.dimensions());
        }
        Ok(Self {
            shape,
            numbers,
            ..Self::default()
        })
    }

    /// Each direction's gain precedes it in `numbers`.
    fn push(&mut self, block: Range<usize>, numbers: &[S]) {
        self.shape.stages.push(Stage {
            first: block.start,
            entries: block.len(),
            count: numbers.len() / (1 + block.len()),
        });
        self.numbers.extend_from_slice(numbers);
    }
}

/// Whitens the `block`. If some directions have no curvature, it does so again with a diagonal that
/// leaves z still along them, unless that diagonal hides other directions.
fn even_out_all<S: Real>(curvature: &mut Curvature<S>, block: Range<usize>) -> Result<()> {
    let mut levelled = Metric {
        shape: curvature.metric.shape.clone(),
        numbers: curvature.metric.numbers.clone(),
        ..Metric::default()
    };
    let flat = whiten(curvature, block.clone())?;
    if curvature.node.operator.has_few_rows() {
        return Ok(());
    }
    let is_first = curvature.node.peers.team.rank() == 0;
    let diagonal = &mut levelled.numbers[block.clone()];
    let has_changed = is_first && unseen::level(diagonal, &flat);
    if curvature.node.peers.team.max(has_changed.into())? == 0.0 {
        return Ok(());
    }
    diagonal
        .iter_mut()
        .filter(|_| !is_first)
        .for_each(|value| *value = S::zero());
    curvature.node.peers.team.sum(diagonal)?;
    levelled.shape.evaluations = curvature.metric.shape.evaluations;
    let mut unlevelled = std::mem::replace(&mut curvature.metric, levelled);
    let hides = whiten(curvature, block)?.ncols() > flat.ncols();
    if curvature.node.peers.team.max(hides.into())? > 0.0 {
        unlevelled.shape.evaluations = curvature.metric.shape.evaluations;
        curvature.metric = unlevelled;
    }
    Ok(())
}

/// A second pass measures what was too faint for the first, now that it is magnified. What stays
/// too faint has no curvature, and is shrunk again, as it would only magnify rounding. The first
/// node gets those directions back, as columns.
fn whiten<S: Real>(curvature: &mut Curvature<S>, block: Range<usize>) -> Result<DMatrix<f64>> {
    let (entries, mut flat) = (block.len(), DMatrix::zeros(block.len(), 0));
    for unmeasured in [FAINT, FAINT.recip()] {
        curvature.fit_length()?;
        let mut matrix = Vec::new();
        for column in 0..entries {
            let mut unit = vec![S::zero(); entries];
            unit[column] = S::one();
            matrix.extend(curvature.times(block.clone(), &unit)?);
        }
        let team = &mut *curvature.node.peers.team;
        team.mean(&mut matrix)?;
        // One node decides, since processors may round the eigenvectors differently.
        let found = (team.rank() == 0).then(|| whitening(&matrix, entries, unmeasured));
        let mut numbers;
        (numbers, flat) = found
            .flatten()
            .unwrap_or((Vec::new(), DMatrix::zeros(entries, 0)));
        if team.max(numbers.len() as f64)? == 0.0 {
            break;
        }
        numbers.resize(entries * (1 + entries), S::zero());
        team.sum(&mut numbers)?;
        curvature.metric.push(block.clone(), &numbers);
        if team.max(flat.ncols() as f64)? == 0.0 {
            break;
        }
    }
    Ok(flat)
}

/// The numbers of a stage that turns `matrix` into I, if one is worth having, and the eigenvectors
/// whose values were lost in the noise. Such a value counts as `unmeasured` times the largest.
fn whitening<S: Real>(
    matrix: &[S],
    entries: usize,
    unmeasured: f64,
) -> Option<(Vec<S>, DMatrix<f64>)> {
    let matrix = DMatrix::from_iterator(entries, entries, matrix.iter().map(|value| value.wide()));
    let size = Some(matrix.norm()).filter(|size| size.is_normal())?;
    // A Hessian is symmetric, so the rest shows how well it was measured.
    let noise = 2.0 * (&matrix - matrix.transpose()).norm() + 8.0 * S::epsilon().wide() * size;
    let symmetric = (&matrix + matrix.transpose()) / 2.0;
    let eigen = symmetric.try_symmetric_eigen(f64::EPSILON, 100 * entries)?;
    let noise = noise.max(-2.0 * eigen.eigenvalues.min());
    let stand_in = noise.max(unmeasured * eigen.eigenvalues.max());
    let mut order = Vec::from_iter(0..entries);
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let values = eigen.eigenvalues.select_rows(&order);
    let curvatures = values.map(|c| if c > noise { c } else { stand_in });
    if curvatures.max() <= UNEVEN * curvatures.min() {
        return None;
    }
    let mut frame = eigen.eigenvectors.select_columns(&order);
    let measured = values.iter().filter(|&&value| value > noise).count();
    if measured < entries {
        // A difference of gradients has no part in an unseen direction, however rough it is.
        let seen = matrix * frame.columns(0, measured);
        frame.columns_mut(0, measured).copy_from(&seen);
        frame = frame.qr().q();
    }
    let directions = curvatures.iter().zip(frame.column_iter());
    let numbers = directions.flat_map(|(curvature, direction)| {
        std::iter::once(curvature.sqrt().recip()).chain(direction.into_iter().copied())
    });
    Some((
        numbers.map(S::of).collect(),
        frame.columns_range(measured..).into(),
    ))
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
