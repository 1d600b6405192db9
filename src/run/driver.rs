//! The loop of rounds: it decides when to log, when to save and when to end.
//!
//! Lockstep and elastic mode differ only in how the team waits. In lockstep every collective takes
//! place at once and no round is skipped.

use std::time::Instant;

use tracing::debug_span;

use super::archive::Archive;
use super::counters::Counters;
use super::ending::Notes;
use super::options::{Outcome, Run};
use super::progress::Progress;
use super::row::Row;
use super::variables::Variables;
use crate::config::Settings;
use crate::data::Encoding;
use crate::error::Result;
use crate::methods::{Method, Node};
use crate::network::{Call, Peers, Team, Topic, View};
use crate::problems::Task;
use crate::real::Real;
use crate::store::Status;

/// The reason for a stop that a node gives when its time is up.
pub(crate) const TIME_LIMIT: &str = "reached `job.time_limit`";

/// A node that is ready to train.
pub(super) struct Driver<'c, 'a, S> {
    pub caller: Run<'c>,
    pub kind: String,
    pub settings: Settings,
    /// Those of `metrics.csv`.
    pub columns: Vec<String>,
    /// That of the problem's table, if it has one.
    /// The settings before a reformulation.
    pub given: Settings,
    pub encoding: Option<Encoding>,
    pub task: Box<dyn Task<S> + 'a>,
    pub variables: Variables<S>,
    pub method: Box<dyn Method<S>>,
    pub counters: Counters,
    /// `None` in a run that writes no files.
    pub archive: Option<Archive>,
    /// Only on a node that speaks.
    pub progress: Option<Progress>,
    pub launched: Instant,
    pub notes: Notes,
    /// The members whose problem this node is solving.
    pub view: View,
    /// The round up to which rows, pictures and checkpoints have been seen to.
    pub observed: u64,
}

/// Why the nodes come together to end the run.
pub(super) enum End {
    /// The rounds are over, or some node has called for an end.
    Due,
    /// A logged row calls for it.
    Measured(Status, Box<Row>),
}

impl<S: Real> Driver<'_, '_, S> {
    pub fn drive(mut self, peers: &mut Peers) -> Result<Outcome> {
        let clock = self.counters.seconds - peers.team.now();
        let (refits, phase) = (self.refits(peers.team)?, debug_span!("rounds").entered());
        self.go_to(self.counters.round, peers.team);
        // The last checkpoint of a launch is saved before its row is measured.
        if !self.is_logged(self.counters.round) && self.counters.round > 0 {
            self.examine_alone(self.counters.round)?;
        }
        peers.team.set_topic(Topic::Measures);
        peers.team.allow_returns(peers.team.patience().is_elastic);
        // A resumed run takes up the loop just after its checkpoint, so it logs that round again.
        loop {
            let returns = peers.team.returns();
            let step = match self.observe(peers) {
                Ok(Some(end)) if !peers.team.patience().is_elastic => {
                    drop(phase);
                    return self.end(end, peers);
                }
                Ok(Some(_)) => self.try_to_end(peers),
                Ok(None) => {
                    if refits && self.counters.refit.is_due(self.counters.round) {
                        self = self.refit(peers)?;
                    }
                    self.take_round(peers, clock).map(|()| None)
                }
                Err(error) => Err(error),
            };
            match (step, peers.team.returns(), &mut self.archive) {
                (Ok(Some(outcome)), ..) => return Ok(outcome),
                (Ok(None), ..) => {}
                // This node was lost meanwhile, and has been taken back in.
                (Err(_), now, _) if now > returns => {}
                (Err(error), None, Some(archive)) => {
                    archive.folder.hand_over();
                    return Err(error);
                }
                (Err(error), ..) => return Err(error),
            }
        }
    }

    /// Whether the nodes measure this round together in any case.
    pub fn is_logged(&self, round: u64) -> bool {
        let settings = &self.settings;
        round > 0 && round.is_multiple_of(settings.output.log_every) && settings.network.collectives
    }

