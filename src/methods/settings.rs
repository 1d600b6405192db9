//! The `[solver]` table, and what can be told from it before a run.

use serde::{Deserialize, Serialize};

use super::exchange::Sending;
use super::quantise::Compression;
use super::schedule::Schedule;
use super::step_size::{StepSize, least_alpha, show};
use crate::constraints::Constraints;
use crate::error::{Error, Result};
use crate::graph::Mixing;

/// Step sizes outside this range overflow `f32`, as themselves or as their inverse.
const SIZES: std::ops::RangeInclusive<f64> = 1e-30..=1e30;
const MAX_STEPS: u64 = 1_000_000;

/// The `[solver]` table. The defaults suit deterministic convex-concave problems.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub method: Kind,
    pub alpha: StepSize,
    pub rounds: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<f64>,
    /// Off, DPPSP is the paper's plain iteration with a fixed α.
    pub accelerate: bool,
    pub compression: Compression,
    pub inner: Inner,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    Dppsp,
    Gossip,
    Allreduce,
    Dposg,
    MalitskyTam,
}

/// The `[solver.inner]` table.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Inner {
    pub method: InnerKind,
    pub steps: u64,
    pub step: StepSize,
    /// The share of a round's first error at which the inner solver stops; 0 takes all `steps`.
    pub tolerance: f64,
    pub betas: [f64; 2],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub schedule: Option<Schedule>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum InnerKind {
    Gradient,
    Extragradient,
    Adam,
    Anderson,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Kind::Dppsp,
            alpha: StepSize::Auto,
            rounds: 100_000,
            tolerance: None,
            accelerate: true,
            compression: Compression::None,
            inner: Inner::default(),
        }
    }
}

impl Default for Inner {
    fn default() -> Self {
        Self {
            method: InnerKind::Anderson,
            tolerance: 0.05,
            steps: 200,
            step: StepSize::Auto,
            betas: [0.5, 0.999],
            schedule: None,
        }
    }
}

impl Settings {
    /// Refuses settings that cannot work, and returns warnings about those that may not.
    pub fn validate(
        &self,
        constraints: &Constraints,
        weak_convexity: Option<f64>,
    ) -> Result<Vec<String>> {
        self.check_numbers()?;
        self.inner.schedule.iter().try_for_each(Schedule::check)?;
        let coupled = constraints.x.is_coupled() || constraints.y.is_coupled();
        if self.uses_adam() && coupled {
            return Err(Error::input(
                "solver.inner.method = \"adam\" settles at a wrong point on a ball or a simplex; \
                 use \"extragradient\", or a box",
            ));
        }
        self.check_stability()?;
        let mut warnings = Vec::new();
        if let (Kind::Dppsp, Some(alpha), Some(rho)) =
            (self.method, self.alpha.given(), weak_convexity)
            && alpha.x.max(alpha.y) * rho >= 1.0
        {
            warnings.push(format!(
                "solver.alpha = {} is not below 1/ρ = {:.3e}, so the resolvent may have no single \
                 value; use at most {:.3e}, or \"auto\"",
                show(alpha),
                1.0 / rho,
                0.5 / rho
            ));
        }
        Ok(warnings)
    }

    fn check_stability(&self) -> Result<()> {
        let is_plain = matches!(
            self.inner.method,
            InnerKind::Gradient | InnerKind::Extragradient
        );
        let sizes = self.alpha.given().zip(self.inner.step.given());
        let Some((alpha, step)) = sizes.filter(|_| is_plain && self.method == Kind::Dppsp) else {
            return Ok(());
        };
        let least = step.map(|step| least_alpha(step, 0.0, self.inner.steps));
        match alpha.x > least.x && alpha.y > least.y {
            true => Ok(()),
            false => Err(Error::input(format!(
                "solver.inner.step = {} cannot be stable with solver.alpha = {}; make the step no \
                 longer than alpha, or set either to \"auto\"",
                show(step),
                show(alpha)
            ))),
        }
    }

