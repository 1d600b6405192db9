//! Keeps z where it started along the directions that the objective does not see.
//!
//! No gradient has a part along such a direction. A step has none either if the direction is an
//! eigenvector of P, and so it is once the diagonal is the same on all the entries that it joins.

use std::iter::repeat_n;
use std::ops::Range;

use nalgebra::DMatrix;

use super::{Metric, stage_numbers};
use crate::real::Real;

/// A smaller product of two entries' parts in the unseen directions is an error of measuring.
const JOINED: f64 = 1e-6;
/// Among entries whose units differ more than this over √ε, the scaled variables are kept: weights
/// that are shortest in the user's would lose too many digits to cancellation.
const WIDEST_SPREAD: f64 = 0.015;

/// A diagonal and then one stage for the `block`, which have the columns of `unseen` as
/// eigenvectors. They take the steps that the `metric` takes, less their parts along those
/// directions. There are none if the decomposition fails.
pub(super) fn level<S: Real>(
    metric: &mut Metric<S>,
    block: Range<usize>,
    unseen: &DMatrix<f64>,
) -> Option<Vec<S>> {
    let mut diagonal = metric.numbers[block.clone()].to_vec();
    let over = |diagonal: &[S], matrix: &DMatrix<f64>| {
        matrix.map_with_location(|entry, _, value| value / diagonal[entry].wide())
    };
    let scaled = over(&diagonal, unseen).qr().q();
    level_diagonal(&mut diagonal, &scaled);
    let (entries, flat) = unseen.shape();
    let steps = over(
        &diagonal,
        &metric.times(block, DMatrix::identity(entries, entries)),
    );
    // The first columns of this frame span the unseen directions.
    let mut frame = over(&diagonal, unseen)
        .resize_horizontally(entries, 0.0)
        .qr()
        .q();
    let seen = frame.columns(flat, entries - flat).into_owned();
    let svd = seen
        .tr_mul(&steps)
        .try_svd(true, false, f64::EPSILON, 100 * entries)?;
    frame
        .columns_mut(flat, entries - flat)
        .copy_from(&(seen * svd.u?));
    let gains = svd.singular_values;
    // A median gain neither magnifies rounding nor starves a direction that only a ridge sees.
    let gains = repeat_n(gains[(gains.len() - 1) / 2], flat).chain(gains.iter().copied());
    diagonal.extend(stage_numbers::<S>(gains, &frame));
    Some(diagonal)
}

/// Gives the entries that the orthonormal columns of `unseen` join the least of their values on the
/// `diagonal`.
fn level_diagonal<S: Real>(diagonal: &mut [S], unseen: &DMatrix<f64>) {
    let projector = unseen * unseen.transpose();
    let mut pending = vec![(Vec::from_iter(0..diagonal.len()), JOINED)];
    while let Some((entries, weakest)) = pending.pop() {
        for group in components(entries, |a, b| projector[(a, b)].abs() > weakest) {
            let values = || group.iter().map(|&entry| diagonal[entry]);
            let least = values().fold(S::infinity(), S::min);
            let most = values().fold(S::zero(), S::max);
            if (most / least).wide() * S::epsilon().wide().sqrt() > WIDEST_SPREAD {
                pending.push((group, 10.0 * weakest));
            } else {
                group.iter().for_each(|&entry| diagonal[entry] = least);
            }
        }
    }
}

fn components(mut entries: Vec<usize>, joins: impl Fn(usize, usize) -> bool) -> Vec<Vec<usize>> {
    let mut groups = Vec::new();
    while let Some(first) = entries.pop() {
        let (mut group, mut visited) = (vec![first], 0);
        while let Some(&entry) = group.get(visited) {
            group.extend(entries.extract_if(.., |other| joins(*other, entry)));
            visited += 1;
        }
        groups.push(group);
    }
    groups
}
