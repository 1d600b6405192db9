//! A full matrix that evens out all directions of a narrow player.

use nalgebra::DMatrix;

use super::curvature::Curvature;
use super::{FAINT, stage_numbers, unseen};
use crate::error::Result;
use crate::methods::vector::dot;
use crate::network::Team;
use crate::real::Real;

/// A smaller ratio of curvatures is not worth the products with P.
const UNEVEN: f64 = 8.0;
/// A direction that the second pass magnifies this much more than the first may be only noise.
const DOUBTFUL: f64 = 30.0;

/// Whitens the player, in such a way that z stays still along directions without curvature.
pub(super) fn whiten<S: Real>(curvature: &mut Curvature<S>) -> Result<()> {
    if add_stage(curvature)? == 0 {
        return Ok(());
    }
    let (flat, block) = (second_pass(curvature)?, curvature.block.clone());
    if flat.is_empty() {
        return Ok(());
    }
    let (p, team) = (&mut curvature.p, &mut *curvature.probe.node.peers.team);
    let levelled = (team.rank() == 0).then(|| unseen::level(p, block.clone(), &flat));
    let numbers = from_first(levelled.flatten().unwrap_or_default(), team)?;
    if let Some((diagonal, stage)) = numbers.split_at_checked(block.len()) {
        p.remove_stages(&block);
        p.numbers[block.clone()].copy_from_slice(diagonal);
        p.push(block, stage);
    }
    Ok(())
}

/// The first node's `numbers`; the others give none. One node decides, since processors may round
/// a decomposition differently.
fn from_first<S: Real>(mut numbers: Vec<S>, team: &mut Team) -> Result<Vec<S>> {
    numbers.resize(team.max(numbers.len() as f64)? as usize, S::zero());
    if !numbers.is_empty() {
        team.sum(&mut numbers)?;
    }
    Ok(numbers)
}

/// Measures what was too faint for the first pass, now that it is magnified. What stays too faint
/// has no curvature. Returns those directions of z, as columns.
fn second_pass<S: Real>(curvature: &mut Curvature<S>) -> Result<DMatrix<f64>> {
    let (entries, stages) = (curvature.block.len(), curvature.p.shape.stages.len());
    let mut seen = entries - add_stage(curvature)?;
    let has_stage = curvature.p.shape.stages.len() > stages;
    while has_stage && seen > 1 && is_spurious(curvature, seen - 1)? {
        seen -= 1;
    }
    let rows = &curvature.p.last_stage()[seen * (1 + entries)..];
    let part = |entry: usize, row: usize| rows[row * (1 + entries) + 1 + entry].wide();
    let directions = DMatrix::from_fn(entries, entries - seen, part);
    Ok(curvature.p.times(curvature.block.clone(), directions))
}

/// Whether the last stage has magnified its direction `index` for a curvature that is not there.
fn is_spurious<S: Real>(curvature: &mut Curvature<S>, index: usize) -> Result<bool> {
    let (rows, width) = (curvature.p.last_stage(), 1 + curvature.block.len());
    let (steepest, row) = (rows[0].wide(), rows[index * width..][..width].to_vec());
    if row[0].wide() < DOUBTFUL * steepest {
        return Ok(false);
    }
    let mut found = [dot(&curvature.times(&row[1..])?, &row[1..])];
    curvature.team().mean(&mut found)?;
    // It should be 1 by now.
    Ok(!(0.5..2.0).contains(&found[0]))
}

/// Measures the player's curvature, and adds a stage that evens it out if one is worth having.
/// Returns how many of that stage's directions were too faint to measure.
fn add_stage<S: Real>(curvature: &mut Curvature<S>) -> Result<usize> {
    let entries = curvature.block.len();
    curvature.fit_length()?;
    let mut matrix = Vec::new();
    for column in 0..entries {
        let mut unit = vec![S::zero(); entries];
        unit[column] = S::one();
        matrix.extend(curvature.times(&unit)?);
    }
    curvature.team().mean(&mut matrix)?;
    let found = (curvature.team().rank() == 0).then(|| whitening(&matrix, entries));
    let (numbers, faint) = found.flatten().unwrap_or_default();
    let numbers = from_first(numbers, curvature.team())?;
    if numbers.is_empty() {
        return Ok(0);
    }
    curvature.p.push(curvature.block.clone(), &numbers);
    Ok(curvature.team().max(faint as f64)? as usize)
}

/// The numbers of a stage that turns `matrix` into I, steepest direction first, and how many of the
/// last ones were lost in the noise.
fn whitening<S: Real>(matrix: &[S], entries: usize) -> Option<(Vec<S>, usize)> {
    let matrix = DMatrix::from_iterator(entries, entries, matrix.iter().map(|value| value.wide()));
    let size = Some(matrix.norm()).filter(|size| size.is_normal())?;
    // A Hessian is symmetric, so the rest shows how well it was measured.
    let noise = 2.0 * (&matrix - matrix.transpose()).norm() + 8.0 * S::epsilon().wide() * size;
    let symmetric = (&matrix + matrix.transpose()) / 2.0;
    let eigen = symmetric.try_symmetric_eigen(f64::EPSILON, 100 * entries)?;
    let noise = noise.max(-2.0 * eigen.eigenvalues.min());
    let stand_in = noise.max(FAINT * eigen.eigenvalues.max());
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
    let gains = curvatures.iter().map(|curvature| curvature.sqrt().recip());
    Some((stage_numbers(gains, &frame), entries - measured))
}
