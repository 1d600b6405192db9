//! The driver's own counters, which carry over a restart.

use std::slice::from_mut;

use super::convergence::Trend;
use super::row::Row;
use super::variables::Variables;
use crate::methods::{Effort, Method, Refit};
use crate::operator::State;
use crate::problems::{Health, Task};
use crate::real::Real;

#[derive(Default)]
pub(super) struct Counters {
    pub round: u64,
    pub bytes_sent: u64,
    /// Wall time since the first round, logging included.
    pub seconds: f64,
    pub compute_seconds: f64,
    pub wait_seconds: f64,
    pub trend: Trend,
    pub refit: Refit,
    /// The last round at which the task found its model sound, or 0.
    pub sound_round: u64,
}

impl Counters {
    /// What one node knows without asking the others.
    pub fn row(&self, round: u64, effort: Effort) -> Row {
        Row {
            round,
            effort,
            seconds: self.seconds,
            residual: f64::NAN,
            consensus: f64::NAN,
            gap: f64::NAN,
            length: f64::NAN,
            refutation: None,
            health: Health::Unproven,
            accuracy: None,
            bytes_sent: self.bytes_sent,
            compute_seconds: self.compute_seconds,
            wait_seconds: self.wait_seconds,
            by_node: Vec::new(),
            warnings: Vec::new(),
            own: Vec::new(),
        }
    }

    /// Everything that a checkpoint holds.
    pub fn state<'a, S: Real>(
        &'a mut self,
        method: &'a mut dyn Method<S>,
        task: &'a mut dyn Task<S>,
        variables: &'a mut Variables<S>,
    ) -> State<'a> {
        let mut state = State::default();
        state.counter("run.round", &mut self.round);
        state.counter("run.bytes_sent", &mut self.bytes_sent);
        state.averaged("run.seconds", from_mut(&mut self.seconds));
        state.averaged("run.compute_seconds", from_mut(&mut self.compute_seconds));
        state.averaged("run.wait_seconds", from_mut(&mut self.wait_seconds));
        state.optional("run.trend", &mut self.trend);
        state.optional("run.refit", &mut self.refit);
        state.optional("run.sound_round", &mut self.sound_round);
        variables.state(&mut state);
        method.state(&mut state);
        task.state(&mut state);
        state
    }
}
