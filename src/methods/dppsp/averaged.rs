//! Reports a mean of the iterates, for minibatches whose noise does not fade.

use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::{Effort, Method, Node};
use crate::operator::State;
use crate::real::Real;

/// Round k weighs as this power of k, so that the start is soon forgotten.
const POWER: f64 = 3.0;

pub(super) struct Averaged<S: Real> {
    method: Box<dyn Method<S>>,
    mean: Buffer<S>,
    rounds: u64,
}

impl<S: Real> Averaged<S> {
    pub fn new(method: Box<dyn Method<S>>) -> Self {
        Self {
            mean: Buffer::zeros(method.iterate().len()),
            method,
            rounds: 0,
        }
    }
}

impl<S: Real> Method<S> for Averaged<S> {
    fn round(&mut self, node: &mut Node<S>) -> Result<()> {
        self.method.round(node)?;
        self.rounds += 1;
        let share = S::of((POWER + 1.0) / (POWER + self.rounds as f64));
        for (mean, &z) in self.mean.iter_mut().zip(self.method.iterate()) {
            *mean += share * (z - *mean);
        }
        Ok(())
    }

    fn settle(&mut self, node: &mut Node<S>) -> Result<()> {
        self.method.settle(node)
    }

    fn restart_average(&mut self) {
        self.rounds = 0;
    }

    fn iterate(&self) -> &[S] {
        match self.rounds {
            0 => self.method.iterate(),
            _ => &self.mean,
        }
    }

    fn effort(&self) -> Effort {
        self.method.effort()
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        self.method.state(state);
        state.optional_slice("mean_z", &mut self.mean);
        state.optional("mean_rounds", &mut self.rounds);
    }

    fn take_warning(&mut self) -> Option<String> {
        self.method.take_warning()
    }

    fn describe(&self) -> String {
        format!("{}, which falls; averaged", self.method.describe())
    }

    fn lend(&mut self) -> (&[S], [&mut [S]; 2]) {
        let (latest, spare) = self.method.lend();
        (if self.rounds == 0 { latest } else { &self.mean }, spare)
    }

    fn into_iterate(self: Box<Self>) -> Buffer<S> {
        match self.rounds {
            0 => self.method.into_iterate(),
            _ => self.mean,
        }
    }
}
