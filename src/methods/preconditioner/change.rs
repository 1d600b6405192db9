//! Fits the preconditioner at a later point, and measures how much it has changed.

use super::Preconditioner;
use super::scales::{Detail, Equilibration, Scales};
use super::simplex_steps::{self, simplices};
use crate::error::Result;
use crate::methods::Node;
use crate::methods::vector::{norm, random_direction};
use crate::random;
use crate::real::Real;

/// A restart pays if the unit of some direction changes by more than this factor.
const CHANGED: f64 = 4.0;
const POWER_STEPS: usize = 8;

impl<S: Real> Preconditioner<S> {
    /// Becomes the preconditioner at `z`, if that differs enough from this one with the steps'
    /// `roots`. It then takes `z` into the new variables, and gives the scales there with the
    /// factor of the change. All nodes call this together.
    pub(in crate::methods) fn refit(
        &mut self,
        node: &mut Node<S>,
        z: &mut [S],
        roots: &[S],
    ) -> Result<Option<(Scales<S>, f64)>> {
        let Some(mut fitted) = Self::fit(node, z, Detail::LocalEntries)? else {
            return Ok(None);
        };
        fitted.invert(z);
        let scales = match simplices(node).len() {
            2 => self.scales_on_simplices(node, z, roots)?,
            _ => node.preconditioned(&mut fitted, |node| {
                Scales::estimate(node, z, Detail::LocalEntries)
            })?,
        };
        let Some(scales) = scales else {
            return Ok(None);
        };
        self.shape.evaluations += fitted.shape.evaluations + scales.effort.evaluations;
        let (old, new) = (|i| roots[i], |i| scales.root(node.split(), i));
        let change = largest_change([self, &mut fitted], [&old, &new], z.len());
        let change = node.peers.team.max(change)?;
        if change > CHANGED {
            fitted.shape.evaluations = self.shape.evaluations;
            *self = fitted;
        }
        Ok((change > CHANGED).then_some((scales, change)))
    }

    /// On two simplices, a few evaluations show whether the steps are still in proportion to the
    /// old `roots`. If they are, there are no new scales.
    fn scales_on_simplices(
        &mut self,
        node: &mut Node<S>,
        z: &[S],
        roots: &[S],
    ) -> Result<Option<Scales<S>>> {
        let blocks = simplices(node);
        let mut scaling = Equilibration::new(node, z, Detail::LocalEntries);
        simplex_steps::spread(&mut scaling.probe, &mut scaling.roots)?;
        self.shape.evaluations += std::mem::take(&mut scaling.probe.evaluations);
        let spreads = blocks.into_iter().map(|block| {
            let ratios = block.map(|i| (scaling.roots[i] / roots[i]).wide());
            ratios.clone().fold(0.0, f64::max) / ratios.fold(f64::MAX, f64::min)
        });
        let spread = spreads.fold(1.0, f64::max);
        match scaling.probe.node.peers.team.max(spread)? > CHANGED {
            true => scaling.finish(),
            false => Ok(None),
        }
    }
}

/// About the largest factor by which a direction's length differs between two preconditioners, each
/// with the `roots` of the steps of so many `entries`.
fn largest_change<S: Real>(
    both: [&mut Preconditioner<S>; 2],
    roots: [&dyn Fn(usize) -> S; 2],
    entries: usize,
) -> f64 {
    let (mut random, mut largest) = (random::stream(0, "refit", &[]), 1.0f64);
    for [from, to] in [[0, 1], [1, 0]] {
        let mut direction: Vec<S> = random_direction(&mut random, entries);
        for _ in 0..POWER_STEPS {
            let length = S::of(norm(&direction));
            (0..entries).for_each(|i| direction[i] *= roots[from](i) / length);
            both[from].apply(&mut direction);
            both[to].invert(&mut direction);
            (0..entries).for_each(|i| direction[i] /= roots[to](i));
            largest = largest.max(norm(&direction));
        }
    }
    largest
}
