//! One edge's messages in elastic mode.
//!
//! The k-th messages of the two ends form a pair, and an end sends its next only once it has the
//! pair. So both see the same pairs whatever the delays, and messages cannot pile up.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable, cast};

use super::body::Body;
use super::message::{Header, Kind};
use super::recovery::{STALE, is_pending};
use super::team::Team;
use crate::error::Result;

/// The least seconds of `patience = "auto"`, which are otherwise so many usual waits.
const LEAST_PATIENCE: f64 = 0.25;
const USUAL_WAITS: f64 = 3.0;
/// The seconds that a node waits for a neighbour which it must not leave further behind.
const LONG_PATIENCE: f64 = 10.0;
/// A neighbour that was away must be back for as many rounds, up to this, to have its share again.
const LONGEST_ABSENCE: u64 = 100;

/// What one end of an edge says beside its iterate.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Metadata {
    /// Its logical clock; see [`STALE`].
    pub clock: u64,
    /// The exchanges that it has made on this stream.
    pub exchanges: u64,
    /// Whether the body is a rounded change, and not the iterate itself.
    pub is_coded: u64,
    /// In an edge's first message, a checksum of the edge's correction.
    pub checksum: u64,
    /// The weight that it would give the edge.
    pub weight: f64,
    /// The seconds that the fastest node it knows of computes in a round.
    pub pace: f64,
}

/// This end's half, and then the neighbour's.
pub(crate) struct Pair {
    pub metadata: [Metadata; 2],
    pub bodies: [Arc<Body>; 2],
}

pub(crate) struct Channel {
    pub peer: usize,
    stream: u64,
    /// This end's half of the next pair, and when it was sent.
    sent: Option<(Metadata, Arc<Body>, f64)>,
    /// Whether that was in the present exchange.
    is_fresh: bool,
    /// Whether to wait long for the next pair.
    pub is_needed: bool,
    /// The exchanges since the last pair, and those that the neighbour has yet to make up.
    age: u64,
    absence: u64,
    /// The seconds that the latest pairs took, the newest last.
    waits: [f64; 9],
}

impl Channel {
    pub fn new(peer: usize, stream: u64, is_back: bool) -> Self {
        Self {
            peer,
            stream,
            sent: None,
            is_fresh: false,
            is_needed: false,
            age: 0,
            absence: LONGEST_ABSENCE * u64::from(is_back),
            waits: [0.0; 9],
        }
    }

    pub fn may_send(&self) -> bool {
        self.sent.is_none()
    }

    pub fn send(&mut self, team: &mut Team, metadata: Metadata, body: Arc<Body>) {
        let mut header = (team.endpoint).header(Kind::ElasticEdge, self.stream, body.len());
        header.metadata = cast(metadata);
        (self.sent, self.is_fresh) = (Some((metadata, body.clone(), team.now())), true);
        team.endpoint.send(self.peer, header, body);
    }

    fn is_answer(&self, header: &Header) -> bool {
        (header.kind, header.label) == (Kind::ElasticEdge, self.stream)
    }

    /// The pair, if both halves are here. Otherwise the edge is late from now on.
    pub fn take(&mut self, team: &mut Team) -> Option<Pair> {
        self.is_fresh = false;
        let peer = &mut team.endpoint.peers[self.peer];
        let place = (peer.inbox.iter()).position(|message| self.is_answer(&message.header))?;
        let (metadata, body, since) = self.sent.take()?;
        let theirs = peer.inbox.remove(place)?;
        let mut later = peer.inbox.range(place..);
        peer.has_new_iterate &= later.any(|message| message.header.kind == Kind::ElasticEdge);
        (self.age, self.waits[0]) = (0, team.now() - since);
        self.waits.rotate_left(1);
        team.set_round(team.round().max(theirs.header.round));
        Some(Pair {
            metadata: [metadata, cast(theirs.header.metadata)],
            bodies: [body, theirs.body],
        })
    }

    /// Ends an exchange, and keeps count of the rounds that the neighbour has missed.
    pub fn count_absence(&mut self, team: &mut Team) {
        self.absence = match self.age {
            0..STALE => self.absence.saturating_sub(1),
            STALE => self.absence + STALE,
            _ => self.absence + 1,
        }
        .min(LONGEST_ABSENCE);
        // A neighbour that waits in a collective has done all its rounds.
        self.age += u64::from(!self.is_in_collective(team));
        team.endpoint.peers[self.peer].absence = self.absence;
    }

    /// Ends an exchange. While a lost node was away, the parts that it joined were apart too, and
    /// they make that up over the new edges.
    pub fn count_bridged_round(team: &mut Team) {
        for id in team.view().lost() {
            let absence = &mut team.endpoint.peers[id].absence;
            *absence = absence.saturating_sub(1);
        }
    }

    fn is_in_collective(&self, team: &Team) -> bool {
        let peer = &team.endpoint.peers[self.peer];
        (peer.inbox.iter()).any(|message| is_pending(&message.header, peer.stage))
    }

    /// Rounds differ in length by a share of their length, which was last so many `seconds`.
    fn usual_patience(&self, seconds: f64) -> f64 {
        let mut waits = self.waits;
        waits.sort_by(f64::total_cmp);
        (LEAST_PATIENCE.max(USUAL_WAITS * waits[waits.len() / 2])).max(seconds)
    }

    /// Waits for the answers to this exchange's messages, each for its patience. The last exchange
    /// ended at `previous`, and a round without some neighbour lasts at least `shortest` seconds.
    pub fn wait_for_all(
        channels: &[&Self],
        team: &mut Team,
        previous: f64,
        shortest: f64,
    ) -> Result<()> {
        let began = team.now();
        let usual = |channel: &&Self| channel.usual_patience(began - previous);
        team.elastic().usual_patience = channels.iter().map(usual).fold(0.0, f64::max);
        loop {
            team.update()?;
            let mut until = began;
            for channel in channels {
                let (id, peer) = (channel.peer, &team.endpoint.peers[channel.peer]);
                let Some(&(.., since)) = channel.sent.as_ref().filter(|_| team.view().contains(id))
                else {
                    continue;
                };
                let patience = team.patience().late_after.unwrap_or_else(|| usual(channel));
                if (peer.inbox.iter()).any(|message| channel.is_answer(&message.header)) {
                    // A long message leaves only while this node polls.
                    let is_sending = channel.is_fresh && team.endpoint.transport.is_sending(id);
                    until = until.max(began + patience * f64::from(is_sending));
                    continue;
                }
                // The neighbour may itself be waiting for this node, somewhere else.
                if !peer.has_new_iterate && !channel.is_in_collective(team) {
                    until = until.max(match channel.is_fresh && !team.is_silent(id) {
                        true => began + patience,
                        false => previous + patience.min(shortest),
                    });
                    until = until.max(since + LONG_PATIENCE * f64::from(channel.is_needed));
                }
                team.endpoint.expect(id, since, true)?;
            }
            if team.now() >= until {
                return Ok(());
            }
            team.endpoint.idle(began, until);
        }
    }
}
