//! Reports a mean of the iterates, for minibatches whose noise does not fade.

use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::{Effort, Method, Node};
use crate::operator::{State, TimeAverage, Weights};
use crate::real::Real;

pub(super) struct Averaged<S: Real> {
    method: Box<dyn Method<S>>,
    mean: TimeAverage<S>,
}

impl<S: Real> Averaged<S> {
    pub fn new(method: Box<dyn Method<S>>) -> Self {
        Self {
            mean: TimeAverage::new(method.iterate().len(), Weights::Power(3.0)),
            method,
        }
    }
}

impl<S: Real> Method<S> for Averaged<S> {
    fn round(&mut self, node: &mut Node<S>) -> Result<()> {
        self.method.round(node)?;
        self.mean.add(|mean, share| {
            let pairs = mean.iter_mut().zip(self.method.iterate());
            pairs.for_each(|(mean, &z)| *mean += share * (z - *mean));
        });
        Ok(())
    }

    fn settle(&mut self, node: &mut Node<S>) -> Result<()> {
        self.method.settle(node)
    }

    fn restart_average(&mut self) {
        self.mean.restart();
    }

    fn iterate(&self) -> &[S] {
        match self.mean.count {
            0 => self.method.iterate(),
            _ => &self.mean.values,
        }
    }

    fn effort(&self) -> Effort {
        self.method.effort()
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        self.method.state(state);
        state.optional_slice("mean_z", &mut self.mean.values);
        state.optional("mean_rounds", &mut self.mean.count);
    }

    fn take_warning(&mut self) -> Option<String> {
        self.method.take_warning()
    }

    fn describe(&self) -> String {
        format!("{}, which falls; averaged", self.method.describe())
    }

    fn lend(&mut self) -> (&[S], [&mut [S]; 2]) {
        let (latest, spare) = self.method.lend();
        let TimeAverage { values, count, .. } = &self.mean;
        (if *count == 0 { latest } else { values }, spare)
    }

    fn into_iterate(self: Box<Self>) -> Buffer<S> {
        match self.mean.count {
            0 => self.method.into_iterate(),
            _ => self.mean.values,
        }
    }
}
