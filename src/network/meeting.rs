//! Collectives among the living nodes of an elastic job.
//!
//! A meeting is held only if all come in time, and any node may break it off. An assembly waits for
//! all, starts again when one is lost, and has the same result on all that outlive it.

use std::sync::Arc;

use super::body::Body;
use super::company::{Company, PART, Shared, is_due};
use super::post::{Stage, Terms};
use super::team::Team;
use super::transport::Transport;
use crate::error::{Error, Result};
use crate::real::Real;

/// An assembly's number as a meeting, which comes after all others.
const ASSEMBLY: u64 = u64::MAX;

/// A node's standing grows by one with each round, and by another if a neighbour was on time in it.
/// A network's weights that are behind by more than this are of no use to others.
pub(crate) const STALE: u64 = 16;

/// What other nodes are waiting for this one in.
pub(crate) enum Call {
    /// That of this round.
    Meeting(u64),
    Assembly,
}

impl Company {
    /// A node that is behind goes on for as long as it has its `neighbours`' letters, so that it
    /// misses no round in a job without faults.
    pub fn call(&self, neighbours: &[usize]) -> Option<Call> {
        let calls = self
            .members
            .iter()
            .enumerate()
            .filter_map(|(rank, member)| {
                let part = (member.parts.back()).filter(|part| is_due(part, member.stage))?;
                let is_blocking = neighbours.contains(&rank) && !member.has_new_letter;
                (is_blocking || part.head.round <= self.round).then_some(part.head.label)
            });
        calls.max().map(|number| match number {
            ASSEMBLY => Call::Assembly,
            round => Call::Meeting(round),
        })
    }
}

/// One try at a meeting or an assembly.
struct Gathering {
    company: Shared,
    ranks: Vec<usize>,
    place: usize,
    /// The stage of a node that has left it.
    after: Stage,
    losses: usize,
    has_begun: bool,
}

impl Gathering {
    fn team(shared: &Shared, number: u64) -> Team {
        let mut company = shared.borrow_mut();
        company.is_interrupted = false;
        let ranks: Vec<usize> = company.living().collect();
        Team::new(Self {
            place: ranks.partition_point(|&rank| rank < company.rank),
            ranks,
            after: Stage {
                past: number,
                ..company.stage
            },
            losses: company.lost().len(),
            has_begun: false,
            company: shared.clone(),
        })
    }

    /// Sends `part(place)` to each node, and fills the equal pieces of `incoming` with theirs.
    fn swap(&mut self, part: impl Fn(usize) -> Arc<Body>, incoming: &mut [u8]) -> Result<()> {
        let company = &mut *self.company.borrow_mut();
        company.is_interrupted |= company.lost().len() != self.losses;
        if company.is_interrupted {
            return Err(interrupted());
        }
        let length = incoming.len() / self.ranks.len();
        incoming[self.place * length..][..length].copy_from_slice(&part(self.place));
        let mut missing: Vec<usize> = (0..self.ranks.len()).collect();
        missing.remove(self.place);
        for &place in &missing {
            let letter = company.letter(PART, self.after.past, Terms::default(), part(place));
            company.send(self.ranks[place], letter);
        }
        let (began, has_begun) = (company.now(), std::mem::replace(&mut self.has_begun, true));
        let until = match (self.after.past, has_begun) {
            (ASSEMBLY, _) => f64::INFINITY,
            (_, false) => began + company.meeting_patience(),
            (_, true) => began + company.meeting_patience() * company.grace,
        };
        loop {
            company.collect()?;
            for index in (0..missing.len()).rev() {
                if let Some(body) = self.take(company, self.ranks[missing[index]], length)? {
                    incoming[missing.swap_remove(index) * length..][..length]
                        .copy_from_slice(&body);
                }
            }
            let mut awaited: Vec<usize> = missing.iter().map(|&place| self.ranks[place]).collect();
            let has_left = |&rank: &usize| company.members[rank].stage >= self.after;
            let is_late = company.now() >= until;
            let is_spoilt = is_late
                || company.lost().len() != self.losses
                || company.furthest.assemblies > self.after.assemblies
                || awaited.iter().any(has_left);
            awaited.extend(self.ranks.iter().filter(|&&rank| company.is_sending(rank)));
            if missing.is_empty() && (is_spoilt || awaited.is_empty()) {
                return Ok(());
            }
            awaited.retain(|&rank| !company.is_lost(rank));
            for rank in awaited {
                company.expect(rank, began, self.place == 0)?;
            }
            if is_spoilt {
                // Some problems' measures take one node much longer than the others.
                company.grace *= if is_late && has_begun { 2.0 } else { 1.0 };
                company.is_interrupted = true;
                return Err(interrupted());
            }
            company.rest(began, until)?;
        }
    }

    /// The next part from `rank`, if it has come and is for this try.
    fn take(&self, company: &mut Company, rank: usize, length: usize) -> Result<Option<Arc<Body>>> {
        let parts = &mut company.members[rank].parts;
        parts.retain(|part| part.head.losses >= self.losses as u64);
        let is_ours = parts.front().is_some_and(|part| {
            !is_due(part, self.after) && part.head.losses == self.losses as u64
        });
        match is_ours.then(|| parts.pop_front()).flatten() {
            Some(part) if part.body.len() != length => Err(Error::failure(format!(
                "rank {rank} is out of step with rank {}",
                company.rank
            ))),
            part => Ok(part.map(|part| part.body)),
        }
    }
}

