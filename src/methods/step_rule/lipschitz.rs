//! The usual `step = "auto"`: a safe share of 1/(L + 1/α).

use super::{Context, Round, StepRule};
use crate::blocks::Blocks;
use crate::error::Result;
use crate::methods::settings::InnerKind;
use crate::methods::vector::combine;
use crate::real::Real;

pub(super) struct Lipschitz {
    kind: InnerKind,
    /// Minibatches get no more than this share.
    most: f64,
}

impl Lipschitz {
    pub fn new<S: Real>(context: &mut Context<S>) -> Result<Self> {
        context.inverse_lipschitz()?;
        Ok(Self {
            kind: context.inner.method,
            most: if context.is_stochastic { 0.1 } else { 1.0 },
        })
    }
}

impl<S: Real> StepRule<S> for Lipschitz {
    fn size(&self, round: Round) -> Blocks<f64> {
        combine(round.inverse_lipschitz, round.alpha, |inverse, alpha| {
            let limit = 1.0 / (1.0 / inverse + 1.0 / alpha);
            let share = match self.kind {
                InnerKind::Adam => return 1e-3,
                // Only the proximal term makes gradient steps contract on a game.
                InnerKind::Gradient if alpha.is_finite() => limit / alpha,
                InnerKind::Gradient => 0.1,
                InnerKind::Extragradient | InnerKind::Anderson => 0.7,
            };
            limit * share.min(self.most)
        })
    }
}
