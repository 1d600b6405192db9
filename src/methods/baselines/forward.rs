//! What the methods with one evaluation a round have in common.

use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::exchange::Link;
use crate::methods::step_rule::Context;
use crate::methods::step_size::show;
use crate::methods::vector::keep;
use crate::methods::{Effort, Method, Node, Settings};
use crate::operator::State;
use crate::real::Real;

/// What sets one of them apart.
pub(in crate::methods) struct Rule<S: Real> {
    pub(super) name: &'static str,
    /// η L for `step = "auto"`, given the smallest eigenvalue of W.
    pub(super) auto_step: fn(f64) -> f64,
    /// Moves z, once the round's exchange has left d.
    pub(super) step: fn(&mut Forward<S>, &mut Node<S>) -> Result<()>,
}

pub(in crate::methods) struct Forward<S: Real> {
    rule: Rule<S>,
    /// η.
    pub(super) size: Blocks<f64>,
    pub(super) z: Buffer<S>,
    pub(super) d: Buffer<S>,
    /// A correction that sums to zero over the nodes, for a rule that wants one.
    pub(super) s: Buffer<S>,
    /// The last value of the operator.
    pub(super) slope: Buffer<S>,
    pub(super) link: Link<S>,
    pub(super) effort: Effort,
}

impl<S: Real> Forward<S> {
    pub fn new(
        rule: Rule<S>,
        settings: &Settings,
        z: Buffer<S>,
        node: &mut Node<S>,
    ) -> Result<Self> {
        let share = (rule.auto_step)(node.peers.mixing().spectrum().smallest);
        let mut context = Context::new(settings, &z, node)?;
        let size = match settings.inner.step.given() {
            Some(size) => size,
            None => context.inverse_lipschitz()?.map(|inverse| share * inverse),
        };
        let effort = context.take_scales().effort;
        Ok(Self {
            rule,
            size,
            d: Buffer::zeros(z.len()),
            s: Buffer::zeros(z.len()),
            slope: Buffer::zeros(z.len()),
            link: Link::plain(node.codec(settings), &z, node.peers.team)?,
            effort,
            z,
        })
    }
}

impl<S: Real> Method<S> for Forward<S> {
    fn round(&mut self, node: &mut Node<S>) -> Result<()> {
        self.link.exchange(&mut node.peers, &self.z, &mut self.d)?;
        (self.rule.step)(self, node)?;
        node.operator.track(&self.z);
        self.effort.steps += 1;
        self.effort.evaluations += 1;
        Ok(())
    }

    fn iterate(&self) -> &[S] {
        &self.z
    }

    fn effort(&self) -> Effort {
        self.effort
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.slice("z", &mut self.z);
        state.slice("s", &mut self.s);
        state.averaged("slope", &mut self.slope);
        keep(state, ["step_x", "step_y"], &mut self.size);
        state.counter("effort", &mut self.effort);
        self.link.state(state, false);
    }

    fn describe(&self) -> String {
        format!("{}, step {}", self.rule.name, show(self.size))
    }

    fn lend(&mut self) -> (&[S], [&mut [S]; 2]) {
        (&self.z, [&mut self.d, self.link.scratch()])
    }

    fn into_iterate(self: Box<Self>) -> Buffer<S> {
        self.z
    }
}
