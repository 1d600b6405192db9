//! Splits the samples among the nodes. Every node works out the same split.

use ndarray_rand::rand::seq::index;

use super::Settings;
use super::settings::Split;
use crate::random::rand_distr::Gamma;
use crate::random::{self, Rng, SliceRandom, Stream};

/// The samples that `limit` keeps, in ascending order: the same ones for every seed.
pub(super) fn kept(samples: usize, limit: Option<usize>) -> Vec<usize> {
    let Some(limit) = limit.filter(|&limit| limit < samples) else {
        return (0..samples).collect();
    };
    let mut kept = index::sample(&mut random::stream(0, "limit", &[]), samples, limit).into_vec();
    kept.sort_unstable();
    kept
}

/// Each node's part of `samples`, in ascending order and never empty.
///
/// `labels` has an entry for every sample of the file. A file of one node's own is one shard.
pub(super) fn shards(
    settings: &Settings,
    mut samples: Vec<usize>,
    labels: Option<&[u32]>,
    seed: u64,
    nodes: usize,
) -> Result<Vec<Vec<usize>>, String> {
    if settings.is_per_node() {
        return Ok(vec![samples]);
    }
    if samples.len() < nodes {
        return Err(format!(
            "{} samples cannot give each of {nodes} nodes one; use fewer nodes or more data",
            samples.len()
        ));
    }
    let stream = &mut random::stream(seed, "split", &[]);
    samples.shuffle(stream);
    let mut shards = match (settings.split, labels) {
        (Split::Random, _) => cut_evenly(&samples, nodes),
        (split, Some(labels)) => {
            samples.sort_by_key(|&sample| labels[sample]);
            let classes = samples.chunk_by(|&a, &b| labels[a] == labels[b]);
            match split {
                Split::Dirichlet => dirichlet(classes, settings.concentration, nodes, stream)?,
                _ => cut_evenly(&samples, nodes),
            }
        }
        (_, None) => {
            return Err(
                "has no labels, which this data.split needs; give data.labels_path, sort \
                        pictures into a folder for each class, or set data.split = \"random\""
                    .into(),
            );
        }
    };
    shards.iter_mut().for_each(|shard| shard.sort_unstable());
    Ok(shards)
}

/// The one of [`shards`] that `rank` gets.
pub(super) fn own(mut shards: Vec<Vec<usize>>, rank: usize) -> Vec<usize> {
    shards.swap_remove(rank % shards.len())
}

/// Consecutive parts whose lengths differ by at most one.
pub(super) fn cut_evenly(samples: &[usize], nodes: usize) -> Vec<Vec<usize>> {
    let start = |node| node * samples.len() / nodes;
    (0..nodes)
        .map(|node| samples[start(node)..start(node + 1)].to_vec())
        .collect()
}

/// Cuts each class in proportions drawn from a symmetric Dirichlet distribution.
fn dirichlet<'a>(
    classes: impl Iterator<Item = &'a [usize]>,
    concentration: f64,
    nodes: usize,
    stream: &mut Stream,
) -> Result<Vec<Vec<usize>>, String> {
    let gamma = Gamma::new(concentration, 1.0).map_err(|error| error.to_string())?;
    let mut shards = vec![Vec::new(); nodes];
    for class in classes {
        let mut total = 0.0;
        let mut add_share = || {
            // A small concentration can underflow to zero on every node.
            total += stream.sample(gamma).max(f64::MIN_POSITIVE);
            total
        };
        let running_totals: Vec<f64> = (0..nodes).map(|_| add_share()).collect();
        let mut start = 0;
        for (shard, so_far) in shards.iter_mut().zip(running_totals) {
            let end = (so_far / total * class.len() as f64).round() as usize;
            shard.extend(&class[start..end]);
            start = end;
        }
    }
    while let Some(empty) = shards.iter().position(Vec::is_empty) {
        let spare = shards
            .iter_mut()
            .max_by_key(|shard| shard.len())
            .and_then(Vec::pop);
        shards[empty].extend(spare);
    }
    Ok(shards)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deal(split: Split, concentration: f64, samples: usize, nodes: usize) -> Vec<Vec<usize>> {
        let settings = Settings {
            split,
            concentration,
            ..Settings::default()
        };
        let labels: Vec<u32> = (0..samples as u32).map(|sample| sample % 4).collect();
        shards(&settings, kept(samples, None), Some(&labels), 7, nodes).unwrap()
    }

    /// The mean over the shards of the share that their commonest class has.
    fn purity(shards: &[Vec<usize>]) -> f64 {
        let share = |shard: &Vec<usize>| {
            let count = |class| shard.iter().filter(|&&sample| sample % 4 == class).count();
            (0..4).map(count).max().unwrap() as f64 / shard.len() as f64
        };
        shards.iter().map(share).sum::<f64>() / shards.len() as f64
    }

    #[test]
    fn every_sample_goes_to_one_node_and_no_node_is_left_out() {
        for split in [Split::Random, Split::ByLabel, Split::Dirichlet] {
            for concentration in [1e-3, 0.5, 1e6] {
                for (samples, nodes) in [(1, 1), (2, 2), (30, 30), (31, 30), (1000, 7)] {
                    let shards = deal(split, concentration, samples, nodes);
                    assert_eq!(shards.len(), nodes);
                    assert!(
                        shards
                            .iter()
                            .all(|shard| !shard.is_empty() && shard.is_sorted())
                    );
                    let mut all = shards.concat();
                    all.sort_unstable();
                    assert_eq!(all, kept(samples, None));
                }
            }
        }
    }

    #[test]
    fn the_splits_range_from_mixed_to_pure() {
        assert!(purity(&deal(Split::Random, 0.5, 4000, 8)) < 0.3);
        assert!(purity(&deal(Split::Dirichlet, 1000.0, 4000, 8)) < 0.3);
        assert!(purity(&deal(Split::Dirichlet, 0.05, 4000, 8)) > 0.7);
        assert_eq!(purity(&deal(Split::ByLabel, 0.5, 4000, 8)), 1.0);
    }
}
