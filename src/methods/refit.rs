//! When to fit the preconditioner again: a slow run restarts with a new one, if the old one no
//! longer suits the point that it has reached.

use bytemuck::{Pod, Zeroable};

use super::{Method, Node, Preconditioner, Settings, dppsp};
use crate::compute::Buffer;
use crate::error::Result;
use crate::real::Real;

/// The fewest rounds between two looks, and the least share of the run.
const INTERVAL: u64 = 32;
const SHARE: u64 = 8;
/// A run is slow if its residual takes more rounds than this to fall tenfold.
const ROUNDS_FOR_A_DIGIT: f64 = 50.0;

/// When to look next, and what the last look found. It is the same on all nodes.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Refit {
    due: u64,
    round: u64,
    residual: f64,
}

impl Refit {
    pub fn is_due(&self, round: u64) -> bool {
        round >= self.due
    }

    /// Gives the method to go on with, and whether it is a new one with a new `preconditioner`. The
    /// `node` is not preconditioned. All nodes call this together.
    pub fn look<S: Real>(
        &mut self,
        round: u64,
        settings: &Settings,
        node: &mut Node<S>,
        preconditioner: &mut Preconditioner<S>,
        mut method: Box<dyn Method<S>>,
    ) -> Result<(Box<dyn Method<S>>, bool)> {
        let (local, [mean, slope]) = method.lend();
        node.mean_into(local, mean)?;
        preconditioner.apply(mean);
        node.operator.evaluate_exactly(mean, slope)?;
        node.peers.team.mean(slope)?;
        let residual = node.constraints.residual(mean, node.split(), slope);
        let residual = node.peers.team.max(residual)?;
        let digits = (round - self.round) as f64 / ROUNDS_FOR_A_DIGIT;
        let is_slow = self.due > 0 && residual > self.residual * 0.1f64.powf(digits);
        let due = round + INTERVAL.max(round / SHARE);
        *self = Self {
            due,
            round,
            residual,
        };
        if !is_slow {
            return Ok((method, false));
        }

        let mut z = Buffer::copy_of(mean);
        node.project(&mut z);
        let roots = method.roots().unwrap_or_default();
        let Some((mut scales, change)) = preconditioner.refit(node, &mut z, &roots)? else {
            self.due = 2 * round;
            return Ok((method, false));
        };
        if node.peers.team.speaks() {
            tracing::debug!("round {round}: a new preconditioner, {change:.1e} times off the old");
        }
        scales.effort = method.effort();
        drop((method, roots));
        let restart = |node: &mut Node<S>| dppsp::build(settings, z, Some(scales), node);
        Ok((node.preconditioned(preconditioner, restart)?, true))
    }
}
