//! The resolvent by repeated gradient, extragradient or Adam steps.

use super::{Field, InnerSolver, Proximal, Stepper};
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::preconditioner::Scales;
use crate::methods::step_rule::{Context, Round, StepRule};
use crate::methods::vector::{by_block, combine, keep};
use crate::methods::{Effort, Gain, Node};
use crate::operator::{Noise, State};
use crate::real::Real;

/// Moves within this many roundings of the iterate are noise.
const NOISE: f64 = 8.0;
/// A minibatch step is a tenth of 1/L, so this share of a batch's roughness in L keeps the step
/// below half of the batch's own limit.
const ROUGHNESS: f64 = 0.2;

pub(super) struct Repeated<S> {
    inverse_lipschitz: Blocks<f64>,
    stepper: Stepper<S>,
    /// u before the latest step; empty without a tolerance.
    previous: Buffer<S>,
    /// The steps that the next solve leaves out.
    omitted: u64,
}

impl<S: Real> Repeated<S> {
    pub fn new(context: &Context<S>, scales: &Scales<S>, rule: Box<dyn StepRule<S>>) -> Self {
        let for_batches = |inverse: f64| match context.node.operator.noise() {
            Noise::Fades { roughness } => inverse / (1.0 + ROUGHNESS * roughness * inverse),
            Noise::Lasts => inverse,
        };
        let has_tolerance = context.inner.tolerance > 0.0;
        Self {
            inverse_lipschitz: scales.inverse_lipschitz.map(for_batches),
            stepper: Stepper::new(context, scales, rule),
            previous: Buffer::zeros(usize::from(has_tolerance) * context.z.len()),
            omitted: 0,
        }
    }

    fn size(&self, alpha: Blocks<f64>) -> Blocks<f64> {
        self.stepper.rule.size(Round {
            number: self.stepper.clock() / self.stepper.inner.steps,
            alpha,
            inverse_lipschitz: self.inverse_lipschitz,
        })
    }

    /// The lengths of the latest step and of u, with each player's entries divided by √η.
    fn lengths(&self, node: &Node<S>, u: &[S]) -> (f64, f64) {
        let (mut moved, mut size) = (0.0, 0.0);
        for (block, step) in by_block(node.operator.dimensions(), self.stepper.scheduled_size()) {
            for (&u, &previous) in u[block.clone()].iter().zip(&self.previous[block]) {
                moved += (u - previous).wide().powi(2) / step;
                size += u.wide().powi(2) / step;
            }
        }
        (moved.sqrt(), size.sqrt())
    }
}

impl<S: Real> InnerSolver<S> for Repeated<S> {
    fn starts_mixed(&self) -> bool {
        true
    }

    fn solve(
        &mut self,
        node: &mut Node<S>,
        proximal: Proximal<S>,
        u: &mut [S],
        scratch: &mut [S],
    ) -> Result<bool> {
        let (field, inner) = (Field::Proximal(proximal), self.stepper.inner);
        self.stepper.size = self.size(proximal.alpha);
        self.stepper.rule.begin_round(proximal.alpha);
        if self.previous.is_empty() {
            for _ in std::mem::take(&mut self.omitted)..inner.steps {
                self.stepper.step(node, field, u, scratch)?;
            }
            return Ok(true);
        }
        // Reflection and compression can both put the mixed point outside the feasible set.
        node.project(u);
        // A step of length ℓ leaves an error of up to ℓ α/η.
        let ratio = combine(self.stepper.size, proximal.alpha, |step, alpha| {
            step / alpha
        });
        let share = inner.tolerance * ratio.x.min(ratio.y).min(1.0);
        let mut first = None;
        for _ in 0..inner.steps {
            self.previous.copy_from_slice(u);
            self.stepper.step(node, field, u, scratch)?;
            let (moved, size) = self.lengths(node, u);
            let target = share * *first.get_or_insert(moved);
            if moved <= target.max(NOISE * S::epsilon().wide() * size) {
                return Ok(moved.is_finite());
            }
        }
        Ok(false)
    }

    fn gains(&self, dimensions: Blocks<usize>) -> Blocks<Gain> {
        self.stepper.gains(dimensions)
    }

    fn fixed_steps(&self) -> Option<u64> {
        self.previous.is_empty().then_some(self.stepper.inner.steps)
    }

    fn pass_over(&mut self, node: &mut Node<S>, steps: u64, u: &[S]) {
        self.omitted = (self.omitted + steps) % self.stepper.inner.steps;
        self.stepper.skipped += steps;
        (0..steps).for_each(|_| node.operator.track(u));
    }

    fn effort(&self) -> Effort {
        self.stepper.effort
    }

    fn adapted_size(&self) -> Option<Blocks<f64>> {
        self.stepper.rule.adapted_size()
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        keep(state, ["reach_x", "reach_y"], &mut self.inverse_lipschitz);
        self.stepper.state(state);
    }

    fn describe(&self, alpha: Blocks<f64>) -> String {
        let limit = self.fixed_steps().map_or("up to ", |_| "");
        format!("{limit}{}", self.stepper.describe(self.size(alpha)))
    }
}
