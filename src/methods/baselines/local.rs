//! The two baselines that run the inner solver on the operator itself.

use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::exchange::Link;
use crate::methods::inner::{Field, Stepper};
use crate::methods::step_rule::Context;
use crate::methods::step_size::show;
use crate::methods::{Effort, Kind, Method, Node, Settings};
use crate::operator::State;
use crate::real::Real;

/// `gossip`: L local steps on B_n, then z ← W z. Unless all nodes share a solution, it settles
/// near the answer and not on it.
///
/// `allreduce`: L steps on the mean of the B_n, which every step takes over all nodes. It is the
/// centralised yardstick, and needs no graph.
pub(in crate::methods) struct Local<S> {
    pooled: bool,
    z: Buffer<S>,
    d: Buffer<S>,
    link: Link<S>,
    stepper: Stepper<S>,
}

impl<S: Real> Local<S> {
    pub fn new(settings: &Settings, mut z: Buffer<S>, node: &mut Node<S>) -> Result<Self> {
        let pooled = settings.method == Kind::Allreduce;
        if pooled {
            node.peers.team.mean(&mut z)?;
        }
        let mut context = Context::new(settings, &z, node)?;
        let (rule, scales) = (context.choose_rule()?, context.take_scales());
        Ok(Self {
            pooled,
            stepper: Stepper::new(&context, &scales, rule),
            d: Buffer::zeros(z.len()),
            link: Link::plain(node.codec(settings), &z, node.peers.team)?,
            z,
        })
    }
}

impl<S: Real> Method<S> for Local<S> {
    fn round(&mut self, node: &mut Node<S>) -> Result<()> {
        let field = match self.pooled {
            true => Field::Pooled,
            false => Field::Own,
        };
        for _ in 0..self.stepper.inner.steps {
            self.stepper
                .step(node, field, &mut self.z, self.link.scratch())?;
        }
        if self.pooled {
            // An empty message, which still carries a request to stop.
            return node.peers.exchange(&[], &mut [], |_, _, _| {});
        }
        self.link.exchange(&mut node.peers, &self.z, &mut self.d)?;
        self.z.iter_mut().zip(&self.d).for_each(|(z, &d)| *z -= d);
        // Mixing compressed copies can leave the feasible set.
        node.project(&mut self.z);
        Ok(())
    }

    fn iterate(&self) -> &[S] {
        &self.z
    }

    fn effort(&self) -> Effort {
        self.stepper.effort
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.slice("z", &mut self.z);
        self.link.state(state, false);
        self.stepper.state(state);
    }

    fn found_step(&self) -> Option<String> {
        self.stepper.rule.adapted_size().map(show)
    }

    fn describe(&self) -> String {
        let name = if self.pooled { "allreduce" } else { "gossip" };
        format!("{name}, {}", self.stepper.describe(self.stepper.size))
    }

    fn lend(&mut self) -> (&[S], [&mut [S]; 2]) {
        (&self.z, [&mut self.d, self.link.scratch()])
    }

    fn into_iterate(self: Box<Self>) -> Buffer<S> {
        self.z
    }
}
