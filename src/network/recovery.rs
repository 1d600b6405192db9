//! Collectives that outlive late and lost nodes. In lockstep, they are the plain ones.
//!
//! A best-effort collective takes place only if all members come in time. A reliable one waits for
//! all, starts again when one is lost, and has the same result on every node that finishes it.

use super::endpoint::Endpoint;
use super::message::{Header, Kind, Stage};
use super::team::{Elastic, Team};
use super::waiting::Attempt;
use crate::error::{Error, Result};
use crate::real::Real;

/// A node's logical clock counts the rounds in which it has heard from a neighbour, and follows the
/// neighbours' clocks where they are ahead. A network's weights that are behind by more than this
/// are of no use to others.
pub(crate) const STALE: u64 = 8;

/// The label of a reliable collective, which comes after all best-effort ones of its epoch.
const RELIABLE: u64 = u64::MAX;
/// The least seconds that a best-effort collective waits for a node.
const LEAST_PATIENCE: f64 = 0.5;

/// The collective in which other nodes are waiting for this one.
pub(crate) enum Call {
    /// That of this round.
    BestEffort(u64),
    Reliable,
}

/// Whether `header` is of a collective that a node at `stage` has yet to leave.
pub(super) fn is_pending(header: &Header, stage: Stage) -> bool {
    let passed = header.label;
    header.kind == Kind::ElasticCollective
        && Stage {
            passed,
            ..header.stage
        } > stage
}

impl Team {
    pub(super) fn elastic(&mut self) -> &mut Elastic {
        self.elastic.get_or_insert_default()
    }

    /// `None` in a job that has never been elastic.
    pub(crate) fn clock(&self) -> Option<u64> {
        Some(self.elastic.as_ref()?.clock)
    }

    pub(crate) fn advance_clock(&mut self, clock: u64) {
        self.elastic().clock = self.elastic().clock.max(clock);
    }

    pub(crate) fn round(&self) -> u64 {
        self.endpoint.round
    }

    pub(crate) fn set_round(&mut self, round: u64) {
        self.endpoint.round = round;
    }

    /// A node that is behind goes on for as long as it has its `neighbours`' iterates, so that it
    /// misses no round in a job without faults.
    pub(crate) fn call(&self, neighbours: &[usize]) -> Option<Call> {
        let peers = self.endpoint.peers.iter().enumerate();
        let labels = peers.filter_map(|(id, peer)| {
            let mut headers = peer.inbox.iter().map(|message| &message.header);
            let header = headers.rfind(|header| is_pending(header, peer.stage))?;
            let is_blocking = neighbours.contains(&id) && !peer.has_new_iterate;
            let is_due = is_blocking || header.round <= self.round();
            (is_due && is_pending(header, self.endpoint.stage)).then_some(header.label)
        });
        let request = self.endpoint.has_request.then_some(RELIABLE);
        labels.chain(request).max().map(|label| match label {
            RELIABLE => Call::Reliable,
            round => Call::BestEffort(round),
        })
    }

    fn collective_patience(&self) -> f64 {
        let usual = self.elastic.as_ref().map_or(0.0, |it| it.usual_patience);
        let given = self.patience().late_after.unwrap_or(0.0);
        LEAST_PATIENCE.max(given).max(2.0 * usual)
    }

    /// Whether a ping has gone unanswered for so long that waiting for the node is no use.
    pub(super) fn is_silent(&self, id: usize) -> bool {
        let detector = &self.endpoint.detector;
        detector.failure(id).is_some() || detector.silence(id) > self.collective_patience() / 2.0
    }

    /// Moves on to `stage`, and tells the others if it `is_news` to them.
    fn reach(&mut self, stage: Stage, is_news: bool) {
        let endpoint = &mut self.endpoint;
        let ends_epoch = stage.epoch > std::mem::replace(&mut endpoint.stage, stage).epoch;
        for id in endpoint.membership.proposed.members() {
            let peer = &mut endpoint.peers[id];
            peer.inbox.retain(|message| {
                message.header.kind != Kind::ElasticCollective || is_pending(&message.header, stage)
            });
            peer.has_new_iterate &= !ends_epoch;
            match is_news && id != endpoint.id {
                // This node may be gone before it could repeat a ping.
                true if ends_epoch => endpoint.signal(id, Kind::Status),
                true => endpoint.ping(id),
                false => {}
            }
        }
    }

