//! The resolvent by repeated gradient, extragradient or Adam steps.

use super::{Field, InnerSolver, Pace, Proximal, Stepper};
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::scales::Scales;
use crate::methods::settings::{Inner, InnerKind};
use crate::methods::step_size::StepSize;
use crate::methods::vector::{by_block, combine, keep};
use crate::methods::{Effort, Node};
use crate::operator::{Noise, State};
use crate::real::Real;

/// Moves within this many roundings of the iterate are noise.
const NOISE: f64 = 8.0;
/// A falling step is 1/√(1 + round/this) of the first.
const FALLING_ROUNDS: f64 = 20.0;
/// A minibatch step is a tenth of 1/L, so this share of a batch's roughness in L keeps the step
/// below half of the batch's own limit.
const ROUGHNESS: f64 = 0.2;

pub(in crate::methods) struct Repeated<S> {
    inner: Inner,
    stochastic: bool,
    falls: bool,
    /// 1/L.
    reach: Blocks<f64>,
    stepper: Stepper<S>,
    /// u before the latest step; empty without a tolerance.
    previous: Buffer<S>,
    /// The steps that the next solve leaves out.
    omitted: u64,
}

/// `step = "auto"` for an operator with the Lipschitz constant 1/`reach`. α is infinite where
/// there is no proximal term.
pub(in crate::methods) fn safe_size(
    kind: InnerKind,
    stochastic: bool,
    reach: f64,
    alpha: f64,
) -> f64 {
    let limit = 1.0 / (1.0 / reach + 1.0 / alpha);
    let share = match kind {
        InnerKind::Adam => return 1e-3,
        // Only the proximal term makes gradient steps contract on a game.
        InnerKind::Gradient if alpha.is_finite() => limit / alpha,
        InnerKind::Gradient => 0.1,
        InnerKind::Extragradient | InnerKind::Anderson => 0.7,
    };
    limit * if stochastic { share.min(0.1) } else { share }
}

impl<S: Real> Repeated<S> {
    pub fn new(
        inner: &Inner,
        scales: &Scales<S>,
        node: &Node<S>,
        start: &[S],
        stochastic: bool,
        falls: bool,
    ) -> Self {
        let reach = |reach: f64| match node.operator.noise() {
            Noise::Fades { roughness } => reach / (1.0 + ROUGHNESS * roughness * reach),
            Noise::Lasts => reach,
        };
        Self {
            inner: *inner,
            stochastic,
            falls,
            omitted: 0,
            reach: scales.reach.map(reach),
            stepper: Stepper::new(inner, scales.reach, scales.effort, node, start),
            previous: Buffer::zeros(if inner.tolerance > 0.0 {
                start.len()
            } else {
                0
            }),
        }
    }

    fn size(&self, alpha: Blocks<f64>) -> Blocks<f64> {
        let rounds = (self.stepper.clock() / self.inner.steps) as f64;
        let fall = (1.0 + f64::from(self.falls) * rounds / FALLING_ROUNDS).sqrt();
        match self.inner.step {
            StepSize::Given(size) => size,
            StepSize::Auto => combine(self.reach, alpha, |reach, alpha| {
                safe_size(self.inner.method, self.stochastic, reach, alpha) / fall
            }),
        }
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
        let field = Field::Proximal(proximal);
        self.stepper.size = self.size(proximal.alpha);
        self.stepper.begin_round(node.split(), proximal, u, scratch);
        if self.previous.is_empty() {
            for _ in std::mem::take(&mut self.omitted)..self.inner.steps {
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
        let share = self.inner.tolerance * ratio.x.min(ratio.y).min(1.0);
        let mut first = None;
        for _ in 0..self.inner.steps {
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

    fn fixed_steps(&self) -> Option<u64> {
        self.previous.is_empty().then_some(self.inner.steps)
    }

    fn pass_over(&mut self, node: &mut Node<S>, steps: u64, u: &[S]) {
        self.omitted = (self.omitted + steps) % self.inner.steps;
        self.stepper.skipped += steps;
        (0..steps).for_each(|_| node.operator.track(u));
    }

    fn effort(&self) -> Effort {
        self.stepper.effort
    }

    fn pace(&self) -> Option<&Pace> {
        self.stepper.pace.as_ref()
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        keep(state, ["reach_x", "reach_y"], &mut self.reach);
        self.stepper.state(state);
    }

    fn describe(&self, alpha: Blocks<f64>) -> String {
        let limit = if self.previous.is_empty() {
            ""
        } else {
            "up to "
        };
        let size = self.pace().is_none().then(|| self.size(alpha));
        format!("{limit}{}", self.inner.describe(size))
    }
}
