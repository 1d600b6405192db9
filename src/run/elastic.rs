//! The loop of rounds in elastic mode, which has no barrier before its end.

use std::time::Instant;

use super::driver::Driver;
use super::ending::{Moment, Notes};
use super::measure::Row;
use super::options::Outcome;
use super::results::Results;
use crate::compute::Buffer;
use crate::error::Result;
use crate::graph::{Mixing, Survivors};
use crate::methods::Node;
use crate::network::{self, Call, Neighbours, Peers, Shared, Team};
use crate::real::Real;
use crate::store::Status;

struct Elastic<'c, 'a, S> {
    driver: Driver<'c, 'a, S>,
    company: Shared,
    rank: usize,
    whole: Mixing,
    survivors: Survivors,
    /// The survivors' graph, as a meeting numbers its nodes.
    among: Neighbours,
    /// The ranks that this node exchanges with.
    neighbours: Vec<usize>,
    notes: Notes,
    /// The round up to which rows, pictures and checkpoints have been seen to.
    observed: u64,
    /// The last round whose row an assembly has written.
    ended_at: Option<u64>,
}

pub(super) fn drive<S: Real>(driver: Driver<S>, peers: &mut Peers) -> Result<Outcome> {
    let (whole, rank) = (peers.mixing().clone(), peers.team.rank());
    let mut run = Elastic {
        company: peers.team.company(peers.neighbours.patience)?,
        rank,
        survivors: Survivors::of(&whole, &[])?,
        among: Neighbours::among(whole.clone()),
        neighbours: peers.neighbours.ranks.clone(),
        whole,
        notes: Notes::of(rank),
        // A resumed run logs its first round again.
        observed: driver.counters.round.saturating_sub(1),
        ended_at: None,
        driver,
    };
    run.go_to(run.driver.counters.round);
    let (began, earlier_seconds) = (Instant::now(), run.driver.counters.seconds);
    let company = run.company.clone();
    loop {
        if run.observe()?
            && let Some(outcome) = network::assemble(&company, |team| run.end(team))?
        {
            return Ok(outcome);
        }
        run.driver.take_round(peers)?;
        let round = company.borrow().round;
        run.go_to(round + 1);
        run.driver.counters.seconds = earlier_seconds + began.elapsed().as_secs_f64();
        run.driver.watch(&mut run.notes);
    }
}

impl<S: Real> Elastic<'_, '_, S> {
    fn go_to(&mut self, round: u64) {
        (self.driver.counters.round, self.company.borrow_mut().round) = (round, round);
    }

    /// Saves, draws and logs, if each is due. Returns whether the run may end here.
    fn observe(&mut self) -> Result<bool> {
        self.heed_losses()?;
        let call = self.company.borrow().call(&self.neighbours);
        match call {
            Some(Call::Assembly) => return Ok(true),
            Some(Call::Meeting(round)) => self.go_to(round.max(self.driver.counters.round)),
            None => {}
        }
        let (round, settings) = (self.driver.counters.round, &self.driver.settings);
        if round >= settings.solver.rounds || self.notes.asks_to_stop() {
            return Ok(true);
        }
        // A node that was late may have passed over the very round.
        let (output, observed) = (
            &settings.output,
            std::mem::replace(&mut self.observed, round),
        );
        let due = |every| Some(round - round.checked_rem(every)?).filter(|&due| due > observed);
        let (saved, logged) = (due(output.checkpoint_every), due(output.log_every));
        let drawn = due(output.sample_every.unwrap_or(output.log_every));
        if let Some(round) = saved {
            // Whoever has not saved the earlier sets by now will not.
            self.settle(round - 1)?;
            self.driver.save(round)?;
        }
        if let Some(round) = logged {
            let (row, is_met) = self.meet(round)?;
            if is_met {
                return Ok(true);
            }
            self.driver.log(&row)?;
        }
        if let (Some(round), Some(archive)) = (drawn, &self.driver.archive) {
            archive.picture(round, || self.driver.task.picture())?;
        }
        Ok(false)
    }

    fn settle(&mut self, round: u64) -> Result<()> {
        let mut archive = self.driver.archive.iter_mut();
        archive.try_for_each(|archive| archive.settle(round))
    }

