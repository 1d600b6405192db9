//! The resolvent, the u with r ∈ u + α (B_n + R_n)(u), and the inner solvers that find it.

mod anderson;
mod history;
mod repeated;
mod resolvent;
mod stepper;

pub(super) use history::history_bytes;
pub(super) use resolvent::Resolvent;
pub(super) use stepper::{Field, Stepper, advance};

use super::preconditioner::EntryScales;
use super::{Effort, Gain, Node};
use crate::blocks::Blocks;
use crate::error::Result;
use crate::operator::State;
use crate::real::Real;

/// The resolvent that one round needs.
#[derive(Clone, Copy)]
pub(super) struct Proximal<'a, S> {
    /// r.
    pub centre: &'a [S],
    pub alpha: Blocks<f64>,
    /// Even for all solvers but Anderson's, which needs weights.
    pub scales: &'a EntryScales<S>,
}

pub(super) trait InnerSolver<S: Real> {
    /// Whether a solve starts at the mixed point z − d, and not at the last resolvent.
    fn starts_mixed(&self) -> bool;

    /// Moves `u` from that start to the resolvent. Returns false if the steps ran out before the
    /// tolerance was met. `scratch` is as long as `u`.
    fn solve(
        &mut self,
        node: &mut Node<S>,
        proximal: Proximal<S>,
        u: &mut [S],
        scratch: &mut [S],
    ) -> Result<bool>;

    /// How each player's fixed steps answer a gradient.
    fn gains(&self, _dimensions: Blocks<usize>) -> Blocks<Gain> {
        Blocks::default()
    }

    /// The steps of a solve, if it takes that many however far it has come.
    fn fixed_steps(&self) -> Option<u64> {
        None
    }

    /// Counts so many fixed steps as taken, without moving `u`. The next solve leaves out those
    /// that do not make up a whole solve.
    fn pass_over(&mut self, _node: &mut Node<S>, _steps: u64, _u: &[S]) {}

    fn effort(&self) -> Effort;

    /// 1/L for each player, if the solver keeps it up to date.
    fn inverse_lipschitz(&self) -> Option<Blocks<f64>> {
        None
    }

    /// The usual η by now, if it changes at each step.
    fn adapted_size(&self) -> Option<Blocks<f64>> {
        None
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>);

    fn describe(&self, alpha: Blocks<f64>) -> String;
}
