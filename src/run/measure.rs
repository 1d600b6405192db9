//! Measures a logged round, together with the other nodes.

use tracing::debug_span;

use super::accuracy::{self, squared_length};
use super::convergence::Trend;
use super::driver::Driver;
use super::ending::Moment;
use super::row::Row;
use super::sketch;
use crate::error::{Error, Result};
use crate::methods::{Kind, Node};
use crate::network::Peers;
use crate::problems::{DUALITY_GAP, Health, Observation};
use crate::real::Real;
use crate::store::Status;

/// A measured row, and how the run ends with it if it does.
type Assessed = (Row, Option<Status>);

impl<S: Real> Driver<'_, '_, S> {
    /// What this node knows without asking the others.
    pub fn own_row(&self, round: u64) -> Row {
        let mut effort = self.method.effort();
        effort.evaluations += self.variables.preconditioner.shape.evaluations;
        self.counters.row(round, effort)
    }

    /// For a checkpoint that no measured row vouches for. A fault in one node's model ends no run.
    pub fn examine_alone(&mut self, round: u64) -> Result<()> {
        let (z, constraints) = (self.method.iterate(), &self.settings.constraints);
        if self.task.own_health(z, constraints)? == Health::Sound {
            self.counters.sound_round = round;
        }
        Ok(())
    }

    /// Whether they do is certain only in lockstep.
    pub fn assess_if_all_come(
        &mut self,
        round: u64,
        peers: &mut Peers,
    ) -> Result<Option<Assessed>> {
        if !self.settings.network.collectives {
            return Ok(None);
        }
        peers.best_effort(round, |peers| {
            let assessed = self.assess(round, Moment::LOGGED, peers)?;
            // Only now does an elastic node learn that the others have saved.
            if peers.team.patience().is_elastic {
                self.settle(round)?;
            }
            Ok(assessed)
        })
    }

    /// Measures the row of `round` together with the others.
    pub fn assess(&mut self, round: u64, moment: Moment, peers: &mut Peers) -> Result<Assessed> {
        let _phase = debug_span!("measure", round).entered();
        self.follow_membership(peers)?;
        let (mut row, warning) = (self.own_row(round), self.notes.warning.take());
        row.warnings = vec![warning.map(|text| format!("rank {}: {text}", self.notes.rank))];
        self.measure(&mut row, moment.is_last, peers)?;
        self.measure_accuracy(&mut row, moment.is_last, peers)?;
        if self.task.is_network() && self.settings.solver.method == Kind::Dppsp {
            (row.warnings).push(peers.slow_link_warning("--set network.link_mbps")?);
        }
        if let Some(progress) = &mut self.progress {
            progress.warn(std::mem::take(&mut row.warnings));
        }
        let (trend, tolerance) = (&mut self.counters.trend, self.settings.solver.tolerance);
        if row.accuracy.is_some() || self.task.is_network() {
            trend.record(&row);
        }
        let mut is_met = tolerance.is_some_and(|it| trend.has_converged(&row, it, moment.is_last));
        // Elastic nodes have seen different rows, so their trends may differ.
        if peers.team.patience().is_elastic {
            is_met = peers.team.max(is_met.into())? > 0.0;
        }
        if row.health == Health::Sound {
            self.counters.sound_round = round;
        }
        let status = moment.status(&row, is_met);
        Ok((row, status))
    }

    fn measure(&mut self, row: &mut Row, is_last: bool, peers: &mut Peers) -> Result<()> {
        let (task, method) = (&mut self.task, &mut self.method);
        let preconditioner = &mut self.variables.preconditioner;
        let constraints = &self.settings.constraints;
        let all = peers.team.gather(&(
            row.effort.steps,
            row.effort.evaluations,
            row.compute_seconds,
            row.wait_seconds,
            row.warnings.pop().flatten(),
        ))?;
        row.by_node = all
            .iter()
            .map(|node| [node.0 as f64, node.2, node.3])
            .collect();
        // A round lasts as long as its busiest node, so the effort is that node's.
        row.effort.steps = all.iter().map(|node| node.0).max().unwrap_or(0);
        row.effort.evaluations = all.iter().map(|node| node.1).max().unwrap_or(0);
        row.compute_seconds = all.iter().map(|node| node.2).sum::<f64>() / all.len() as f64;
        row.wait_seconds = all.iter().map(|node| node.3).sum::<f64>() / all.len() as f64;
        row.warnings = all.into_iter().map(|node| node.4).collect();

        let (local, [mean, operator]) = method.lend();
        mean.copy_from_slice(local);
        preconditioner.apply(mean);
        let converted = (!preconditioner.is_identity()).then(|| mean.to_vec());
        let local = converted.as_deref().unwrap_or(local);
        row.consensus = peers.mean_and_consensus(mean)?;
        if !mean.iter().all(|value| value.is_finite()) {
            return Ok(());
        }
        task.evaluate_exactly(mean, operator)?;
        let split = task.dimensions().x;
        let (estimate, is_finite) = if task.is_network() {
            let estimate = sketch::residual(constraints, mean, split, operator, peers.team)?;
            (Some(estimate), estimate.is_finite())
        } else {
            peers.team.mean(operator)?;
            (None, operator.iter().all(|value| value.is_finite()))
        };
        if !is_finite {
            return Ok(());
        }
        row.length = squared_length(mean).sqrt();
        let at = &mut Observation {
            mean,
            local,
            team: peers.team,
            round: row.round,
            operator,
            constraints,
            is_last,
        };
        (row.own, row.refutation) = (task.measure(at)?, task.refutation(at)?);
        row.health = task.health();
        let (columns, expected) = (task.columns(), task.columns().len());
        if row.own.len() != expected {
            let problem = format!(
                "`measure` gave {} values for {expected} columns",
                row.own.len()
            );
            return Err(Error::failure(problem));
        }
        let gap = columns.iter().position(|name| name == DUALITY_GAP);
        row.gap = gap.map_or(f64::NAN, |index| row.own[index]);
        row.residual = estimate.unwrap_or_else(|| constraints.residual(mean, split, operator));
        Ok(())
    }

    /// The relative error, if the run has a tolerance and may be near it.
    fn measure_accuracy(&mut self, row: &mut Row, is_last: bool, peers: &mut Peers) -> Result<()> {
        let Some(tolerance) = self.settings.solver.tolerance else {
            // A run without a tolerance claims no solution.
            row.refutation = None;
            return Ok(());
        };
        let is_wanted = is_last || Trend::wants_accuracy(row, tolerance, &self.settings);
        if !is_wanted || self.task.is_network() || !row.residual.is_finite() {
            return Ok(());
        }
        let node = &mut Node {
            operator: &mut *self.task,
            constraints: &self.settings.constraints,
            peers: peers.reborrow(),
        };
        let (method, preconditioner) = (&mut *self.method, &mut self.variables.preconditioner);
        let (sizes, gap) = (self.counters.trend.sizes, row.gap);
        let measure = |node: &mut Node<S>| accuracy::measure(node, method, sizes, gap);
        row.accuracy = node.preconditioned(preconditioner, measure)?;
        if let Some(found) = row.accuracy.as_mut().filter(|it| Trend::is_near_floor(it)) {
            found.is_all_rounding =
                accuracy::is_all_rounding(node, method, preconditioner, gap, tolerance)?;
        }
        Ok(())
    }
}