    /// The row of a logged round, measured if all nodes come, and whether it calls for an end.
    fn meet(&mut self, round: u64) -> Result<(Row, bool)> {
        let moment = Moment {
            is_last: false,
            is_stopping: false,
            is_measured: true,
        };
        let company = self.company.clone();
        if self.driver.settings.network.collectives
            && let Some((row, status)) =
                network::meet(&company, round, |team| self.assess(round, moment, team))?
        {
            self.settle(round)?;
            return Ok((row, status.is_some()));
        }
        Ok((self.driver.own_row(round), false))
    }

    fn assess(
        &mut self,
        round: u64,
        moment: Moment,
        team: &mut Team,
    ) -> Result<(Row, Option<Status>)> {
        self.heed_losses()?;
        let (mut row, neighbours) = (self.driver.own_row(round), &mut self.among);
        let peers = &mut Peers { team, neighbours };
        let is_met = (self.driver).assess(&mut row, &mut self.notes, moment.is_last, peers)?;
        // The nodes have seen different rows, so their trends may differ.
        let status = moment.status(&row, team.max(is_met.into())? > 0.0);
        Ok((row, status))
    }

    /// Turns to the problem of the living, and takes over the duties of the lost.
    fn heed_losses(&mut self) -> Result<()> {
        let company = self.company.borrow();
        if company.lost().len() + self.survivors.ranks.len() == self.whole.nodes() {
            return Ok(());
        }
        let survivors = Survivors::of(&self.whole, company.lost())?;
        let is_new = |edge: &&[usize; 2]| !self.survivors.added.contains(edge);
        for [n, m] in survivors
            .added
            .iter()
            .filter(is_new)
            .filter(|_| company.is_first())
        {
            tracing::info!("a new edge between ranks {n} and {m} holds the graph together");
        }
        self.neighbours = survivors
            .neighbours(self.rank)
            .map(|(rank, _)| rank)
            .collect();
        self.among = Neighbours::among(survivors.mixing.clone());
        let driver = &mut self.driver;
        driver.task.keep_only(&survivors.ranks);
        driver.method.restart_average();
        driver.counters.trend.forget_progress();
        if let Some(archive) = &mut driver.archive {
            archive.folder.keep_for(&survivors.ranks, self.rank)?;
        }
        if company.is_first() && driver.progress.is_none() {
            driver.speak_from(self.observed + 1)?;
        }
        self.survivors = survivors;
        Ok(())
    }

    /// One try at ending the run. It gives nothing if the run has to go on after all.
    fn end(&mut self, team: &mut Team) -> Result<Option<Outcome>> {
        self.heed_losses()?;
        let all = team.gather(&(self.driver.counters.round, self.notes.clone()))?;
        let round = all.iter().map(|(round, _)| *round).max().unwrap_or(0);
        self.go_to(round);
        self.observed = round;
        let moment = Moment {
            is_last: round >= self.driver.settings.solver.rounds,
            is_stopping: all.iter().any(|(_, notes)| notes.asks_to_stop()),
            is_measured: true,
        };
        let (driver, neighbours) = (&mut self.driver, &mut self.among);
        driver.method.settle(&mut Node {
            operator: &mut driver.variables.preconditioner.around(&mut *driver.task),
            constraints: &driver.settings.constraints,
            peers: Peers { team, neighbours },
        })?;
        if moment.must_end() && all.iter().all(|(_, notes)| notes.broke_at.is_none()) {
            driver.save(round)?;
        }
        let (row, status) = self.assess(round, moment, team)?;
        let driver = &mut self.driver;
        // An earlier try, of this node or of a lost one, may have written the row.
        if driver.progress.is_some()
            && (self.ended_at.is_some() || team.size() < self.whole.nodes())
        {
            driver.speak_from(round)?;
        }
        self.ended_at = Some(round);
        let Some(status) = status else {
            return driver.log(&row).map(|()| None);
        };
        let mut summary = driver.summarise(team, status, &row, &self.notes)?;
        summary.set_nodes(self.whole.nodes(), &self.survivors.ranks, &row.by_node);
        summary.set_losses(&self.survivors.ranks, &self.survivors.added);
        let results = Results {
            z: Buffer::copy_of(driver.method.iterate()),
            task: &mut *driver.task,
            preconditioner: &mut driver.variables.preconditioner,
            archive: driver.archive.as_ref(),
            encoding: driver.encoding.as_ref(),
        };
        results.deliver(summary, round, team).map(Some)
    }
}
