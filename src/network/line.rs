//! One edge's letters in elastic mode.
//!
//! The k-th letters of the two ends form a pair, and an end sends its next only once it has the
//! pair. So both see the same pairs whatever the delays, and letters cannot pile up.

use std::sync::Arc;

use super::body::Body;
use super::company::{Company, EDGE, is_due};
use super::post::{Letter, Terms};
use crate::error::Result;

/// The least seconds of `patience = "auto"`, which are otherwise so many usual waits.
const LEAST_PATIENCE: f64 = 0.25;
const USUAL_WAITS: f64 = 3.0;

pub(crate) struct Line {
    pub peer: usize,
    lane: u64,
    /// This end's half of the next pair, and when it was sent.
    sent: Option<(Letter, f64)>,
    /// Whether that was in the present exchange.
    is_fresh: bool,
    /// The seconds that the latest pairs took, the newest last.
    waits: [f64; 9],
}

/// This end's half, and then the neighbour's.
pub(crate) struct Pair {
    pub terms: [Terms; 2],
    pub bodies: [Arc<Body>; 2],
    pub is_on_time: bool,
}

impl Line {
    pub fn new(peer: usize, lane: u64) -> Self {
        Self {
            peer,
            lane,
            sent: None,
            is_fresh: false,
            waits: [0.0; 9],
        }
    }

    pub fn may_send(&self) -> bool {
        self.sent.is_none()
    }

    pub fn send(&mut self, company: &mut Company, terms: Terms, body: Arc<Body>) {
        let letter = company.letter(EDGE, self.lane, terms, body);
        (self.sent, self.is_fresh) = (Some((letter.clone(), company.now())), true);
        company.send(self.peer, letter);
    }

    fn answer(&self, company: &Company) -> Option<usize> {
        let mut letters = company.members[self.peer].edge_letters.iter();
        letters.position(|letter| letter.head.label == self.lane)
    }

    /// The pair, if both halves are here. Otherwise the edge is late from now on.
    pub fn take(&mut self, company: &mut Company) -> Option<Pair> {
        let (is_on_time, place) = (std::mem::take(&mut self.is_fresh), self.answer(company)?);
        let (mine, since) = self.sent.take()?;
        let member = &mut company.members[self.peer];
        let theirs = member.edge_letters.remove(place)?;
        member.has_new_letter &= place < member.edge_letters.len();
        self.waits[0] = company.now() - since;
        self.waits.rotate_left(1);
        company.round = company.round.max(theirs.head.round);
        Some(Pair {
            terms: [mine.head.terms, theirs.head.terms],
            bodies: [mine.body, theirs.body],
            is_on_time,
        })
    }

    fn usual_patience(&self) -> f64 {
        let mut waits = self.waits;
        waits.sort_by(f64::total_cmp);
        LEAST_PATIENCE.max(USUAL_WAITS * waits[waits.len() / 2])
    }

    /// Whether the neighbour is itself waiting for this node, on another lane or in a meeting.
    fn is_elsewhere(&self, company: &Company) -> bool {
        let member = &company.members[self.peer];
        member.has_new_letter || member.parts.iter().any(|part| is_due(part, member.stage))
    }

    /// Waits for the answers to this exchange's letters, each for its patience. The last exchange
    /// ended at `previous`, and a round without some neighbour lasts at least `lonely` seconds.
    pub fn await_all(
        lines: &[&Self],
        company: &mut Company,
        previous: f64,
        lonely: f64,
    ) -> Result<()> {
        let began = company.now();
        // Rounds differ in length by a share of that length.
        let usual = |line: &&Self| line.usual_patience().max(began - previous);
        company.usual_patience = lines.iter().map(usual).fold(0.0, f64::max);
        loop {
            company.collect()?;
            let mut until = began;
            for line in lines {
                let (peer, Some((_, since))) = (line.peer, &line.sent) else {
                    continue;
                };
                let is_answered = line.answer(company).is_some();
                if !is_answered && !company.is_lost(peer) {
                    company.expect(peer, *since, true)?;
                }
                let patience = company.patience.late_after.unwrap_or_else(|| usual(line));
                // A long letter leaves only while this node polls, and the neighbour waits for it.
                until = until.max(match is_answered {
                    _ if company.is_lost(peer) => began,
                    true if line.is_fresh && company.is_sending(peer) => began + patience,
                    true => began,
                    false if line.is_elsewhere(company) => began,
                    false if line.is_fresh && !company.is_silent(peer) => began + patience,
                    false => previous + patience.min(lonely),
                });
            }
            if company.now() >= until {
                return Ok(());
            }
            company.rest(began, until)?;
        }
    }
}
