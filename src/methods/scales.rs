//! Estimates the operator's Lipschitz constants at start-up, from differences of its values.

use std::ops::Range;

use super::entry_scales::EntryScales;
use super::response::linear_length;
use super::simplex_steps::{self, simplices};
use super::vector::{add_scaled, by_block, dot, norm};
use super::{Effort, Node};
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::constraints::Kind;
use crate::error::{Error, Result};
use crate::random::{self, Rng, Stream};
use crate::real::Real;

const SWEEPS: usize = 16;
const PROBES: usize = 6;
/// Sweeps end once none changes a step by more than this factor, which noise alone can do.
const SETTLED: f64 = 2.5;
const POWER_STEPS: usize = 12;
/// The length of a probe in scaled variables, and its share of a problem that is smaller than 1:
/// well above rounding, and short enough to be local.
const PROBE_LENGTH: f64 = 1e-2;

/// Steps w_i = `reach` / weight_i² such that every node's operator is about 1-Lipschitz in the
/// variables z_i/√w_i. The same on all nodes.
pub(super) struct Scales<S> {
    /// 1/L for each player.
    pub reach: Blocks<f64>,
    /// Empty if the entries of each player share a scale.
    weights: Vec<S>,
    pub effort: Effort,
}

/// Whether the entries of one player may get different scales.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Detail {
    Blocks,
    Entries,
    /// The same, with probes that go no further than the operator is linear. Near an answer, a
    /// longer one can wake a loss that lies dormant there, and would make all steps tiny.
    LocalEntries,
}

/// What [`Scales::estimate`] fails with on all nodes, where the operator is not finite.
pub(super) fn not_finite() -> Error {
    Error::input(
        "the operator is not finite near the starting point, so no step size can be estimated; \
         rescale the data, or give solver.alpha and solver.inner.step",
    )
}

impl<S: Real> Scales<S> {
    pub fn given(reach: Blocks<f64>) -> Self {
        Self {
            reach,
            weights: Vec::new(),
            effort: Effort::default(),
        }
    }

    /// Equilibrates the rows of the Jacobian at `z`, then finds its norm by power iteration,
    /// which works because it is a Hessian up to signs. All nodes call this together.
    pub fn estimate(node: &mut Node<S>, z: &[S], detail: Detail) -> Result<Self> {
        let mut probe = Probe::new(z, node.peers.team.rank());
        let on_simplices: usize = simplices(node).iter().map(Range::len).sum();
        let spreads = detail != Detail::Blocks && on_simplices > 0;
        if spreads && on_simplices < z.len() {
            probe.settle(node, detail)?;
        }
        if spreads {
            probe.evaluations += simplex_steps::spread(node, z, &mut probe.root)?;
        }
        Self::finish(probe, node, detail)
    }

    /// The same near an answer, given the `roots` that [`simplex_steps::spread`] has found.
    pub fn from_spread(node: &mut Node<S>, z: &[S], roots: Vec<S>) -> Result<Self> {
        let mut probe = Probe::new(z, node.peers.team.rank());
        probe.root = roots;
        Self::finish(probe, node, Detail::LocalEntries)
    }

    fn finish(mut probe: Probe<S>, node: &mut Node<S>, detail: Detail) -> Result<Self> {
        let dimensions = node.operator.dimensions();
        probe.settle(node, detail)?;
        let lipschitz = probe.lipschitz(node)?;
        let lipschitz = node.peers.team.max(lipschitz)?;
        let mut weights = probe.root;
        let steps = by_block(dimensions, Blocks::both(())).map(|(block, ())| {
            let block = &mut weights[block];
            let top = block.iter().copied().reduce(S::max).unwrap_or(S::one());
            block.iter_mut().for_each(|root| *root = top / *root);
            top.wide().powi(2) / if lipschitz > 0.0 { lipschitz } else { 1.0 }
        });
        Ok(Self {
            reach: steps.into(),
            weights: if detail != Detail::Blocks {
                weights
            } else {
                Vec::new()
            },
            effort: Effort {
                steps: 0,
                evaluations: probe.evaluations,
            },
        })
    }

    /// Each √w_i.
    pub fn roots(&self, dimensions: Blocks<usize>) -> Vec<S> {
        let mut roots = self.weights.clone();
        for (block, reach) in by_block(dimensions, self.reach.map(f64::sqrt)) {
            let weights = roots[block].iter_mut();
            weights.for_each(|weight| *weight = S::of(reach) / *weight);
        }
        roots
    }

    /// A weight for each of the `entries`.
    pub fn into_entry_scales(mut self, entries: usize) -> EntryScales<S> {
        self.weights.resize(entries, S::one());
        EntryScales::new(self.weights)
    }
}

struct Probe<'a, S> {
    z: &'a [S],
    /// √w.
    root: Vec<S>,
    length: f64,
    /// A direction in scaled variables, and after `apply` its image.
    direction: Buffer<S>,
    points: [Buffer<S>; 2],
    random: Stream,
    evaluations: u64,
}

impl<'a, S: Real> Probe<'a, S> {
    fn new(z: &'a [S], rank: usize) -> Self {
        Self {
            z,
            root: vec![S::one(); z.len()],
            length: PROBE_LENGTH.max(norm(z) * S::epsilon().wide().sqrt()),
            direction: Buffer::zeros(z.len()),
            points: [Buffer::zeros(z.len()), Buffer::zeros(z.len())],
            random: random::stream(0, "scales", &[rank as u64]),
            evaluations: 0,
        }
    }

