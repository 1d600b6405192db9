//! The ways to choose α and the inner step η. A new rule is a file and a line in `RULES`.

mod balance;
mod falling;
mod gain;
mod given;
mod lipschitz;
mod trust_ratio;

pub(super) use balance::Balance;
pub use gain::Gain;

use super::preconditioner::{Detail, Scales, not_finite};
use super::settings::{Inner, InnerKind};
use super::{Node, Settings};
use crate::blocks::Blocks;
use crate::error::Result;
use crate::operator::State;
use crate::real::Real;

/// Only [`size`](Self::size) is required.
pub(super) trait StepRule<S: Real> {
    /// `alpha = "auto"` for each player, with the limits within which acceleration may move it.
    fn first_alpha(&self, context: &mut Context<S>) -> Result<Blocks<Balance>> {
        balance::first_guess(context)
    }

    /// η for the steps of a round, before the schedule.
    fn size(&self, round: Round) -> Blocks<f64>;

    /// The usual η by now, if the rule changes η at each step. Such a rule sees the whole gradient
    /// before the step is taken.
    fn adapted_size(&self) -> Option<Blocks<f64>> {
        None
    }

    /// Shows the α of the proximal step that starts.
    fn begin_round(&mut self, _alpha: Blocks<f64>) {}

    /// Changes the `size` of a step, given the operator's value `b` at its start.
    fn adapt(&mut self, _size: &mut Blocks<f64>, _b: &[S]) {}

    /// Whether only a time average of the iterates converges.
    fn needs_average(&self) -> bool {
        false
    }

    fn state<'a>(&'a mut self, _state: &mut State<'a>) {}
}

/// What a round's η may depend on.
#[derive(Clone, Copy)]
pub(super) struct Round {
    /// The rounds before this one.
    pub number: u64,
    /// Infinite where there is no proximal term.
    pub alpha: Blocks<f64>,
    /// Zero unless a rule has asked the [`Context`] for it.
    pub inverse_lipschitz: Blocks<f64>,
}

/// A rule, if it applies.
type Choice<S> = Result<Option<Box<dyn StepRule<S>>>>;
type Chooser<S> = fn(&mut Context<S>) -> Choice<S>;

/// What rules are chosen and built from at start-up.
pub(super) struct Context<'a, 'n, S: Real> {
    pub node: &'a mut Node<'n, S>,
    /// The starting point.
    pub z: &'a [S],
    /// The inner solver that is in effect.
    pub inner: Inner,
    /// These two hold for all nodes, which must run the same scheme. An unknown ρ is infinite.
    pub is_stochastic: bool,
    pub rho: f64,
    detail: Detail,
    /// Once they are estimated.
    pub scales: Option<Scales<S>>,
}

impl<'a, 'n, S: Real> Context<'a, 'n, S> {
    /// The first that applies is taken, and [`lipschitz`] if none does.
    const RULES: &'static [Chooser<S>] = &[given::rule, trust_ratio::rule, falling::rule];

    /// All nodes call this and the other methods together.
    pub fn new(settings: &Settings, z: &'a [S], node: &'a mut Node<'n, S>) -> Result<Self> {
        let is_stochastic = node.is_stochastic()?;
        let inner = settings.inner_solver(is_stochastic);
        let has_weights =
            settings.adapts_alpha(is_stochastic) && inner.method == InnerKind::Anderson;
        Ok(Self {
            rho: node.weak_convexity()?,
            node,
            z,
            inner,
            is_stochastic,
            detail: if has_weights {
                Detail::Entries
            } else {
                Detail::Players
            },
            scales: None,
        })
    }

    pub fn choose_rule(&mut self) -> Result<Box<dyn StepRule<S>>> {
        let chosen = Self::RULES.iter().find_map(|rule| rule(self).transpose());
        chosen.unwrap_or_else(|| Ok(Box::new(lipschitz::Lipschitz::new(self)?)))
    }

    /// 1/L for each player. The first call probes the operator.
    pub fn inverse_lipschitz(&mut self) -> Result<Blocks<f64>> {
        if self.scales.is_none() {
            self.scales = Scales::estimate(self.node, self.z, self.detail)?;
        }
        let scales = self.scales.as_ref().ok_or_else(not_finite)?;
        Ok(scales.inverse_lipschitz)
    }

    /// The scales as far as the rules have asked for them, with the work that they took.
    pub fn take_scales(&mut self) -> Scales<S> {
        self.scales.take().unwrap_or_default()
    }
}
