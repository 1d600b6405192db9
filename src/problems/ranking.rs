//! How well scores rank the rows of two classes.

use bytemuck::{cast_slice, try_cast_slice};

use crate::error::{Error, Result};
use crate::network::Team;

/// Under `data.min_count` a node's positives travel as at most so many groups.
const MOST_GROUPS: usize = 256;

/// The mean and the size of each run of neighbouring `scores`, which has at `least` so many.
fn groups(scores: &[f64], least: Option<usize>) -> Vec<[f64; 2]> {
    let count = least.map_or(scores.len(), |least| MOST_GROUPS.min(scores.len() / least));
    let group = |index| {
        let run = &scores[index * scores.len() / count..(index + 1) * scores.len() / count];
        [run.iter().sum::<f64>() / run.len() as f64, run.len() as f64]
    };
    (0..count).map(group).collect()
}

/// The share of (positive, negative) pairs on all nodes that are in order, ties counting half, given
/// this node's scores. With a `least` count, another node's positives count as their groups' means.
pub(super) fn area(
    [negatives, mut own]: [Vec<f64>; 2],
    least: Option<usize>,
    team: &mut Team,
) -> Result<f64> {
    own.sort_unstable_by(f64::total_cmp);
    let mut positives = groups(&own, None);
    let parts = team.all_gather(cast_slice(&groups(&own, least)))?;
    for (_, part) in (parts.iter().enumerate()).filter(|&(rank, _)| rank != team.rank()) {
        positives.extend(try_cast_slice::<_, [f64; 2]>(part).map_err(Error::failure)?);
    }
    positives.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]));
    // Each size becomes the count of positives in that group and in all higher ones.
    let mut total = 0.0;
    for [_, size] in positives.iter_mut().rev() {
        total += *size;
        *size = total;
    }
    let from = |place: usize| positives.get(place).map_or(0.0, |group| group[1]);
    let beaten = negatives.iter().map(|&negative| {
        let below = positives.partition_point(|group| group[0] < negative);
        let not_above = positives.partition_point(|group| group[0] <= negative);
        0.5 * (from(below) + from(not_above))
    });
    let mut sums = [beaten.sum::<f64>(), (negatives.len() + own.len()) as f64];
    team.sum(&mut sums)?;
    let [ordered, all] = sums;
    Ok(ordered / (total * (all - total)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_group_is_smaller_than_the_least_count_and_their_number_is_bounded() {
        for count in [0, 5, 9, 10, 14, 5000] {
            let scores = Vec::from_iter((0..count).map(f64::from));
            let groups = groups(&scores, Some(5));
            assert!(groups.len() <= MOST_GROUPS && groups.iter().all(|group| group[1] >= 5.0));
            let total = |term: fn(&[f64; 2]) -> f64| groups.iter().map(term).sum::<f64>();
            assert_eq!(total(|group| group[1]), f64::from(count));
            assert_eq!(
                total(|group| group[0] * group[1]),
                scores.iter().sum::<f64>()
            );
        }
    }
}
