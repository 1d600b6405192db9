//! One player's curvature in the preconditioned variables.

use std::ops::Range;

use super::Preconditioner;
use super::probe::{Probe, linear_length};
use crate::error::Result;
use crate::methods::vector::{add_scaled, norm, random_direction};
use crate::network::Team;
use crate::random;
use crate::real::Real;

pub(super) struct Curvature<'a, 'n, S: Real> {
    pub probe: Probe<'a, 'n, S>,
    /// P as far as it is built. Call [`fit_length`](Self::fit_length) after each change.
    pub p: Preconditioner<S>,
    /// The player's entries.
    pub block: Range<usize>,
    /// Of a probe, in the preconditioned variables.
    pub length: f64,
    /// Whether probes go no further than the operator is linear.
    pub is_local: bool,
}

impl<S: Real> Curvature<'_, '_, S> {
    pub fn team(&mut self) -> &mut Team {
        self.probe.node.peers.team
    }

    /// Makes a probe a small share of z or of a Newton step, so that it has no units. The share
    /// balances rounding against the error of a central difference.
    pub fn fit_length(&mut self) -> Result<()> {
        let [point, slope] = self.probe.centre()?;
        self.p.invert(point);
        self.p.transpose(slope);
        let size = norm(point).max(norm(slope));
        let size = self.team().max(size)?;
        self.length = S::epsilon().wide().powf(0.25) * if size > 0.0 { size } else { 1.0 };
        if self.is_local {
            let random = &mut random::stream(0, "length", &[]);
            let direction = random_direction(random, self.probe.z.len());
            self.length = linear_length(self.length, &direction, |length, vector| {
                self.jacobian_times(length, vector)
            })?;
        }
        Ok(())
    }

    /// This node's (A + B Bᵀ) `direction`, for the Jacobian [A, B; −Bᵀ, C] whose first rows are
    /// the player's. The second term is the curvature that the other player's reply brings. Since
    /// each node adds its own B Bᵀ, no node's operator is steep in the nodes' mean of this.
    pub fn times(&mut self, direction: &[S]) -> Result<Vec<S>> {
        let mut image = vec![S::zero(); self.probe.z.len()];
        image[self.block.clone()].copy_from_slice(direction);
        self.jacobian_times(self.length, &mut image)?;
        let mut product = image[self.block.clone()].to_vec();
        image[self.block.clone()].fill(S::zero());
        self.jacobian_times(self.length, &mut image)?;
        add_scaled(&mut product, -1.0, &image[self.block.clone()]);
        Ok(product)
    }

    /// Replaces `vector` by Pᵀ J P `vector`, from a probe of this `length`.
    fn jacobian_times(&mut self, length: f64, vector: &mut [S]) -> Result<()> {
        let factor = length / norm(vector);
        if factor.is_infinite() {
            return Ok(());
        }
        self.p.apply(vector);
        vector.iter_mut().for_each(|value| *value *= S::of(factor));
        self.probe.central(vector, &[])?;
        let width = S::of(2.0 * factor);
        vector.iter_mut().for_each(|value| *value /= width);
        self.p.transpose(vector);
        Ok(())
    }
}
