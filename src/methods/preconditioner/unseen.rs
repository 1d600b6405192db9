//! Keeps z where it started along the directions that the objective does not see.
//!
//! No gradient has a part along such a direction. A step has none either if the direction is an
//! eigenvector of P, and so it is once the diagonal is the same on all the entries that it joins.

use std::iter::repeat_n;
use std::ops::Range;

use nalgebra::{DMatrix, SVD};

use super::{Preconditioner, stage_numbers};
use crate::real::Real;

/// A smaller product of two entries' parts in the unseen directions is an error of measuring.
const JOINED: f64 = 1e-6;
/// Among entries whose units differ more than this over √ε, the scaled variables are kept: weights
/// that are shortest in the user's would lose too many digits to cancellation.
const WIDEST_SPREAD: f64 = 0.015;

/// A diagonal and then one stage for the `block`, which have the columns of `unseen` as
/// eigenvectors. They take the steps that `p` takes, less their parts along those directions. There
/// are none if the decomposition fails.
pub(super) fn level<S: Real>(
    p: &mut Preconditioner<S>,
    block: Range<usize>,
    unseen: &DMatrix<f64>,
) -> Option<Vec<S>> {
    let (mut diagonal, (entries, flat)) = (p.numbers[block.clone()].to_vec(), unseen.shape());
    let over = |diagonal: &[S], matrix: &DMatrix<f64>| {
        matrix.map_with_location(|entry, _, value| value / diagonal[entry].wide())
    };
    let scaled = over(&diagonal, unseen).qr().q();
    level_diagonal(&mut diagonal, &scaled);
    let steps = p.times(block, DMatrix::identity(entries, entries));
    let [steps, unseen] = [&steps, unseen].map(|matrix| over(&diagonal, matrix));
    // The first columns of this frame span the unseen directions.
    let mut frame = unseen.resize_horizontally(entries, 0.0).qr().q();
    let mut seen = frame.columns_mut(flat, entries - flat);
    let svd = SVD::try_new(
        seen.tr_mul(&steps),
        true,
        false,
        f64::EPSILON,
        100 * entries,
    )?;
    seen.copy_from(&(&seen * svd.u?));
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
