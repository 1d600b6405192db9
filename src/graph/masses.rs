//! Mixing among nodes that count unequally in the objective.
//!
//! A node keeps its own gradients and steps. Its mass m_n only decides how far it gives way:
//!
//! ```text
//! d_n = Σ_m c_nm (z_n − z_m) / m_n        c_nm = x_n w_nm x_m        where x_n (W x)_n = m_n
//! ```
//!
//! c is symmetric, so Σ m_n s_n = 0, and a fixed point has Σ m_n B_n = 0. On a complete graph a
//! node moves to about the weighted mean. W ≻ 0 keeps the eigenvalues of this mixing positive too.

use super::adjacency::Adjacency;
use super::{Survivors, spectrum};

/// Of Sinkhorn's iteration for x. Near the end, each at least halves the error.
const ITERATIONS: usize = 80;

/// Each rank's mass. Their mean is 1.
#[derive(Clone)]
pub(crate) struct Masses(Vec<f64>);

impl Masses {
    /// From positive `weights` in any unit. There are none if those are all the same.
    pub fn new(weights: &[f64]) -> Option<Self> {
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        let are_equal = weights.iter().all(|&weight| weight == weights[0]);
        (!are_equal).then(|| Self(weights.iter().map(|weight| weight / mean).collect()))
    }

    pub fn of(&self, rank: usize) -> f64 {
        self.0[rank]
    }

    /// The ranks next to `rank`, with c.
    pub fn neighbours(&self, survivors: &Survivors, rank: usize) -> Vec<(usize, f64)> {
        let (graph, _) = self.reweighed(survivors);
        let edges = graph.neighbours(survivors.ranks.partition_point(|&other| other < rank));
        Vec::from_iter(edges.iter().map(|&(place, c)| (survivors.ranks[place], c)))
    }

    /// The spectral gap of this mixing. It needs two nodes.
    pub fn gap(&self, survivors: &Survivors) -> f64 {
        let (graph, masses) = self.reweighed(survivors);
        spectrum::dense(&graph, |node| masses[node])[0].max(0.0)
    }

    fn reweighed(&self, survivors: &Survivors) -> (Adjacency, Vec<f64>) {
        let masses = Vec::from_iter(survivors.ranks.iter().map(|&rank| self.0[rank]));
        let mut graph = survivors.mixing.graph.clone();
        let mut x = masses.clone();
        for _ in 0..ITERATIONS {
            x = Vec::from_iter(x.iter().enumerate().map(|(node, own)| {
                let pulls = graph.neighbours(node).iter();
                let mixed = own + pulls.map(|&(m, w)| w * (x[m] - own)).sum::<f64>();
                (own * masses[node] / mixed).sqrt()
            }));
        }
        graph.reweigh(|n, m, w| w * (x[n] * x[m]));
        (graph, masses)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Mixing;
    use crate::random::{self, Rng};

    #[test]
    fn any_masses_on_any_graph_mix_symmetrically_and_never_overshoot() {
        let random = &mut random::stream(0, "masses", &[]);
        for _ in 0..200 {
            let nodes = random.random_range(2..12);
            let names = Vec::from_iter((0..nodes).map(|node: usize| node.to_string()));
            let ends = (1..nodes).chain(random.random_range(1..=nodes)..nodes);
            let edges = Vec::from_iter(ends.map(|node| [random.random_range(0..node), node]));
            let survivors = Survivors::all(&Mixing::of_edges(&names, &edges, nodes).unwrap());
            let weights = Vec::from_iter((0..nodes).map(|_| 1e4f64.powf(random.random())));
            let (graph, masses) = Masses::new(&weights).unwrap().reweighed(&survivors);
            for (n, m, c) in graph.edges() {
                assert!(graph.neighbours(m).contains(&(n, c)));
            }
            let [gap, largest] = spectrum::dense(&graph, |node| masses[node]);
            assert!(gap > 0.0 && largest < 1.0, "{weights:?} on {edges:?}");
        }
    }
}