    pub fn go_to(&mut self, round: u64, team: &mut Team) {
        self.counters.round = round;
        team.set_round(round);
    }

    /// Whether the run's preconditioner may change. All nodes call this together.
    fn refits(&mut self, team: &mut Team) -> Result<bool> {
        let settings = &self.settings;
        let is_allowed = settings.network.collectives && settings.solver.is_preconditioned();
        if !is_allowed || !self.variables.is_reformulated {
            return Ok(false);
        }
        let is_convex = self.task.weak_convexity().is_some_and(|rho| rho <= 0.0);
        Ok(team.max((!is_convex || self.method.roots().is_none()).into())? == 0.0)
    }

    fn refit(mut self, peers: &mut Peers) -> Result<Self> {
        let _phase = debug_span!("refit", round = self.counters.round).entered();
        let sent_before = peers.team.collective_bytes;
        peers.team.set_topic(Topic::Preconditioner);
        let node = &mut Node {
            operator: &mut *self.task,
            constraints: &self.settings.constraints,
            peers: peers.reborrow(),
        };
        let Counters {
            round,
            refit,
            trend,
            ..
        } = &mut self.counters;
        let (solver, preconditioner) = (&self.settings.solver, &mut self.variables.preconditioner);
        let is_new;
        (self.method, is_new) = refit.look(*round, solver, node, preconditioner, self.method)?;
        if is_new {
            trend.change_variables(self.method.iterate(), self.task.dimensions().x);
        }
        peers.neighbours.set_up_bytes += peers.team.collective_bytes - sent_before;
        peers.team.set_topic(Topic::Measures);
        Ok(self)
    }

    /// Saves, draws and logs, if each is due.
    fn observe(&mut self, peers: &mut Peers) -> Result<Option<End>> {
        if peers.team.patience().is_elastic {
            peers.team.update()?;
            self.follow_membership(peers)?;
            match peers.team.call(&peers.neighbours.ranks) {
                Some(Call::Reliable) => return Ok(Some(End::Due)),
                Some(Call::BestEffort(round)) => {
                    self.go_to(round.max(self.counters.round), peers.team)
                }
                None => {}
            }
        }
        let (round, output) = (self.counters.round, &self.settings.output);
        if round >= self.settings.solver.rounds || peers.stop_is_due() {
            return Ok(Some(End::Due));
        }
        // A node that was late may have passed over the very round.
        let observed = std::mem::replace(&mut self.observed, round);
        let due = |every| Some(round - round.checked_rem(every)?).filter(|&due| due > observed);
        let (logged, is_finite) = (due(output.log_every), self.notes.broke_at.is_none());
        let saved = due(output.checkpoint_every).filter(|_| is_finite);
        let drawn = due(output.sample_every.unwrap_or(output.log_every)).filter(|_| is_finite);
        if let Some(round) = saved {
            self.save(round)?;
        }
        if let Some(round) = peers.saved_by_all(round, saved) {
            self.settle(round)?;
        }
        let mut unmeasured = saved;
        if let Some(round) = logged {
            let row = match self.assess_if_all_come(round, peers)? {
                Some((row, Some(status))) => return Ok(Some(End::Measured(status, row.into()))),
                Some((row, None)) => {
                    unmeasured = None;
                    row
                }
                None => self.own_row(round),
            };
            self.log(&row)?;
        }
        if let Some(round) = unmeasured {
            self.examine_alone(round)?;
        }
        if let (Some(round), Some(archive)) = (drawn, &self.archive) {
            archive.picture(round, || self.task.picture())?;
        }
        Ok(None)
    }