fn interrupted() -> Error {
    Error::failure("a node is late or lost, so this sum is broken off")
}

impl Transport for Gathering {
    fn rank(&self) -> usize {
        self.place
    }

    fn size(&self) -> usize {
        self.ranks.len()
    }

    fn exchange(
        &mut self,
        _: &[usize],
        _: &[u8],
        _: u16,
        _: &mut [u8],
        _: &mut dyn FnMut(usize, u16, &[u8]),
    ) -> Result<()> {
        Err(Error::failure("a meeting has collectives alone"))
    }

    fn all_gather(&mut self, mine: &[u8], all: &mut [u8]) -> Result<()> {
        let body = Body::of(mine);
        self.swap(|_| body.clone(), all)
    }

    fn all_to_all(&mut self, outgoing: &[u8], incoming: &mut [u8]) -> Result<()> {
        let length = outgoing.len() / self.size();
        self.swap(
            |place| Body::of(&outgoing[place * length..][..length]),
            incoming,
        )
    }
}

/// What `work` gives with the living nodes as its team, unless they are interrupted.
fn attempt<T>(
    company: &Shared,
    number: u64,
    work: impl FnOnce(&mut Team) -> Result<T>,
) -> Result<Option<T>> {
    let outcome = work(&mut Gathering::team(company, number));
    match company.borrow().is_interrupted {
        true => Ok(None),
        false => outcome.map(Some),
    }
}

/// Does `work` with the living nodes if all come to the meeting of this `round`. It may be broken
/// off on some nodes and not on others.
pub(crate) fn meet<T>(
    shared: &Shared,
    round: u64,
    work: impl FnOnce(&mut Team) -> Result<T>,
) -> Result<Option<T>> {
    let mut company = shared.borrow_mut();
    company.collect()?;
    let at = |past| Stage {
        past,
        ..company.stage
    };
    let (before, after) = (at(round - 1), at(round));
    // A lost node may have been far ahead, in an assembly that nobody else came to.
    let will_miss = |rank: usize| company.members[rank].stage >= after || company.is_silent(rank);
    let is_off = company.living().any(will_miss);
    company.reach(before, false);
    drop(company);
    let outcome = match is_off {
        true => None,
        false => attempt(shared, round, work)?,
    };
    shared.borrow_mut().reach(after, outcome.is_none());
    Ok(outcome)
}

/// Does `work` with the living nodes, and again if one is lost meanwhile.
///
/// A try counts once some node knows that all have done the work. That node's next stage tells the
/// others, which then take that try's result too. None can have done a later try, as that would
/// have needed the node, or else all to have stopped listening to it.
pub(crate) fn assemble<T>(
    shared: &Shared,
    mut work: impl FnMut(&mut Team) -> Result<T>,
) -> Result<T> {
    let (assemblies, mut done) = (shared.borrow().stage.assemblies, None);
    let past = ASSEMBLY - 1;
    shared.borrow_mut().reach(Stage { assemblies, past }, false);
    loop {
        let is_whole = attempt(shared, ASSEMBLY, |team| {
            team.meet()?;
            done = Some(work(team)?);
            team.meet()
        })?;
        let mut company = shared.borrow_mut();
        if is_whole.is_some() || company.furthest.assemblies > assemblies {
            let assemblies = assemblies + 1;
            company.reach(
                Stage {
                    assemblies,
                    past: 0,
                },
                true,
            );
            return done.ok_or_else(interrupted);
        }
    }
}

impl Team {
    /// Replaces `values` by their mean over the nodes whose `standing` is not stale. Returns the
    /// highest standing.
    pub(crate) fn mean_of_current<S: Real>(
        &mut self,
        values: &mut [S],
        standing: u64,
    ) -> Result<u64> {
        let all = self.gather(&standing)?;
        let top = all.iter().copied().max().unwrap_or(0);
        let is_current = |&&standing: &&u64| top - standing <= STALE;
        if !is_current(&&standing) {
            values.fill(S::zero());
        }
        self.sum(values)?;
        let count = S::of(all.iter().filter(is_current).count() as f64);
        values.iter_mut().for_each(|value| *value /= count);
        Ok(top)
    }

    /// The last collective of a job. It returns when all the living have called it.
    pub(crate) fn meet_to_leave(&mut self) -> Result<()> {
        if let Some(company) = &self.company {
            company.borrow_mut().is_leaving = true;
        }
        self.with_the_living(Team::meet)
    }

    /// Does `work` with all nodes, or in a job that has been elastic, with the living.
    pub(crate) fn with_the_living<T>(
        &mut self,
        mut work: impl FnMut(&mut Team) -> Result<T>,
    ) -> Result<T> {
        match &self.company {
            Some(company) => assemble(company, work),
            None => work(self),
        }
    }
}
