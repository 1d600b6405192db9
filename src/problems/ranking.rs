//! How well a linear score ranks the rows of a table.

use super::samples::rows;
use crate::data::Table;
use crate::error::Result;
use crate::network::Team;

/// The share of (positive, negative) pairs on all nodes that `w` puts in order, ties counting half.
pub(super) fn area(table: &Table, w: &[f64], team: &mut Team) -> Result<f64> {
    let scores = |label| {
        rows(table)
            .filter(move |row| row.label == label)
            .map(|row| row.dot(w))
    };
    let mut counts = vec![0.0; team.size()];
    counts[team.rank()] = scores(1.0).count() as f64;
    team.sum(&mut counts)?;
    let before = |rank| counts[..rank].iter().sum::<f64>() as usize;
    let mut positives = vec![0.0; before(team.size())];
    for (slot, score) in positives[before(team.rank())..].iter_mut().zip(scores(1.0)) {
        *slot = score;
    }
    team.sum(&mut positives)?;
    positives.sort_unstable_by(f64::total_cmp);
    let beaten = scores(-1.0).map(|negative| {
        let below = positives.partition_point(|&positive| positive < negative);
        let not_above = positives.partition_point(|&positive| positive <= negative);
        positives.len() as f64 - 0.5 * (below + not_above) as f64
    });
    let mut sums = [beaten.sum::<f64>(), table.rows() as f64];
    team.sum(&mut sums)?;
    let ([ordered, all], positives) = (sums, positives.len() as f64);
    Ok(ordered / (positives * (all - positives)))
}
