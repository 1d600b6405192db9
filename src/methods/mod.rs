//! DPPSP, the baselines and the inner solvers: the maths, with no I/O and no MPI types.

mod baselines;
mod bounds;
mod coarse;
mod dppsp;
mod entry_scales;
mod exchange;
#[cfg(test)]
mod fixtures;
mod footprint;
mod inner;
mod metric;
mod quantise;
mod refit;
mod response;
mod room;
mod scales;
mod schedule;
mod settings;
mod simplex_steps;
mod step_size;
#[cfg(test)]
mod tests;
mod vector;

pub(crate) use bounds::AlphaBounds;
pub(crate) use exchange::Exchange;
pub(crate) use metric::Metric;
pub(crate) use refit::Refit;
pub(crate) use response::Response;
pub(crate) use settings::{Kind, Settings};

use self::baselines::{Forward, Local, dposg, malitsky_tam};
use crate::compute::Buffer;
use crate::constraints::Constraints;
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

    fn project(&self, z: &mut [S]) {
        self.constraints.project(z, self.split());
    }

    /// Does `work` on this node as it is in the variables of the `metric`.
    pub fn in_metric<T>(
        &mut self,
        metric: &mut Metric<S>,
        work: impl FnOnce(&mut Node<S>) -> T,
    ) -> T {
        let Peers { team, neighbours } = &mut self.peers;
        work(&mut Node {
            operator: &mut metric.around(self.operator),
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

    /// Makes a time average forget the iterates so far.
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
        Kind::Dppsp => dppsp::build(settings, start, node)?,
        Kind::Gossip | Kind::Allreduce => Box::new(Local::new(settings, start, node)?),
        Kind::Dposg => Box::new(Forward::new(dposg::rule(), settings, start, node)?),
        Kind::MalitskyTam => Box::new(Forward::new(malitsky_tam::rule(), settings, start, node)?),
    })
}
