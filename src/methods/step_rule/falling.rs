//! `step = "auto"` for a convex-concave problem whose minibatch noise does not fade. A fixed step
//! would leave a floor of noise.

use super::lipschitz::Lipschitz;
use super::{Choice, Context, Round, StepRule};
use crate::blocks::Blocks;
use crate::methods::settings::InnerKind;
use crate::operator::Noise;
use crate::real::Real;

/// The step is 1/√(1 + round/this) of the first.
const ROUNDS: f64 = 20.0;

struct Falling(Lipschitz);

pub(super) fn rule<S: Real>(context: &mut Context<S>) -> Choice<S> {
    let Context { node, inner, .. } = context;
    let is_noisy = node.operator.is_stochastic() && node.operator.noise() == Noise::Lasts;
    let is_open = inner.schedule.is_none() && inner.method != InnerKind::Adam;
    if !(node.on_any(is_noisy)? && is_open && context.rho <= 0.0) {
        return Ok(None);
    }
    Ok(Some(Box::new(Falling(Lipschitz::new(context)?))))
}

impl<S: Real> StepRule<S> for Falling {
    fn size(&self, round: Round) -> Blocks<f64> {
        let fall = (1.0 + round.number as f64 / ROUNDS).sqrt();
        StepRule::<S>::size(&self.0, round).map(|size| size / fall)
    }

    fn needs_average(&self) -> bool {
        true
    }
}
