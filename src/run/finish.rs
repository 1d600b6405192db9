//! The end of a run: from the nodes' last iterates to the summary, the solution and their files.

use tracing::debug_span;

use super::alone::{self, Lack};
use super::archive::Archive;
use super::convergence::Trend;
use super::driver::{Driver, End};
use super::ending::{self, Moment};
use super::options::Outcome;
use super::row::Row;
use crate::compute::Buffer;
use crate::config::Settings;
use crate::data::Encoding;
use crate::error::{Error, Result};
use crate::io::tensor::{self, Tensor};
use crate::methods::{Node, Preconditioner};
use crate::network::{Peers, Team, Topic};
use crate::problems::{Evaluation, OWN, Task};
use crate::real::Real;
use crate::store::{self, Status, Summary};

impl<S: Real> Driver<'_, '_, S> {
    /// The members of an elastic run call this together. They may have to go on after all, as the
    /// row that called for the end is out of date, or as they came only to take a node back in.
    pub fn try_to_end(&mut self, peers: &mut Peers) -> Result<Option<Outcome>> {
        let _phase = debug_span!("end").entered();
        let (outcome, view) = peers.reliably(|peers| {
            let (moment, view) = (self.regroup(peers)?, peers.team.view_with_returning()?);
            let Some(summary) = self.conclude(End::Due, moment, peers)? else {
                return Ok((None, view));
            };
            let z = Buffer::copy_of(self.method.iterate());
            let (task, preconditioner) = (&mut *self.task, &mut self.variables.preconditioner);
            let files = (self.archive.as_ref()).map(|it| (it, self.encoding.as_ref(), &self.given));
            Ok((
                Some(deliver(z, task, preconditioner, files, summary, peers)?),
                view,
            ))
        })?;
        match outcome {
            Some(_) => peers.team.allow_returns(false),
            None => peers.team.admit(&view)?,
        }
        Ok(outcome)
    }

    /// All nodes of a lockstep run call this together.
    pub fn end(mut self, end: End, peers: &mut Peers) -> Result<Outcome> {
        let _phase = debug_span!("end").entered();
        let (round, settings) = (self.counters.round, &self.settings);
        let moment = Moment {
            is_last: round >= settings.solver.rounds,
            is_stopping: peers.stop_is_due(),
            is_measured: self.is_logged(round),
            is_finite: self.notes.broke_at.is_none(),
        };
        let summary = self.conclude(end, moment, peers)?;
        let summary = summary.ok_or_else(|| Error::failure("the run has ended with no status"))?;
        // Lockstep never tries twice, so the method can make room for the solution.
        let z = self.method.into_iterate();
        let (task, preconditioner) = (&mut *self.task, &mut self.variables.preconditioner);
        let files = (self.archive.as_ref()).map(|it| (it, self.encoding.as_ref(), &self.given));
        deliver(z, task, preconditioner, files, summary, peers)
    }

    /// Brings the members of an elastic run to one round, and finds what is due there.
    fn regroup(&mut self, peers: &mut Peers) -> Result<Moment> {
        self.follow_membership(peers)?;
        let all = (peers.team).gather(&(self.counters.round, self.notes.clone()))?;
        let round = all.iter().map(|(round, _)| *round).max().unwrap_or(0);
        self.go_to(round, peers.team);
        self.observed = round;
        self.method.settle(&mut Node {
            operator: &mut self.variables.preconditioner.around(&mut *self.task),
            constraints: &self.settings.constraints,
            peers: peers.reborrow(),
        })?;
        // An earlier try, of this node or of a lost one, may have written this round's row.
        if self.progress.is_some() {
            self.speak_from(round)?;
        }
        Ok(Moment {
            is_last: round >= self.settings.solver.rounds,
            is_stopping: all.iter().any(|(_, notes)| notes.asks_to_stop()),
            is_measured: true,
            is_finite: all.iter().all(|(_, notes)| notes.broke_at.is_none()),
        })
    }

    /// Saves and logs the last row, and says how the run has ended if it has.
    fn conclude(&mut self, end: End, moment: Moment, peers: &mut Peers) -> Result<Option<Summary>> {
        // Saving comes first: after SIGTERM there may be time for nothing else.
        if moment.must_end() && moment.is_finite {
            self.save(self.counters.round)?;
        }
        let (row, status) = match end {
            End::Measured(status, row) => (*row, Some(status)),
            End::Due => self.assess(self.counters.round, moment, peers)?,
        };
        let summary = status.map(|status| self.summarise(status, &row, peers));
        let summary = summary.transpose()?;
        self.log(&row)?;
        if let Some(progress) = self.progress.as_ref().filter(|_| summary.is_some()) {
            progress.finish();
            if let Some(step) = self.method.found_step() {
                let rank = self.notes.rank;
                tracing::info!("the automatic step has come to {step} on rank {rank}");
            }
        }
        Ok(summary)
    }

