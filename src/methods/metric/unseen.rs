//! Keeps z where it started along the directions that the objective does not see.
//!
//! No gradient has a part along such a direction. A step has none either if the direction is an
//! eigenvector of P, and so it is once the diagonal is the same on all the entries that it joins.

use nalgebra::DMatrix;

use crate::real::Real;

/// A smaller product of two entries' parts in the unseen directions is an error of measuring.
const JOINED: f64 = 1e-5;
/// Among entries whose units differ more than this, the scaled variables are kept: weights that are
/// shortest in the user's would lose their digits to cancellation.
const WIDEST_SPREAD: f64 = 1e5;

/// Gives the entries that the orthonormal columns of `unseen` join the least of their values on the
/// `diagonal`. Says whether that changed any.
pub(super) fn level<S: Real>(diagonal: &mut [S], unseen: &DMatrix<f64>) -> bool {
    let (projector, mut has_changed) = (unseen * unseen.transpose(), false);
    let mut pending = vec![(Vec::from_iter(0..diagonal.len()), JOINED)];
    while let Some((entries, weakest)) = pending.pop() {
        for group in components(entries, |a, b| projector[(a, b)].abs() > weakest) {
            let values = || group.iter().map(|&entry| diagonal[entry]);
            let least = values().fold(S::infinity(), S::min);
            let most = values().fold(S::zero(), S::max);
            if (most / least).wide() > WIDEST_SPREAD {
                pending.push((group, 10.0 * weakest));
            } else if least < most {
                group.iter().for_each(|&entry| diagonal[entry] = least);
                has_changed = true;
            }
        }
    }
    has_changed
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
