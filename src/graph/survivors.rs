//! The graph that is left when some nodes are lost.

use super::adjacency::Adjacency;
use super::{Mixing, Topology, Weights};
use crate::error::{Error, Result};

pub(crate) struct Survivors {
    /// Ascending. A node's place here is its number in `mixing`.
    pub ranks: Vec<usize>,
    pub mixing: Mixing,
    /// The edges that hold the graph together, between ranks.
    pub added: Vec<[usize; 2]>,
}

impl Survivors {
    pub fn all(whole: &Mixing) -> Self {
        Self {
            ranks: (0..whole.nodes()).collect(),
            mixing: whole.clone(),
            added: Vec::new(),
        }
    }

    /// If the graph has fallen apart, each node is joined to the next in rank that is in another
    /// part. A further loss takes away no edge between living nodes, so two nodes that know of
    /// different losses come to agree. `lost` is ascending.
    pub fn of(whole: &Mixing, lost: &[usize]) -> Result<Self> {
        if lost.is_empty() {
            return Ok(Self::all(whole));
        }
        let ranks: Vec<usize> = (0..whole.nodes())
            .filter(|rank| lost.binary_search(rank).is_err())
            .collect();
        let place = |rank| ranks.binary_search(&rank).ok();
        let kept = || (whole.edges()).filter_map(|(n, m, _)| Some((place(n)?, place(m)?)));
        let mut part_of = vec![0; ranks.len()];
        for part in Adjacency::unweighted(ranks.len(), kept()).parts() {
            part.iter().for_each(|&node| part_of[node] = part[0]);
        }
        let bridges = (1..ranks.len()).map(|next| (next - 1, next));
        let bridges = bridges.filter(|&(n, m)| part_of[n] != part_of[m]);
        let graph = Adjacency::unweighted(ranks.len(), kept().chain(bridges.clone()));
        let mixing = Mixing::weigh(Topology::generated(graph, None), Weights::default());
        Ok(Self {
            mixing: mixing.map_err(Error::failure)?,
            added: bridges.map(|(n, m)| [ranks[n], ranks[m]]).collect(),
            ranks,
        })
    }

    /// The ranks outside the largest part that is left without the edges from each node to those
    /// that it calls `absent`, or that replace such an edge. Of equal parts, the one that has missed the others most stays.
    pub fn cut_off(&self, absent: &[Vec<usize>]) -> Vec<usize> {
        let misses = |n: usize, m: usize| absent[n].contains(&self.ranks[m]);
        let edges = self.mixing.edges().map(|(n, m, _)| (n, m));
        let misses_lost = absent
            .iter()
            .flatten()
            .any(|rank| !self.ranks.contains(rank));
        let is_new = |n: usize, m: usize| self.added.contains(&[self.ranks[n], self.ranks[m]]);
        let is_weak = |n, m| misses(n, m) || misses(m, n) || misses_lost && is_new(n, m);
        let edges = edges.filter(|&(n, m)| !is_weak(n, m));
        let size = |part: &Vec<usize>| {
            let complaints: usize = part.iter().map(|&node| absent[node].len()).sum();
            (part.len(), complaints)
        };
        let parts = Adjacency::unweighted(self.ranks.len(), edges).parts();
        let main = parts.into_iter().rev().max_by_key(size).unwrap_or_default();
        let outside = (0..self.ranks.len()).filter(|node| !main.contains(node));
        outside.map(|node| self.ranks[node]).collect()
    }

    /// The ranks next to `rank`, with their edges' weights.
    pub fn neighbours(&self, rank: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let place = self.ranks.partition_point(|&other| other < rank);
        let neighbours = self.mixing.neighbours(place).iter();
        neighbours.map(|&(place, weight)| (self.ranks[place], weight))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn graph(edges: impl Iterator<Item = [usize; 2]>, nodes: usize) -> Mixing {
        let names: Vec<String> = (0..nodes).map(|node| node.to_string()).collect();
        Mixing::of_edges(&names, &edges.collect::<Vec<_>>(), nodes).unwrap()
    }

    #[test]
    fn only_a_graph_that_falls_apart_gets_new_edges() {
        let ring = graph((0..8).map(|node| [node, (node + 1) % 8]), 8);
        assert!(Survivors::of(&ring, &[1, 2]).unwrap().added.is_empty());
        assert_eq!(
            Survivors::of(&ring, &[1, 5]).unwrap().added,
            [[0, 2], [4, 6]]
        );
        let star = graph((1..4).map(|leaf| [0, leaf]), 4);
        assert_eq!(Survivors::of(&star, &[0]).unwrap().added, [[1, 2], [2, 3]]);
    }

    #[test]
    fn a_further_loss_keeps_every_edge_between_the_living() {
        let tree = graph((1..7).map(|node| [(node * 5 + 2) % node, node]), 7);
        let without = |set: usize| {
            let lost: Vec<usize> = (0..7).filter(|rank| set >> rank & 1 == 1).collect();
            Survivors::of(&tree, &lost).unwrap()
        };
        for (set, next) in (0..128).flat_map(|set| (0..7).map(move |next| (set, next))) {
            if set | 1 << next == 127 {
                continue;
            }
            let (before, after) = (without(set), without(set | 1 << next));
            for &rank in &after.ranks {
                let mut old = before.neighbours(rank).filter(|&(peer, _)| peer != next);
                assert!(old.all(|(peer, _)| after.neighbours(rank).any(|new| new.0 == peer)));
            }
        }
    }
}
