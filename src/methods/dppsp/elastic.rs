//! The plain iteration in elastic mode, where a node waits for no other beyond its patience.

use super::tempo::Tempo;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::inner::Resolvent;
use crate::methods::link::Edges;
use crate::methods::{Effort, Method, Node};
use crate::operator::State;
use crate::real::Real;

pub(super) struct Elastic<S: Real> {
    z: Buffer<S>,
    r: Buffer<S>,
    scratch: Buffer<S>,
    edges: Edges<S>,
    resolvent: Resolvent<S>,
    tempo: Tempo,
    /// The job's count of rounds after this node's last.
    rounds: Option<u64>,
}

impl<S: Real> Elastic<S> {
    pub fn new(z: Buffer<S>, edges: Edges<S>, resolvent: Resolvent<S>) -> Self {
        Self {
            r: Buffer::zeros(z.len()),
            scratch: Buffer::zeros(z.len()),
            z,
            edges,
            resolvent,
            tempo: Tempo::default(),
            rounds: None,
        }
    }

    fn now(&self) -> f64 {
        self.edges.company.borrow().now()
    }

    /// Passes over the rounds that the others have done without this node, and counts `more`.
    fn catch_up(&mut self, node: &mut Node<S>, more: u64) {
        let round = self.edges.company.borrow().round;
        let missed = round.saturating_sub(self.rounds.replace(round + more).unwrap_or(round));
        if let Some(steps) = self.resolvent.fixed_steps() {
            self.resolvent.pass_over(node, missed * steps, &self.z);
        }
    }

    /// Leaves out the steps that this node has no time for, and returns the share that is left.
    fn keep_pace(&mut self, node: &mut Node<S>) -> f64 {
        let Some(steps) = self.resolvent.fixed_steps() else {
            return 1.0;
        };
        let (pace, share) = self.tempo.plan(self.edges.neighbours_pace());
        let taken = ((share * steps as f64).round() as u64).clamp(1, steps);
        self.edges.pace = pace;
        let share = taken as f64 / steps as f64;
        self.resolvent.pass_over(node, steps - taken, &self.z);
        self.edges.make_up(&mut self.z, 1.0 - share);
        share
    }
}

impl<S: Real> Method<S> for Elastic<S> {
    fn round(&mut self, node: &mut Node<S>) -> Result<()> {
        let (scales, mixes) = (&self.resolvent.scales, self.resolvent.starts_mixed());
        (self.edges).exchange(&mut node.peers, scales, [&mut self.z, &mut self.r], mixes)?;
        self.catch_up(node, 1);
        let (share, began) = (self.keep_pace(node), self.now());
        (self.resolvent).solve(node, &self.r, &mut self.z, &mut self.scratch)?;
        self.tempo.record(self.now() - began, share);
        Ok(())
    }

    fn settle(&mut self, node: &mut Node<S>) -> Result<()> {
        let scales = &self.resolvent.scales;
        (self.edges).settle(node.peers.team, scales, [&mut self.z, &mut self.r])?;
        self.catch_up(node, 0);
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
        self.edges.state(state);
        self.resolvent.state(state);
    }

    fn take_warning(&mut self) -> Option<String> {
        self.resolvent.take_warning()
    }

    fn found_step(&self) -> Option<String> {
        self.resolvent.found_step()
    }

    fn describe(&self) -> String {
        format!("elastic dppsp, {}", self.resolvent.describe())
    }

    fn lend(&mut self) -> (&[S], [&mut [S]; 2]) {
        (&self.z, [&mut self.r, &mut self.scratch])
    }

    fn into_iterate(self: Box<Self>) -> Buffer<S> {
        self.z
    }
}
