//! A full matrix that evens out all directions of a narrow player.

use std::ops::Range;

use nalgebra::DMatrix;

use super::curvature::Curvature;
use super::{FAINT, Metric, unseen};
use crate::error::Result;
use crate::real::Real;

/// A smaller ratio of curvatures is not worth the products with P.
const UNEVEN: f64 = 8.0;

/// Whitens the `block`. If some directions have no curvature, it does so again with a diagonal that
/// leaves z still along them, unless that diagonal hides other directions.
pub(super) fn even_out_all<S: Real>(
    curvature: &mut Curvature<S>,
    block: Range<usize>,
) -> Result<()> {
    let mut levelled = Metric {
        shape: curvature.metric.shape.clone(),
        numbers: curvature.metric.numbers.clone(),
        ..Metric::default()
    };
    let flat = whiten(curvature, block.clone())?;
    // The problem has then chosen the diagonal itself.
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