    fn settle(&mut self, node: &mut Node<S>, detail: Detail) -> Result<()> {
        let is_local = detail == Detail::LocalEntries;
        if is_local {
            self.fit_length(node, true)?;
        }
        for _ in 0..SWEEPS {
            let change = self.equilibrate(node, detail)?;
            self.fit_length(node, is_local)?;
            if change < SETTLED {
                break;
            }
        }
        Ok(())
    }

    /// The problem's size is that of z or of a Newton step.
    fn fit_length(&mut self, node: &mut Node<S>, is_local: bool) -> Result<()> {
        let [point, slope] = &mut self.points;
        node.operator.evaluate_exactly(self.z, slope)?;
        self.evaluations += 1;
        for (i, &root) in self.root.iter().enumerate() {
            (point[i], slope[i]) = (self.z[i] / root, slope[i] * root);
        }
        let size = norm(point).max(norm(slope));
        if size.is_normal() {
            self.length = (PROBE_LENGTH * size.min(1.0)).max(size * S::epsilon().wide().sqrt());
        }
        if is_local {
            self.draw();
            let direction = self.direction.to_vec();
            self.length = linear_length(self.length, |length| {
                self.length = length;
                self.direction.copy_from_slice(&direction);
                self.apply(node).map(|()| self.direction.to_vec())
            })?;
        }
        Ok(())
    }

    fn draw(&mut self) {
        for value in &mut self.direction {
            *value = S::of(if self.random.random() { 1.0 } else { -1.0 });
        }
    }

    /// Replaces the direction by the scaled Jacobian times its unit vector. Only feasible points
    /// are evaluated, as the operator need not be defined elsewhere.
    fn apply(&mut self, node: &mut Node<S>) -> Result<()> {
        let length = self.length / norm(&self.direction);
        for (point, sign) in self.points.iter_mut().zip([1.0, -1.0]) {
            for (i, point) in point.iter_mut().enumerate() {
                *point = self.z[i] + S::of(sign * length) * self.root[i] * self.direction[i];
            }
        }
        for (step, &root) in self.direction.iter_mut().zip(&self.root) {
            *step = root * root;
        }
        for point in &mut self.points {
            node.constraints
                .project_by(point, node.split(), &self.direction);
        }
        let [ahead, behind] = &mut self.points;
        let moves = (0..ahead.len()).map(|i| (ahead[i] - behind[i]) / self.root[i]);
        let moved = moves.map(|step| step.wide().powi(2)).sum::<f64>().sqrt();
        node.operator.evaluate_exactly(ahead, &mut self.direction)?;
        node.operator.evaluate_exactly(behind, ahead)?;
        self.evaluations += 2;
        let inverse = S::of(if moved > 0.0 { 1.0 / moved } else { 0.0 });
        for (i, image) in self.direction.iter_mut().enumerate() {
            *image = (*image - ahead[i]) * self.root[i] * inverse;
        }
        // The projection takes away what is at right angles to a simplex.
        for block in simplices(node) {
            let (image, normal) = (&mut self.direction[block.clone()], &self.root[block]);
            add_scaled(image, -dot(image, normal) / dot(normal, normal), normal);
        }
        Ok(())
    }

    /// Divides each w_i by the norm of its row, which random signs estimate. Returns the largest
    /// factor by which one changed.
    fn equilibrate(&mut self, node: &mut Node<S>, detail: Detail) -> Result<f64> {
        let mut squares = Buffer::<S>::zeros(self.z.len());
        let share = S::of(self.z.len() as f64 / PROBES as f64);
        for _ in 0..PROBES {
            self.draw();
            self.apply(node)?;
            for (square, &image) in squares.iter_mut().zip(&self.direction) {
                *square += share * image * image;
            }
        }
        node.peers.team.mean(&mut squares)?;
        if squares.iter().any(|square| !square.is_finite()) {
            return Err(not_finite());
        }
        let (mut largest, even) = (1.0f64, node.operator.is_whitened());
        let blocks = by_block(node.operator.dimensions(), node.constraints.sets());
        for ((block, set), is_even) in blocks.into_iter().zip([even.x, even.y]) {
            let together = detail == Detail::Blocks || is_even || set.kind == Kind::Simplex;
            let change = self.rescale(block.clone(), &squares[block], together);
            largest = largest.max(change);
        }
        Ok(largest)
    }

    fn rescale(&mut self, block: Range<usize>, squares: &[S], together: bool) -> f64 {
        let mean = squares.iter().map(|s| s.wide()).sum::<f64>() / squares.len() as f64;
        let mut largest = 1.0f64;
        for (root, square) in self.root[block].iter_mut().zip(squares) {
            let row = if together { mean } else { square.wide() }.sqrt();
            // A row of zeros says nothing about its scale.
            if row > 0.0 {
                *root /= S::of(row.sqrt());
                largest = largest.max(row).max(1.0 / row);
            }
        }
        largest
    }

    fn lipschitz(&mut self, node: &mut Node<S>) -> Result<f64> {
        self.draw();
        let mut largest = 0.0f64;
        for _ in 0..POWER_STEPS {
            self.apply(node)?;
            let stretch = norm(&self.direction);
            if !stretch.is_normal() {
                break;
            }
            largest = largest.max(stretch);
            let y = &mut self.direction[node.split()..];
            y.iter_mut().for_each(|value| *value = -*value);
        }
        Ok(largest)
    }
}
