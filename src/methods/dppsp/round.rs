//! The plain iteration. Acceleration is a method around this one.

use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::exchange::Exchange;
use crate::methods::inner::Resolvent;
use crate::methods::{Effort, Method, Node};
use crate::operator::State;
use crate::real::Real;

/// One node's part.
pub(super) struct Dppsp<S: Real> {
    pub z: Buffer<S>,
    pub exchange: Exchange<S>,
    pub resolvent: Resolvent<S>,
}

impl<S: Real> Dppsp<S> {
    /// Gives the resolvent the exchange's α, if that adapts.
    pub fn follow_alpha(&mut self) {
        if let Some(&[x, y]) = self.exchange.alphas() {
            let known = |alpha: S| Some(alpha.wide()).filter(|&alpha| alpha > 0.0);
            self.resolvent.factor = [x, y].map(|it| known(it).unwrap_or(f64::INFINITY)).into();
        }
    }

    /// In elastic mode, passes over the steps of the rounds that this node has missed, and those of
    /// so many `more` rounds that it has no time for.
    fn keep_up(&mut self, node: &mut Node<S>, more: u64) {
        if let (Some(edges), Some(steps)) = (&mut self.exchange.edges, self.resolvent.fixed_steps())
        {
            let missed = edges.missed_rounds(node.peers.team, more) * steps;
            self.resolvent.pass_over(node, missed, &self.z);
            for _ in 0..more {
                let skipped = edges.steps_to_skip(steps, &mut self.z);
                self.resolvent.pass_over(node, skipped, &self.z);
            }
        }
    }
}

impl<S: Real> Method<S> for Dppsp<S> {
    fn round(&mut self, node: &mut Node<S>) -> Result<()> {
        if self.exchange.alphas().is_some() {
            let factors = self.resolvent.next_factors(node.operator.dimensions());
            self.exchange.propose(factors, &node.peers);
        }
        let (scales, mixes) = (&self.resolvent.scales, self.resolvent.starts_mixed());
        // d = Σ_m w_nm (z_n − z_m), r = z − 2d − s, and s = s + d
        (self.exchange).finish_with(&mut node.peers, scales, &mut self.z, mixes)?;
        self.follow_alpha();
        self.keep_up(node, 1);
        // z = the u with r ∈ u + α (B_n + R)(u)
        let began = self.exchange.edges.as_ref().map(|_| node.peers.team.now());
        let (r, scratch) = self.exchange.centre_and_scratch();
        self.resolvent.solve(node, r, &mut self.z, scratch)?;
        if let (Some(edges), Some(began)) = (&mut self.exchange.edges, began) {
            edges.record(node.peers.team.now() - began);
        }
        Ok(())
    }

    fn settle(&mut self, node: &mut Node<S>) -> Result<()> {
        (self.exchange).settle(&mut node.peers, &self.resolvent.scales, &mut self.z)?;
        self.keep_up(node, 0);
        Ok(())
    }

    fn iterate(&self) -> &[S] {
        &self.z
    }

    fn effort(&self) -> Effort {
        self.resolvent.effort()
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.slice("z", &mut self.z);
        self.exchange.state(state, false);
        self.resolvent.state(state);
    }

    fn take_warning(&mut self) -> Option<String> {
        self.resolvent.take_warning()
    }

    fn found_step(&self) -> Option<String> {
        self.resolvent.found_step()
    }

    fn describe(&self) -> String {
        let mode = self.exchange.edges.as_ref().map_or("", |_| "elastic ");
        format!("{mode}dppsp, {}", self.resolvent.describe())
    }

    fn lend(&mut self) -> (&[S], [&mut [S]; 2]) {
        let (r, scratch) = self.exchange.centre_and_scratch();
        (&self.z, [r, scratch])
    }

    fn into_iterate(self: Box<Self>) -> Buffer<S> {
        self.z
    }
}
