//! The diagonal scaling: each player's Lipschitz constant, and each entry's weight.

use std::ops::Range;

use super::probe::{Probe, linear_length};
use super::simplex_steps::{self, simplices};
use crate::blocks::Blocks;
use crate::constraints::Kind;
use crate::error::{Error, Result};
use crate::methods::vector::{add_scaled, dot, norm};
use crate::methods::{Effort, Node};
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

/// Steps w_i = 1/(L · weight_i²) such that every node's operator is about 1-Lipschitz in the
/// variables z_i/√w_i. The same on all nodes.
#[derive(Default)]
pub(in crate::methods) struct Scales<S> {
    pub inverse_lipschitz: Blocks<f64>,
    /// Empty if the entries of each player share a scale.
    pub weights: Vec<S>,
    pub effort: Effort,
}

/// Whether the entries of one player may get different scales.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::methods) enum Detail {
    Players,
    Entries,
    /// The same, with probes that go no further than the operator is linear. Near an answer, a
    /// longer one can reach a loss that is flat there, and would make all steps tiny.
    LocalEntries,
}

/// The error of a run that has no scales at its start.
pub(in crate::methods) fn not_finite() -> Error {
    Error::input(
        "the operator is not finite near the starting point, so no step size can be estimated; \
         rescale the data, or give solver.alpha and solver.inner.step",
    )
}

impl<S: Real> Scales<S> {
    /// The scales at `z`, unless the operator is not finite nearby. All nodes call this together.
    pub fn estimate(node: &mut Node<S>, z: &[S], detail: Detail) -> Result<Option<Self>> {
        let on_simplices: usize = simplices(node).iter().map(Range::len).sum();
        let mut scaling = Equilibration::new(node, z, detail);
        if detail != Detail::Players && on_simplices > 0 {
            if on_simplices < z.len() && !scaling.settle()? {
                return Ok(None);
            }
            simplex_steps::spread(&mut scaling.probe, &mut scaling.roots)?;
        }
        scaling.finish()
    }

    /// √w_i, where x has `split` entries.
    pub(super) fn root(&self, split: usize, i: usize) -> S {
        let Blocks { x, y } = self.inverse_lipschitz;
        S::of(if i < split { x } else { y }.sqrt()) / self.weights[i]
    }
}

/// Ruiz's method, with the norms of the Jacobian's rows estimated from random signs.
pub(super) struct Equilibration<'a, 'n, S: Real> {
    pub probe: Probe<'a, 'n, S>,
    /// √w.
    pub roots: Vec<S>,
    detail: Detail,
    length: f64,
    random: Stream,
}

impl<'a, 'n, S: Real> Equilibration<'a, 'n, S> {
    pub fn new(node: &'a mut Node<'n, S>, z: &'a [S], detail: Detail) -> Self {
        Self {
            random: random::stream(0, "scales", &[node.peers.team.rank() as u64]),
            probe: Probe::new(node, z),
            roots: vec![S::one(); z.len()],
            detail,
            length: PROBE_LENGTH.max(norm(z) * S::epsilon().wide().sqrt()),
        }
    }

    /// Equilibrates the rows, and then finds the scaled Jacobian's norm.
    pub fn finish(mut self) -> Result<Option<Scales<S>>> {
        if !self.settle()? {
            return Ok(None);
        }
        let lipschitz = self.lipschitz()?;
        let steps = self.probe.node.players().map(|(block, _)| {
            let block = &mut self.roots[block];
            let top = block.iter().copied().reduce(S::max).unwrap_or(S::one());
            block.iter_mut().for_each(|root| *root = top / *root);
            top.wide().powi(2) / if lipschitz > 0.0 { lipschitz } else { 1.0 }
        });
        let mut scales = Scales {
            inverse_lipschitz: steps.into(),
            ..Scales::default()
        };
        scales.effort.evaluations = self.probe.evaluations;
        if self.detail != Detail::Players {
            scales.weights = self.roots;
        }
        Ok(Some(scales))
    }

    /// Sweeps until the rows are even. Says whether they are finite.
    fn settle(&mut self) -> Result<bool> {
        if self.detail == Detail::LocalEntries {
            self.fit_length()?;
        }
        for _ in 0..SWEEPS {
            let squares = self.row_squares()?;
            if squares.iter().any(|square| !square.is_finite()) {
                return Ok(false);
            }
            let change = self.rescale(squares);
            self.fit_length()?;
            if change < SETTLED {
                break;
            }
        }
        Ok(true)
    }

