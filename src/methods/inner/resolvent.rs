//! An inner solver with its α, and a watch on whether it keeps up.

use super::{InnerSolver, Pace, Proximal};
use crate::blocks::Blocks;
use crate::error::Result;
use crate::methods::entry_scales::EntryScales;
use crate::methods::step_size::show;
use crate::methods::vector::keep;
use crate::methods::{Effort, Node};
use crate::operator::State;
use crate::real::Real;

pub(in crate::methods) struct Resolvent<S: Real> {
    pub alpha: Blocks<f64>,
    pub scales: EntryScales<S>,
    solver: Box<dyn InnerSolver<S>>,
    /// Rises with each round that was not solved, and sinks slowly with the others.
    unsolved: f64,
    /// How much of that deserves a warning; `None` once it has been given.
    patience: Option<f64>,
}

impl<S: Real> Resolvent<S> {
    /// It warns after about `patience` unsolved rounds.
    pub fn new(
        alpha: Blocks<f64>,
        scales: EntryScales<S>,
        solver: Box<dyn InnerSolver<S>>,
        patience: u64,
    ) -> Self {
        Self {
            alpha,
            scales,
            solver,
            unsolved: 0.0,
            patience: Some(patience as f64),
        }
    }

    /// Whether a solve starts at the mixed point z − d, and not at the last resolvent.
    pub fn starts_mixed(&self) -> bool {
        self.solver.starts_mixed()
    }

    /// Moves `u` from that start to the resolvent at `centre`, and says whether it got there.
    pub fn solve(
        &mut self,
        node: &mut Node<S>,
        centre: &[S],
        u: &mut [S],
        scratch: &mut [S],
    ) -> Result<bool> {
        let proximal = Proximal {
            centre,
            alpha: self.alpha,
            scales: &self.scales,
        };
        let solved = self.solver.solve(node, proximal, u, scratch)?;
        self.unsolved = f64::max(0.0, self.unsolved + if solved { -0.1 } else { 1.0 });
        Ok(solved)
    }

    pub fn fixed_steps(&self) -> Option<u64> {
        self.solver.fixed_steps()
    }

    pub fn pass_over(&mut self, node: &mut Node<S>, steps: u64, u: &[S]) {
        self.solver.pass_over(node, steps, u);
    }

    pub fn effort(&self) -> Effort {
        self.solver.effort()
    }

    pub fn reach(&self) -> Option<Blocks<f64>> {
        self.solver.reach()
    }

    pub fn pace(&self) -> Option<&Pace> {
        self.solver.pace()
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        keep(state, ["alpha_x", "alpha_y"], &mut self.alpha);
        self.scales.state(state);
        self.solver.state(state);
    }

    pub fn take_warning(&mut self) -> Option<String> {
        self.patience
            .take_if(|patience| self.unsolved >= *patience)?;
        Some(format!(
            "the resolvent is not being solved: {} keep missing solver.inner.tolerance, which can \
             slow the run or stall it; raise solver.inner.steps or lower solver.alpha",
            self.solver.describe(self.alpha)
        ))
    }

    pub fn describe(&self) -> String {
        format!(
            "alpha {}, {}",
            show(self.alpha),
            self.solver.describe(self.alpha)
        )
    }
}
