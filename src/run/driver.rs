//! The loop of rounds: it decides when to log, when to save and when to end.

use std::time::Instant;

use tracing::debug_span;

use super::accuracy;
use super::archive::Archive;
use super::convergence::Trend;
use super::counters::Counters;
use super::ending::{self, Moment, Notes};
use super::measure::{self, Row};
use super::options::{Outcome, Run};
use super::progress::Progress;
use super::results::Results;
use super::variables::Variables;
use crate::config::Settings;
use crate::data::Encoding;
use crate::error::Result;
use crate::methods::{Method, Node};
use crate::network::{Peers, Team};
use crate::problems::Task;
use crate::real::Real;
use crate::store::{Status, Summary};

/// A node that is ready to train.
pub(super) struct Driver<'c, 'a, S> {
    pub caller: Run<'c>,
    pub kind: String,
    pub settings: Settings,
    /// Those of `metrics.csv`.
    pub columns: Vec<String>,
    /// That of the problem's table, if it has one.
    pub encoding: Option<Encoding>,
    pub task: Box<dyn Task<S> + 'a>,
    pub variables: Variables<S>,
    pub method: Box<dyn Method<S>>,
    pub counters: Counters,
    /// `None` in a run that writes no files.
    pub archive: Option<Archive>,
    /// Only on the first node, which speaks for the job.
    pub progress: Option<Progress>,
    pub launched: Instant,
}

