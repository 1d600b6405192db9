//! An inner solver with its α, which warns if it keeps missing its tolerance.

use super::anderson::Anderson;
use super::repeated::Repeated;
use super::{InnerSolver, Proximal};
use crate::blocks::Blocks;
use crate::error::Result;
use crate::methods::preconditioner::EntryScales;
use crate::methods::settings::InnerKind;
use crate::methods::step_rule::{Context, StepRule};
use crate::methods::step_size::show;
use crate::methods::vector::{by_block, combine, keep};
use crate::methods::{Effort, Node};
use crate::operator::State;
use crate::real::Real;

/// About so many unsolved rounds bring a warning.
const PATIENCE: f64 = 10.0;

pub(in crate::methods) struct Resolvent<S: Real> {
    pub alpha: Blocks<f64>,
    /// Where α adapts, the one above is only the unit of s, and this multiplies it.
    pub factor: Blocks<f64>,
    pub scales: EntryScales<S>,
    solver: Box<dyn InnerSolver<S>>,
    /// Rises with each round that was not solved, and sinks slowly with the others.
    unsolved: f64,
    /// How much of that deserves a warning; `None` once it has been given.
    patience: Option<f64>,
}

impl<S: Real> Resolvent<S> {
    /// With the `context`'s inner solver. Anderson's method finds its own η from 1/L, and not by
    /// the `rule`.
    pub fn new(alpha: Blocks<f64>, rule: Box<dyn StepRule<S>>, mut context: Context<S>) -> Self {
        let scales = context.take_scales();
        let (solver, scales): (Box<dyn InnerSolver<S>>, _) = match context.inner.method {
            InnerKind::Anderson => (
                Box::new(Anderson::new(&context, &scales)),
                EntryScales::new(scales.weights, context.z.len()),
            ),
            _ => (
                Box::new(Repeated::new(&context, &scales, rule)),
                EntryScales::Even,
            ),
        };
        Self {
            alpha,
            factor: Blocks::both(1.0),
            scales,
            solver,
            unsolved: 0.0,
            patience: Some(PATIENCE),
        }
    }

    /// Waits `factor` times as long before the warning.
    pub fn warn_later(&mut self, factor: u64) {
        self.patience = Some(PATIENCE * factor as f64);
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
            alpha: combine(self.alpha, self.factor, |unit, factor| unit * factor),
            scales: &self.scales,
        };
        let solved = self.solver.solve(node, proximal, u, scratch)?;
        self.unsolved = f64::max(0.0, self.unsolved + if solved { -0.1 } else { 1.0 });
        Ok(solved)
    }

    pub fn fixed_steps(&self) -> Option<u64> {
        self.solver.fixed_steps()
    }

    /// The factors at which α would follow the steps as they are now.
    pub fn next_factors(&self, dimensions: Blocks<usize>) -> [f64; 2] {
        let steps = self.fixed_steps().unwrap_or(1);
        let Blocks { x, y } =
            (self.solver.gains(dimensions)).map(|gain| gain.alpha(steps, true, 1.0));
        [x / self.alpha.x, y / self.alpha.y]
    }

    pub fn pass_over(&mut self, node: &mut Node<S>, steps: u64, u: &[S]) {
        self.solver.pass_over(node, steps, u);
    }

    pub fn effort(&self) -> Effort {
        self.solver.effort()
    }

    /// The root of each entry's step at a large α, if the solver keeps 1/L up to date.
    pub fn roots(&self, dimensions: Blocks<usize>) -> Option<Vec<S>> {
        let blocks = by_block(dimensions, self.solver.inverse_lipschitz()?);
        let mut steps = vec![S::one(); dimensions.total()];
        self.scales.write_steps(&mut steps);
        for (block, inverse) in blocks {
            let steps = steps[block].iter_mut();
            steps.for_each(|step| *step = (S::of(inverse) * *step).sqrt());
        }
        Some(steps)
    }

    pub fn found_step(&self) -> Option<String> {
        self.solver.adapted_size().map(show)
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
        let solver = self.solver.describe(self.alpha);
        match self.factor == Blocks::both(1.0) {
            true => format!("alpha {}, {solver}", show(self.alpha)),
            false => format!("alpha that follows the steps, {solver}"),
        }
    }
}
