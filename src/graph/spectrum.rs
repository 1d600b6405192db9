//! The extreme eigenvalues of a graph's weighted Laplacian, which is I − W.

use nalgebra::DMatrix;

use super::adjacency::Adjacency;
use crate::random::{self, Rng};

/// Up to this many nodes, a dense decomposition is quick.
const DENSE_NODES: usize = 128;
/// The neighbour visits that one Lanczos iteration may spend in all.
const LANCZOS_WORK: usize = 600_000_000;

/// The smallest and largest eigenvalue on the vectors that sum to zero. Needs two nodes.
pub(super) fn extremes(graph: &Adjacency) -> [f64; 2] {
    solve(graph, |old, new| {
        close(old[0], new[0], 1e-8) && close(old[1], new[1], 1e-8)
    })
}

/// The largest eigenvalue alone, which takes fewer steps. Needs two nodes.
pub(super) fn largest(graph: &Adjacency) -> f64 {
    solve(graph, |old, new| close(old[1], new[1], 1e-7))[1]
}

fn close(old: f64, new: f64, tolerance: f64) -> bool {
    (old - new).abs() <= tolerance * new.abs()
}

fn solve(graph: &Adjacency, settled: impl Fn([f64; 2], [f64; 2]) -> bool) -> [f64; 2] {
    match graph.nodes() {
        ..=DENSE_NODES => dense(graph, |_| 1.0),
        _ => lanczos(graph, settled),
    }
}

/// The extremes with each row divided by its node's `mass`.
pub(super) fn dense(graph: &Adjacency, mass: impl Fn(usize) -> f64) -> [f64; 2] {
    let mut laplacian = DMatrix::<f64>::zeros(graph.nodes(), graph.nodes());
    for (from, to, weight) in graph.edges() {
        let symmetric = weight / (mass(from) * mass(to)).sqrt();
        laplacian[(from, to)] = -symmetric;
        laplacian[(to, from)] = -symmetric;
        laplacian[(from, from)] += weight / mass(from);
        laplacian[(to, to)] += weight / mass(to);
    }
    let mut values = laplacian.symmetric_eigenvalues();
    values.as_mut_slice().sort_by(f64::total_cmp);
    [values[1], values[graph.nodes() - 1]]
}

/// The Lanczos iteration on three vectors. Lost orthogonality only repeats eigenvalues that have
/// converged, so the extremes need no stored basis.
fn lanczos(graph: &Adjacency, settled: impl Fn([f64; 2], [f64; 2]) -> bool) -> [f64; 2] {
    let mut stream = random::stream(0, "lanczos", &[]);
    let mut current: Vec<f64> = (0..graph.nodes()).map(|_| stream.random()).collect();
    centre_and_normalise(&mut current);
    let mut next = vec![0.0; graph.nodes()];
    let mut matrix = Tridiagonal::default();
    let (mut beta, mut estimate, mut check_at) = (0.0, [f64::NAN; 2], 16);
    for step in 1..=LANCZOS_WORK / graph.size() {
        // `next` holds the previous vector, and becomes L current − β previous − α current.
        let mut alpha = 0.0;
        for (node, (entry, &mine)) in next.iter_mut().zip(&current).enumerate() {
            let neighbours = graph.neighbours(node).iter();
            let product: f64 = neighbours
                .map(|&(other, weight)| weight * (mine - current[other]))
                .sum();
            *entry = product - beta * *entry;
            alpha += *entry * mine;
        }
        for (entry, mine) in next.iter_mut().zip(&current) {
            *entry -= alpha * mine;
        }
        matrix.0.push((alpha, beta));
        beta = centre_and_normalise(&mut next);
        if beta <= 1e-12 * alpha.abs() {
            break;
        }
        std::mem::swap(&mut current, &mut next);
        if step == check_at {
            let old = std::mem::replace(&mut estimate, matrix.extremes());
            if settled(old, estimate) {
                break;
            }
            check_at += 16.max(step / 4);
        }
    }
    matrix.extremes()
}

/// Removes the constant part, whose eigenvalue is 0, and returns the length that was left.
fn centre_and_normalise(vector: &mut [f64]) -> f64 {
    let mean = vector.iter().sum::<f64>() / vector.len() as f64;
    let squares = vector.iter().map(|entry| (entry - mean).powi(2));
    let length = squares.sum::<f64>().sqrt();
    let scale = length.recip();
    for entry in vector {
        *entry = (*entry - mean) * scale;
    }
    length
}

/// A symmetric matrix: each row's diagonal entry, and the entry to the left of that.
#[derive(Default)]
struct Tridiagonal(Vec<(f64, f64)>);

impl Tridiagonal {
    fn extremes(&self) -> [f64; 2] {
        [self.eigenvalue(0), self.eigenvalue(self.0.len() - 1)]
    }

    /// The eigenvalue with `index` others below it, by bisection.
    fn eigenvalue(&self, index: usize) -> f64 {
        let entries = self.0.iter().map(|&(alpha, beta)| alpha.max(beta));
        let (mut low, mut high) = (0.0, 3.0 * entries.fold(0.0, f64::max));
        for _ in 0..80 {
            let middle = 0.5 * (low + high);
            match self.count_below(middle) > index {
                true => high = middle,
                false => low = middle,
            }
        }
        high
    }

    /// By Sylvester's law of inertia, the number of negative pivots of the shifted matrix.
    fn count_below(&self, shift: f64) -> usize {
        let pivots = self.0.iter().scan(1.0, |pivot: &mut f64, &(alpha, beta)| {
            *pivot = alpha - shift - beta * beta / *pivot;
            Some(*pivot)
        });
        pivots.filter(|&pivot| pivot < 0.0).count()
    }
}
