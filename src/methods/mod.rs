//! DPPSP, the baselines and the inner solvers: the maths, with no I/O and no MPI types.

mod baselines;
mod bounds;
mod coarse;
mod dppsp;
mod exchange;
#[cfg(test)]
mod fixtures;
mod footprint;
mod inner;
mod preconditioner;
mod quantise;
mod refit;
mod schedule;
mod scratch;
mod settings;
mod step_rule;
mod step_size;
#[cfg(test)]
mod tests;
mod vector;

pub(crate) use bounds::AlphaBounds;
pub(crate) use exchange::Exchange;
pub(crate) use footprint::Load;
pub(crate) use preconditioner::{Preconditioner, Probe};
pub(crate) use refit::Refit;
pub(crate) use settings::{Kind, Settings};
pub use step_rule::Gain;
pub use step_size::least_alpha;
pub(crate) use vector::raise_zeros;

use std::ops::Range;

use self::baselines::{Forward, Local, dposg, malitsky_tam};
use crate::compute::Buffer;
use crate::constraints::{Constraints, Set};
use crate::error::Result;
use crate::network::Peers;
use crate::operator::{Operator, State};
use crate::real::Real;

/// What a method works with on one node.
pub(crate) struct Node<'a, S: Real> {
    pub operator: &'a mut dyn Operator<S>,
    pub constraints: &'a Constraints,
    pub peers: Peers<'a>,
}

impl<S: Real> Node<'_, S> {
    /// The length of x.
    fn split(&self) -> usize {
        self.operator.dimensions().x
    }

    /// Each player's entries of z, and its feasible set.
    pub fn players(&self) -> [(Range<usize>, Set); 2] {
        vector::by_block(self.operator.dimensions(), self.constraints.sets())
    }

    fn project(&self, z: &mut [S]) {
        self.project_by(z, &[]);
    }

    pub fn project_by(&self, z: &mut [S], steps: &[S]) {
        self.constraints.project_by(z, self.split(), steps);
    }

    /// Whether something `holds` on any node. All nodes call this and the next three together.
    pub fn on_any(&mut self, holds: bool) -> Result<bool> {
        Ok(self.peers.team.max(holds.into())? > 0.0)
    }

    fn is_stochastic(&mut self) -> Result<bool> {
        self.on_any(self.operator.is_stochastic())
    }

    /// The largest ρ of any node. An unknown one is infinite.
    fn weak_convexity(&mut self) -> Result<f64> {
        let rho = self.operator.weak_convexity().filter(|rho| !rho.is_nan());
        self.peers.team.max(rho.unwrap_or(f64::INFINITY))
    }

    /// Overwrites `mean` with the nodes' mean of their `own` vectors.
    pub fn mean_into(&mut self, own: &[S], mean: &mut [S]) -> Result<()> {
        mean.copy_from_slice(own);
        self.peers.team.mean(mean)
    }

    /// Does `work` on this node as it is in the variables of the `preconditioner`.
    pub fn preconditioned<T>(
        &mut self,
        preconditioner: &mut Preconditioner<S>,
        work: impl FnOnce(&mut Node<S>) -> T,
    ) -> T {
        let Peers { team, neighbours } = &mut self.peers;
        work(&mut Node {
            operator: &mut preconditioner.around(self.operator),
            constraints: self.constraints,
            peers: Peers { team, neighbours },
        })
    }

    fn codec(&self, settings: &Settings) -> exchange::Codec {
        exchange::Codec {
            compression: settings.compression,
            dimensions: self.operator.dimensions(),
        }
    }
}

/// The work that one node has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Effort {
    pub steps: u64,
    /// Calls of the operator, start-up included.
    pub evaluations: u64,
}

/// One node's part of an iterative method.
pub(crate) trait Method<S: Real> {
    /// One exchange with the neighbours, and the local work that goes with it.
    fn round(&mut self, node: &mut Node<S>) -> Result<()>;

    /// Readies an elastic node for an end. All living nodes call this together.
    fn settle(&mut self, _node: &mut Node<S>) -> Result<()> {
        Ok(())
    }

    /// Takes the earlier iterates out of the time average, if the method reports one.
    fn restart_average(&mut self) {}

    /// The feasible point to report.
    fn iterate(&self) -> &[S];

    fn effort(&self) -> Effort;

    /// Lists everything that a bit-exact resume needs. That includes what was estimated at the
    /// starting point, which a resumed run may no longer have.
    fn state<'a>(&'a mut self, state: &mut State<'a>);

    /// Something that the user should know, once.
    fn take_warning(&mut self) -> Option<String> {
        None
    }

    /// The inner step by now, if it is one that adapts during the run.
    fn found_step(&self) -> Option<String> {
        None
    }

    /// The root of each entry's inner step at a large α, for a method that a [`Refit`] can restart.
    fn roots(&self) -> Option<Vec<S>> {
        None
    }

    /// The method, with the step sizes in use.
    fn describe(&self) -> String;

    /// The iterate, and two buffers of its length that hold nothing between rounds.
    fn lend(&mut self) -> (&[S], [&mut [S]; 2]);

    /// Frees all but the iterate, which makes room for writing the solution.
    fn into_iterate(self: Box<Self>) -> Buffer<S>;
}

/// The configured method, at the projection of `start`. All nodes call this together.
pub(crate) fn build<S: Real>(
    settings: &Settings,
    mut start: Buffer<S>,
    node: &mut Node<S>,
) -> Result<Box<dyn Method<S>>> {
    node.project(&mut start);
    Ok(match settings.method {
        Kind::Dppsp => dppsp::build(settings, start, None, node)?,
        Kind::Gossip | Kind::Allreduce => Box::new(Local::new(settings, start, node)?),
        Kind::Dposg => Box::new(Forward::new(dposg::rule(), settings, start, node)?),
        Kind::MalitskyTam => Box::new(Forward::new(malitsky_tam::rule(), settings, start, node)?),
    })
}
