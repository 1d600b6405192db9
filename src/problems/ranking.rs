//! How well scores rank the rows of two classes.

use bytemuck::{cast_slice, try_cast_slice};

use crate::error::{Error, Result};
use crate::network::Team;

/// Under `data.min_count` a node's scores of one class travel as about so many groups at most.
const MOST_GROUPS: usize = 256;

/// A score, and the count of rows that it stands for.
type Group = [f64; 2];

/// The ascending `scores` in groups of at `least` so many rows. A score that is common enough to be
/// told stays as it is, since a mean would part it from its ties at other nodes.
fn groups(scores: &[f64], least: usize) -> Vec<Group> {
    let size = if least > 1 {
        least.max(scores.len() / MOST_GROUPS)
    } else {
        1
    };
    let (common, rare): (Vec<_>, Vec<_>) = scores
        .chunk_by(|a, b| a == b)
        .partition(|ties| ties.len() >= size);
    let mut all = Vec::from_iter(common.iter().map(|ties| [ties[0], ties.len() as f64]));
    let rare = rare.concat();
    let count = rare.len() / size;
    all.extend((0..count).map(|index| {
        let run = &rare[index * rare.len() / count..(index + 1) * rare.len() / count];
        [run.iter().sum::<f64>() / run.len() as f64, run.len() as f64]
    }));
    // Too few for a group of their own, they count as the nearest.
    for score in rare.iter().filter(|_| count == 0) {
        let gap = |group: &Group| (group[0] - score).abs();
        let nearest = all.iter_mut().min_by(|a, b| gap(a).total_cmp(&gap(b)));
        nearest.into_iter().for_each(|group| group[1] += 1.0);
    }
    all
}

/// The count of (positive, negative) pairs that are in order, ties counting half. Both lists ascend.
fn pairs(positives: &[Group], negatives: &[Group]) -> f64 {
    let (mut rest, mut below, mut total) = (negatives, 0.0, 0.0);
    for &[score, size] in positives {
        while let [[negative, rows], after @ ..] = rest
            && *negative < score
        {
            (below, rest) = (below + rows, after);
        }
        let ties = rest.iter().take_while(|group| group[0] == score);
        total += size * (below + 0.5 * ties.map(|group| group[1]).sum::<f64>());
    }
    total
}

/// The share of (positive, negative) pairs on all nodes that are in order, ties counting half, given
/// this node's negative and positive `scores`.
///
/// One class's scores travel: those of the rarer, or with a `least` count the commoner's in groups,
/// which are then the finer.
pub(super) fn area(
    mut scores: [Vec<f64>; 2],
    least: Option<usize>,
    team: &mut Team,
) -> Result<f64> {
    let mut counts = scores.each_ref().map(|own| own.len() as f64);
    team.sum(&mut counts)?;
    (scores.iter_mut()).for_each(|own| own.sort_unstable_by(f64::total_cmp));
    let told = usize::from((counts[1] > counts[0]) == least.is_some());
    let mut known = scores.each_ref().map(|own| groups(own, 1));
    let parts = team.all_gather(cast_slice(&groups(&scores[told], least.unwrap_or(1))))?;
    for (_, part) in (parts.iter().enumerate()).filter(|&(rank, _)| rank != team.rank()) {
        known[told].extend(try_cast_slice::<_, Group>(part).map_err(Error::failure)?);
    }
    known[told].sort_unstable_by(|a, b| a[0].total_cmp(&b[0]));
    let mut ordered = [pairs(&known[1], &known[0])];
    team.sum(&mut ordered)?;
    Ok(ordered[0] / (counts[0] * counts[1]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::on_threads;
    use crate::random::{self, Rng};

    #[test]
    fn no_group_is_smaller_than_the_least_count_and_their_number_is_bounded() {
        for count in [0, 5, 9, 10, 14, 5000] {
            let scores = Vec::from_iter((0..count).map(f64::from));
            let groups = groups(&scores, 5);
            assert!(groups.len() <= 2 * MOST_GROUPS && groups.iter().all(|group| group[1] >= 5.0));
            let total = |term: fn(&Group) -> f64| groups.iter().map(term).sum::<f64>();
            assert_eq!(total(|group| group[1]), f64::from(count));
            assert_eq!(
                total(|group| group[0] * group[1]),
                scores.iter().sum::<f64>()
            );
        }
    }

    #[test]
    fn the_area_from_groups_is_exact_for_common_ties_and_otherwise_near() {
        for (levels, error) in [(2, 1e-15), (8, 1e-15), (40, 2e-3), (100_000, 1e-3)] {
            for seed in 0..10 {
                let of = |node: usize| {
                    let mut stream = random::stream(seed, "scores", &[node as u64]);
                    [(240, 1.0), (40, 0.6)].map(|(rows, power)| {
                        let level = |_| stream.random::<f64>().powf(power) * f64::from(levels);
                        Vec::from_iter((0..rows).map(level).map(|it| 0.1 * it.floor()))
                    })
                };
                let [low, high] = [0, 1]
                    .map(|class| Vec::from_iter((0..4).flat_map(|node| of(node)[class].clone())));
                let wins = |a: &f64| {
                    low.iter()
                        .map(|b| f64::from(a > b) + 0.5 * f64::from(a == b))
                        .sum::<f64>()
                };
                let exact = high.iter().map(wins).sum::<f64>() / (low.len() * high.len()) as f64;
                for (least, error) in [(None, 1e-15), (Some(5), error)] {
                    let found =
                        on_threads(4, |team| area(of(team.rank()), least, team)).unwrap()[0];
                    assert!(
                        (found - exact).abs() < error,
                        "{levels} levels: {found} for {exact}"
                    );
                }
            }
        }
    }
}