    /// What `work` gives with the members as its team, unless the attempt is given up.
    fn try_once<T>(
        &mut self,
        label: u64,
        patience: [f64; 2],
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.attempt = Some(Attempt {
            members: self.view().members(),
            view: self.view().version(),
            after: Stage {
                passed: label,
                ..self.endpoint.stage
            },
            patience,
            count: 0,
            deadline: f64::INFINITY,
            is_late: false,
            is_given_up: false,
        });
        let outcome = work(self);
        match self.attempt.take().filter(|attempt| attempt.is_given_up) {
            Some(attempt) => {
                // Some problems take much longer to measure on one node than on the others.
                self.elastic().overruns += i32::from(attempt.is_late && attempt.count > 1);
                Ok(None)
            }
            None => outcome.map(Some),
        }
    }

    /// Does `work` with the members if all come to the collective of this `round`. It may be given
    /// up on some nodes and not on others.
    pub(crate) fn best_effort<T>(
        &mut self,
        round: u64,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        if !self.patience().is_elastic {
            return work(self).map(Some);
        }
        self.update()?;
        let epoch = self.endpoint.stage.epoch;
        let [before, after] = [round - 1, round].map(|passed| Stage { epoch, passed });
        let will_miss = |id: usize| self.endpoint.peers[id].stage >= after || self.is_silent(id);
        let is_off = self.view().members().into_iter().any(will_miss);
        self.reach(before, false);
        let first = self.collective_patience();
        let patience = [first, first * 2f64.powi(self.elastic().overruns)];
        let outcome = match is_off {
            true => None,
            false => self.try_once(round, patience, work)?,
        };
        self.reach(after, outcome.is_none());
        Ok(outcome)
    }

    /// Does `work` with the members, and again if one is lost meanwhile.
    ///
    /// A node finishes once it knows that all members have done the work. Those that do not know it
    /// yet find in their next attempt that they all have, and keep the same result.
    pub(crate) fn reliably<T>(
        &mut self,
        mut work: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.elastic.is_none() {
            return work(self);
        }
        let (epoch, passed) = (self.endpoint.stage.epoch, RELIABLE - 1);
        let (mut result, mut done_in, mut is_finished) = (None, None, false);
        self.reach(Stage { epoch, passed }, false);
        while !is_finished {
            self.endpoint.update(Endpoint::is_overtaken)?;
            let attempt = |team: &mut Self| {
                let (view, all) = (team.view().version(), team.gather(&done_in)?);
                if done_in.is_none() || all.iter().any(|&theirs| theirs != done_in) {
                    (result, done_in) = (Some(work(team)?), Some(view));
                    team.barrier()?;
                }
                Ok(())
            };
            is_finished = self.endpoint.is_overtaken()
                || (self.try_once(RELIABLE, [f64::INFINITY; 2], attempt)?).is_some();
        }
        let (epoch, passed) = (epoch + 1, 0);
        self.reach(Stage { epoch, passed }, true);
        result.ok_or_else(|| Error::failure("the other ranks have gone on alone"))
    }

    /// Replaces `values` by their mean over the nodes whose logical `clock` is not stale. Returns
    /// the highest clock.
    pub(crate) fn mean_of_current<S: Real>(&mut self, values: &mut [S], clock: u64) -> Result<u64> {
        let all = self.gather(&clock)?;
        let top = all.iter().copied().max().unwrap_or(0);
        let is_current = |&&clock: &&u64| top - clock <= STALE;
        if !is_current(&&clock) {
            values.fill(S::zero());
        }
        self.sum(values)?;
        let count = S::of(all.iter().filter(is_current).count() as f64);
        values.iter_mut().for_each(|value| *value /= count);
        Ok(top)
    }

    /// The last collective of a job. It gives the highest exit `status` of the living nodes.
    pub(crate) fn final_barrier(&mut self, status: u8) -> Result<u8> {
        self.endpoint.is_leaving = true;
        self.reliably(|team| Ok(team.max(status.into())? as u8))
    }
}