    /// The problem's size is that of z or of a Newton step.
    fn fit_length(&mut self) -> Result<()> {
        let [point, slope] = self.probe.centre()?;
        for (i, &root) in self.roots.iter().enumerate() {
            (point[i], slope[i]) = (point[i] / root, slope[i] * root);
        }
        let size = norm(point).max(norm(slope));
        if size.is_normal() {
            self.length = (PROBE_LENGTH * size.min(1.0)).max(size * S::epsilon().wide().sqrt());
        }
        if self.detail == Detail::LocalEntries {
            self.length = linear_length(self.length, &self.signs(), |length, direction| {
                self.jacobian_times(length, direction)
            })?;
        }
        Ok(())
    }

    fn signs(&mut self) -> Vec<S> {
        let sign = |_| S::of(if self.random.random() { 1.0 } else { -1.0 });
        (0..self.roots.len()).map(sign).collect()
    }

    /// Replaces `direction` by the scaled Jacobian times its unit vector, from a probe of this
    /// `length`.
    fn jacobian_times(&mut self, length: f64, direction: &mut [S]) -> Result<()> {
        let factor = S::of(length / norm(direction));
        for (value, &root) in direction.iter_mut().zip(&self.roots) {
            *value *= factor * root;
        }
        let distance = self.probe.central(direction, &self.roots)?;
        let inverse = S::of(if distance > 0.0 { 1.0 / distance } else { 0.0 });
        for (value, &root) in direction.iter_mut().zip(&self.roots) {
            *value = *value * root * inverse;
        }
        // The projection takes away what is at right angles to a simplex.
        for block in simplices(self.probe.node) {
            let (image, normal) = (&mut direction[block.clone()], &self.roots[block]);
            add_scaled(image, -dot(image, normal) / dot(normal, normal), normal);
        }
        Ok(())
    }

    /// The nodes' mean of the rows' squared norms.
    fn row_squares(&mut self) -> Result<Vec<S>> {
        let mut squares = vec![S::zero(); self.roots.len()];
        let share = S::of(squares.len() as f64 / PROBES as f64);
        for _ in 0..PROBES {
            let mut image = self.signs();
            self.jacobian_times(self.length, &mut image)?;
            for (square, &image) in squares.iter_mut().zip(&image) {
                *square += share * image * image;
            }
        }
        self.probe.node.peers.team.mean(&mut squares)?;
        Ok(squares)
    }

    /// Divides each w_i by the norm of its row. Returns the largest factor by which one changed.
    fn rescale(&mut self, squares: Vec<S>) -> f64 {
        let (node, mut largest) = (&self.probe.node, 1.0f64);
        let Blocks { x, y } = node.operator.is_whitened();
        for ((block, set), is_whitened) in node.players().into_iter().zip([x, y]) {
            let is_shared =
                self.detail == Detail::Players || is_whitened || set.kind == Kind::Simplex;
            let squares = &squares[block.clone()];
            let mean = squares.iter().map(|s| s.wide()).sum::<f64>() / squares.len() as f64;
            for (root, square) in self.roots[block].iter_mut().zip(squares) {
                let row = if is_shared { mean } else { square.wide() }.sqrt();
                // A row of zeros says nothing about its scale.
                if row > 0.0 {
                    *root /= S::of(row.sqrt());
                    largest = largest.max(row).max(1.0 / row);
                }
            }
        }
        largest
    }

    /// The largest norm of a node's scaled Jacobian. Power iteration finds it, as the Jacobian is
    /// symmetric once y's sign is turned.
    fn lipschitz(&mut self) -> Result<f64> {
        let (mut direction, mut largest) = (self.signs(), 0.0f64);
        for _ in 0..POWER_STEPS {
            self.jacobian_times(self.length, &mut direction)?;
            let stretch = norm(&direction);
            if !stretch.is_normal() {
                break;
            }
            largest = largest.max(stretch);
            let y = &mut direction[self.probe.node.split()..];
            y.iter_mut().for_each(|value| *value = -*value);
        }
        self.probe.node.peers.team.max(largest)
    }
}
