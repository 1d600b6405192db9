//! The η that the user has given.

use super::{Choice, Context, Round, StepRule};
use crate::blocks::Blocks;
use crate::real::Real;

struct Given(Blocks<f64>);

pub(super) fn rule<S: Real>(context: &mut Context<S>) -> Choice<S> {
    Ok(context
        .inner
        .step
        .given()
        .map(|size| Box::new(Given(size)) as _))
}

impl<S: Real> StepRule<S> for Given {
    fn size(&self, _: Round) -> Blocks<f64> {
        self.0
    }
}