    /// Turns to the problem of the present members, and takes over the duties of the lost.
    pub fn follow_membership(&mut self, peers: &mut Peers) -> Result<()> {
        if self.view == *peers.team.view() {
            return Ok(());
        }
        peers.follow_membership()?;
        self.view = peers.team.view().clone();
        // All members would have the same error, and one is enough to end the job.
        let kept = self.task.keep_only(&self.view.members());
        if peers.team.speaks() {
            kept?;
        }
        self.method.restart_average();
        self.counters.trend.forget_progress();
        if let Some(archive) = &mut self.archive {
            archive.folder.pass_lock(&self.view, peers.team.id())?;
        }
        if !peers.team.speaks() {
            self.progress = None;
            (self.archive.iter_mut()).for_each(|archive| archive.metrics = None);
        } else if self.progress.is_none() {
            self.speak_from(self.observed + 1)?;
        }
        Ok(())
    }

    /// Says that every rank has saved its checkpoints up to `round`, or never will.
    pub fn settle(&mut self, round: u64) -> Result<()> {
        let (mut archive, sound) = (self.archive.iter_mut(), self.counters.sound_round);
        archive.try_for_each(|archive| archive.checkpoints.settle(&archive.folder, round, sound))
    }

    /// `clock` turns the team's time into the run's seconds.
    fn take_round(&mut self, peers: &mut Peers, clock: f64) -> Result<()> {
        let (began, waited_before) = (peers.team.now(), peers.team.waited);
        self.method.round(&mut Node {
            operator: &mut self.variables.preconditioner.around(&mut *self.task),
            constraints: &self.settings.constraints,
            peers: peers.reborrow(),
        })?;
        self.go_to(peers.team.round() + 1, peers.team);
        let (counters, waited) = (&mut self.counters, peers.team.waited - waited_before);
        counters.bytes_sent = peers.neighbours.bytes_sent;
        counters.wait_seconds += waited;
        counters.compute_seconds += (peers.team.now() - began - waited).max(0.0);
        if let Some(progress) = &self.progress {
            progress.advance(counters.round);
        }
        counters.seconds = clock + peers.team.now();
        self.watch();
        if self.notes.asks_to_stop() {
            peers.neighbours.request_stop();
        }
        Ok(())
    }

    /// Notes any reason to stop.
    fn watch(&mut self) {
        let notes = &mut self.notes;
        // Without an early exit the test vectorises.
        let values = self.method.iterate().iter();
        if !values.fold(true, |all, value| all & value.is_finite()) {
            notes.broke_at.get_or_insert(self.counters.round);
        }
        if !self.task.is_network() {
            let split = self.task.dimensions().x;
            self.counters.trend.see(self.method.iterate(), split);
        }
        notes.warning = notes.warning.take().or_else(|| self.method.take_warning());
        let is_past = |limit| self.launched.elapsed().as_secs_f64() >= limit;
        if let Some(reason) = (self.caller.stop_when)(self.counters.round) {
            notes.stop_reason = Some(reason);
        } else if self.settings.job.time_limit.is_some_and(is_past) {
            notes.stop_reason = Some(TIME_LIMIT.to_owned());
        }
    }

    /// Makes this the node that logs, with the rows that were logged before `round`.
    pub fn speak_from(&mut self, round: u64) -> Result<()> {
        self.progress
            .get_or_insert_with(|| Progress::new(self.counters.round, &self.settings.solver));
        let mut archive = self.archive.iter_mut();
        archive.try_for_each(|archive| archive.reopen_metrics(&self.columns, round))
    }

    pub fn log(&mut self, row: &Row) -> Result<()> {
        let cells = row.cells(&self.columns);
        (self.caller.on_row)(&cells);
        if let Some(progress) = &mut self.progress {
            progress.show(row.round, &cells);
        }
        self.archive
            .iter_mut()
            .try_for_each(|archive| archive.row(&cells))
    }

    pub fn save(&mut self, round: u64) -> Result<()> {
        let Some(archive) = &mut self.archive else {
            return Ok(());
        };
        let variables = &mut self.variables;
        variables.show(&*self.task, self.method.iterate());
        archive.checkpoints.identity.form = variables.form()?;
        let state = self
            .counters
            .state(&mut *self.method, &mut *self.task, variables);
        archive.save(round, &state)?;
        variables.put_away();
        Ok(())
    }
}