    fn summarise(&mut self, status: Status, row: &Row, peers: &mut Peers) -> Result<Summary> {
        if status == Status::Converged {
            self.save(row.round)?;
        }
        let notes = peers.team.gather(&self.notes)?;
        let broke_at = notes.iter().filter_map(|notes| notes.broke_at).min();
        self.settle(broke_at.map_or(row.round, |round| round - 1))?;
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
        let (nodes, members) = (peers.neighbours.mixing.nodes(), self.view.members());
        let mut summary = Summary::new(status, &self.kind, nodes, row.cells(&self.columns));
        summary.reason = reason;
        if let Some(pictures) = self.task.pictures() {
            summary.describe_pictures(&pictures);
        }
        if status == Status::Diverged {
            summary.add_reason(self.keep_sound_checkpoint(peers.team)?);
        }
        if let Some(encoding) = &self.encoding {
            summary.name_weights(encoding.label_column(), encoding.weight_names());
        }
        if let Some(account) = self.task.account(&|rank| peers.team.name(rank)) {
            summary.add_account(&account);
        }
        summary.set_nodes(nodes, &members, &row.by_node);
        if peers.team.patience().is_elastic {
            summary.set_losses(&members, &peers.neighbours.survivors.added);
            // A run that has met its tolerance has done so on all members' data.
            let absence = peers.absence_warning()?;
            summary.add_reason(absence.filter(|_| status != Status::Converged));
        }
        Ok(summary)
    }

    /// Leaves the last sound model of a diverged run as its newest checkpoint, and says which that
    /// is. All nodes call this together.
    fn keep_sound_checkpoint(&mut self, team: &mut Team) -> Result<Option<String>> {
        let sound = team.gather(&self.counters.sound_round)?.into_iter().min();
        let Some((archive, sound @ 1..)) = self.archive.as_ref().zip(sound) else {
            return Ok(None);
        };
        let kept = archive.folder.set_aside_after(sound)?;
        Ok(kept.map(|round| {
            format!(
                "the last healthy model is in {}, which `dppsp sample` and `job.start_path` take",
                store::set_name(round).display()
            )
        }))
    }
}

/// Turns this node's last iterate into the solution, and writes the `files` of a stored run.
fn deliver<S: Real>(
    mut z: Buffer<S>,
    task: &mut dyn Task<S>,
    preconditioner: &mut Preconditioner<S>,
    files: Option<(&Archive, Option<&Encoding>, &Settings)>,
    mut summary: Summary,
    Peers { team, neighbours }: &mut Peers,
) -> Result<Outcome> {
    let mut solution = Vec::new();
    team.set_topic(Topic::Solution);
    if summary.status() != Status::Diverged {
        team.mean(&mut z)?;
        preconditioner.apply(&mut z);
        solution = task.solution(&z, team)?;
    }
    drop(z);
    let own = Vec::from_iter(solution.extract_if(.., |tensor| tensor.name.starts_with(OWN)));
    // A stopped run has no time to spare.
    let is_done = matches!(summary.status(), Status::Converged | Status::Finished);
    team.set_topic(Topic::Study);
    if is_done && let Some((coverage, caveat)) = task.coverage(&solution, team)? {
        summary.add_coverage(&coverage, caveat);
    }
    if let Some((archive, encoding, settings)) = files {
        if !solution.is_empty() {
            archive.picture(team.round(), || task.picture())?;
        }
        archive.write_solution(&solution, &own)?;
        let study = if is_done {
            task.study(&solution, team)?
        } else {
            None
        };
        archive.write_model(encoding, study.as_ref())?;
        if let Some(study) = study {
            summary.add_study(&study.node_weights, &study.caveats);
            match evaluate(task, &solution, settings, &summary, team)? {
                Some(evaluation) => archive.write_evaluation(&evaluation)?,
                None => summary.stop(
                    "a signal came while the nodes fitted their rows alone; the solution and its \
                     coefficients are final, and --resume adds the evaluation",
                ),
            }
        }
        archive.finish(&summary, team)?;
    }
    Ok(Outcome {
        summary,
        set_up_bytes: neighbours.set_up_bytes,
        solution,
    })
}

/// There is none if a signal has broken off some node's own fit. All nodes call this together.
fn evaluate<S: Real>(
    task: &mut dyn Task<S>,
    solution: &[Tensor],
    settings: &Settings,
    summary: &Summary,
    team: &mut Team,
) -> Result<Option<Vec<Evaluation>>> {
    let joint = tensor::find(solution, "x")?.values();
    let evaluations = summary.value("evaluations").unwrap_or_default();
    let alone = match team.size() {
        1 => Ok(joint.clone()),
        _ => debug_span!("alone").in_scope(|| alone::fit(task, settings, evaluations, team))?,
    };
    if team.max((alone == Err(Lack::Signal)).into())? > 0.0 {
        return Ok(None);
    }
    let alone = alone.as_deref().map_err(|lack| lack.note());
    task.evaluation(&joint, alone, team).map(Some)
}