    fn check_numbers(&self) -> Result<()> {
        let require = |holds: bool, key: &str, rule: &str| match holds {
            true => Ok(()),
            false => Err(Error::input(format!("solver.{key} must be {rule}"))),
        };
        for (key, size) in [("alpha", self.alpha), ("inner.step", self.inner.step)] {
            let sound = size
                .given()
                .is_none_or(|size| SIZES.contains(&size.x) && SIZES.contains(&size.y));
            require(sound, key, "\"auto\" or positive, from 1e-30 to 1e30")?;
        }
        require(self.rounds > 0, "rounds", "at least 1")?;
        let reachable = self.tolerance.is_none_or(|t| t > 0.0 && t.is_finite());
        require(reachable, "tolerance", "a positive number, such as 1e-9")?;
        let steps = (1..=MAX_STEPS).contains(&self.inner.steps);
        require(steps, "inner.steps", "from 1 to 1,000,000")?;
        let share = (0.0..1.0).contains(&self.inner.tolerance);
        require(share, "inner.tolerance", "at least 0 and below 1")?;
        let betas = self.inner.betas.iter().all(|b| (0.0..1.0).contains(b));
        require(betas, "inner.betas", "two numbers, at least 0 and below 1")
    }

    /// The inner solver that is in effect. Anderson's method and a tolerance both need a resolvent
    /// whose error can be measured, which rules out minibatches, Adam and the baselines. Those take
    /// all their steps, with extragradient steps in place of Anderson's.
    pub(super) fn inner_solver(&self, stochastic: bool) -> Inner {
        let mut inner = self.inner;
        if stochastic || inner.method == InnerKind::Adam || self.method != Kind::Dppsp {
            inner.tolerance = 0.0;
            if inner.method == InnerKind::Anderson {
                inner.method = InnerKind::Extragradient;
            }
        }
        inner
    }

    /// How DPPSP sends a network's weights over links of this rate, if it is given.
    pub fn sending(&self, link_mbps: Option<f64>, mixing: &Mixing) -> Sending {
        let link_mbps = link_mbps.filter(|_| self.method == Kind::Dppsp);
        Sending::plan(self.compression, self.inner.steps, link_mbps, mixing)
    }

    /// Whether α follows the inner steps, by their [`Gain`](super::Gain).
    pub(super) fn follows_steps(&self, is_network: bool) -> bool {
        is_network && (self.method, self.alpha) == (Kind::Dppsp, StepSize::Auto)
    }

    pub fn uses_anderson(&self, stochastic: bool) -> bool {
        self.inner_solver(stochastic).method == InnerKind::Anderson
    }

    pub fn uses_adam(&self) -> bool {
        self.inner.method == InnerKind::Adam
            && matches!(self.method, Kind::Dppsp | Kind::Gossip | Kind::Allreduce)
    }

    /// Whether nothing here is in the units of z, so that DPPSP may work on other variables.
    pub fn has_automatic_steps(&self) -> bool {
        let sizes = (self.alpha, self.inner.step);
        self.method == Kind::Dppsp && sizes == (StepSize::Auto, StepSize::Auto) && !self.uses_adam()
    }

    /// The paper's plain iteration and its inner solvers run without a preconditioner.
    pub fn is_preconditioned(&self) -> bool {
        self.has_automatic_steps() && self.accelerate && self.inner.method == InnerKind::Anderson
    }

    /// Whether a round itself communicates beyond the neighbours.
    pub fn needs_collectives(&self) -> bool {
        self.method == Kind::Allreduce
    }

    /// Whether DPPSP goes beyond its plain iteration, which needs a resolvent of known accuracy.
    pub fn accelerates(&self, stochastic: bool) -> bool {
        self.accelerate && self.inner_solver(stochastic).tolerance > 0.0
    }

    /// Whether acceleration may change α. A step that the user chose may suit one α only.
    pub(super) fn adapts_alpha(&self, stochastic: bool) -> bool {
        self.accelerates(stochastic) && self.has_automatic_steps()
    }
}