impl<S: Real> Driver<'_, '_, S> {
    pub fn drive(mut self, peers: &mut Peers) -> Result<Outcome> {
        let (began, earlier_seconds) = (Instant::now(), self.counters.seconds);
        let (mut notes, phase) = (
            Notes::of(peers.team.rank()),
            debug_span!("rounds").entered(),
        );
        let refits = self.refits(peers.team)?;
        // A resumed run takes up the loop just after its checkpoint, so it logs that round again.
        loop {
            if let Some((status, row)) = self.observe(peers, &mut notes)? {
                drop(phase);
                return debug_span!("end").in_scope(|| self.finish(peers, status, &row, &notes));
            }
            if refits && self.counters.refit.is_due(self.counters.round) {
                self = self.refit(peers)?;
            }
            self.take_round(peers)?;
            self.counters.seconds = earlier_seconds + began.elapsed().as_secs_f64();
            self.watch(&mut notes);
            if notes.asks_to_stop() {
                peers.neighbours.request_stop();
            }
        }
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

    fn refit(mut self, Peers { team, neighbours }: &mut Peers) -> Result<Self> {
        let _phase = debug_span!("refit", round = self.counters.round).entered();
        let node = &mut Node {
            operator: &mut *self.task,
            constraints: &self.settings.constraints,
            peers: Peers { team, neighbours },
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
        Ok(self)
    }

    /// Saves, draws and logs, if each is due. Returns the last row if the run ends here.
    fn observe(&mut self, peers: &mut Peers, notes: &mut Notes) -> Result<Option<(Status, Row)>> {
        let (round, output) = (self.counters.round, &self.settings.output);
        let is_due = |every| round > 0 && round.is_multiple_of(every);
        let (is_logged, is_finite) = (is_due(output.log_every), notes.broke_at.is_none());
        let is_drawn = is_due(output.sample_every.unwrap_or(output.log_every));
        let moment = Moment {
            is_last: round >= self.settings.solver.rounds,
            is_stopping: peers.neighbours.stop_is_due(),
            is_measured: is_logged && self.settings.network.collectives,
        };
        // Saving comes first: after SIGTERM there may be time for nothing else.
        if is_finite && (moment.must_end() || is_due(output.checkpoint_every)) {
            self.save(round)?;
        }
        // A rank saves before it sends, so the exchanges since then show that all have saved. One
        // that saved nothing, as its iterate broke, has asked to stop.
        if let Some(saved_by_all) = round.checked_sub(peers.mixing().diameter() as u64)
            && let Some(archive) = self
                .archive
                .as_mut()
                .filter(|_| !peers.neighbours.is_stopping())
        {
            archive.settle(saved_by_all)?;
        }
        let mut row = self.own_row(round);
        if moment.is_measured || moment.must_end() {
            let is_met = self.assess(&mut row, notes, moment.is_last, peers)?;
            if let Some(status) = moment.status(&row, is_met) {
                return Ok(Some((status, row)));
            }
        }
        if is_logged {
            self.log(&row)?;
        }
        if let Some(archive) = self.archive.as_ref().filter(|_| is_drawn && is_finite) {
            archive.picture(round, || self.task.picture())?;
        }
        Ok(None)
    }

    /// What this node knows without asking the others.
    pub fn own_row(&self, round: u64) -> Row {
        let mut effort = self.method.effort();
        effort.evaluations += self.variables.preconditioner.shape.evaluations;
        self.counters.row(round, effort)
    }

    /// Completes the `row` together with the others, and says whether it meets the tolerance.
    pub fn assess(
        &mut self,
        row: &mut Row,
        notes: &mut Notes,
        is_last: bool,
        peers: &mut Peers,
    ) -> Result<bool> {
        let _phase = debug_span!("measure", round = row.round).entered();
        let warning = notes.warning.take();
        row.warnings = vec![warning.map(|text| format!("rank {}: {text}", notes.rank))];
        self.measure(row, is_last, peers)?;
        if let Some(progress) = &mut self.progress {
            progress.warn(std::mem::take(&mut row.warnings));
        }
        let (trend, tolerance) = (&mut self.counters.trend, self.settings.solver.tolerance);
        if row.accuracy.is_some() || self.task.is_network() {
            trend.record(row);
        }
        Ok(tolerance.is_some_and(|tolerance| trend.has_converged(row, tolerance, is_last)))
    }

    fn measure(&mut self, row: &mut Row, is_last: bool, peers: &mut Peers) -> Result<()> {
        let (task, method) = (&mut *self.task, &mut *self.method);
        let (preconditioner, constraints) = (
            &mut self.variables.preconditioner,
            &self.settings.constraints,
        );
        measure::together(
            row,
            task,
            method,
            preconditioner,
            constraints,
            is_last,
            peers,
        )?;
        // A run without a tolerance claims no solution.
        row.refutation = row
            .refutation
            .filter(|_| self.settings.solver.tolerance.is_some());
        let is_wanted =
            |tolerance| is_last || Trend::wants_accuracy(row, tolerance, &self.settings);
        if let Some(tolerance) = self.settings.solver.tolerance.filter(|&t| is_wanted(t))
            && !task.is_network()
            && row.residual.is_finite()
        {
            let Peers { team, neighbours } = peers;
            let node = &mut Node {
                operator: task,
                constraints,
                peers: Peers { team, neighbours },
            };
            let sizes = self.counters.trend.sizes;
            row.accuracy = node.preconditioned(preconditioner, |node| {
                accuracy::measure(node, method, sizes, row.gap)
            })?;
            if let Some(accuracy) = row
                .accuracy
                .as_mut()
                .filter(|one| Trend::is_near_floor(one))
            {
                accuracy.is_all_rounding =
                    accuracy::is_all_rounding(node, method, preconditioner, row.gap, tolerance)?;
            }
        }
        Ok(())
    }

    pub fn take_round(&mut self, Peers { team, neighbours }: &mut Peers) -> Result<()> {
        let (began, waited_before) = (Instant::now(), team.waited);
        self.method.round(&mut Node {
            operator: &mut self.variables.preconditioner.around(&mut *self.task),
            constraints: &self.settings.constraints,
            peers: Peers { team, neighbours },
        })?;
        let (counters, waited) = (&mut self.counters, team.waited - waited_before);
        counters.round += 1;
        counters.bytes_sent = neighbours.bytes_sent;
        counters.wait_seconds += waited.as_secs_f64();
        counters.compute_seconds += began.elapsed().saturating_sub(waited).as_secs_f64();
        if let Some(progress) = &self.progress {
            progress.advance(counters.round);
        }
        Ok(())
    }

    /// Notes any reason to stop.
    pub fn watch(&mut self, notes: &mut Notes) {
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
            notes.stop_reason = Some("reached `job.time_limit`".to_owned());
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

    fn finish(
        mut self,
        peers: &mut Peers,
        status: Status,
        row: &Row,
        notes: &Notes,
    ) -> Result<Outcome> {
        let team = &mut *peers.team;
        let mut summary = self.summarise(team, status, row, notes)?;
        summary.set_nodes(team.size(), &Vec::from_iter(0..team.size()), &row.by_node);
        let results = Results {
            z: self.method.into_iterate(),
            task: &mut *self.task,
            preconditioner: &mut self.variables.preconditioner,
            archive: self.archive.as_ref(),
            encoding: self.encoding.as_ref(),
        };
        results.deliver(summary, row.round, team)
    }

    /// Logs the last `row`, and says how the run has ended. All nodes call this together.
    pub fn summarise(
        &mut self,
        team: &mut Team,
        status: Status,
        row: &Row,
        notes: &Notes,
    ) -> Result<Summary> {
        if status == Status::Converged {
            self.save(row.round)?;
        }
        let (rank, notes) = (notes.rank, team.gather(notes)?);
        if let Some(archive) = &mut self.archive {
            let broke_at = notes.iter().filter_map(|notes| notes.broke_at).min();
            archive.settle(broke_at.map_or(row.round, |round| round - 1))?;
        }
        let (tolerance, is_stored) = (self.settings.solver.tolerance, self.archive.is_some());
        let (status, mut reason) = ending::verdict(status, row, is_stored, &notes);
        if let Some(tolerance) = tolerance {
            let stall = self.counters.trend.stall(row, &self.settings, &*self.task);
            reason = match status {
                Status::Converged => Trend::note(row, tolerance),
                Status::Finished => Some(ending::shortfall(row, tolerance, stall, is_stored)),
                _ => reason,
            };
        }
        self.log(row)?;
        if let Some(progress) = &self.progress {
            progress.finish();
            if let Some(step) = self.method.found_step() {
                tracing::info!("the automatic step has come to {step} on rank {rank}");
            }
        }
        let mut summary = Summary::new(status, &self.kind, team.size(), row.cells(&self.columns));
        (summary.reason, summary.image_shape) = (reason, self.task.image_shape());
        if let Some(encoding) = &self.encoding {
            summary.name_weights(encoding.label_column(), encoding.names());
        }
        Ok(summary)
    }
}
