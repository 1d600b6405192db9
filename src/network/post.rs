//! What carries letters between nodes in elastic mode. Unlike a transport, it never blocks.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::body::Body;
use crate::error::Error;

/// Which meetings a node has left behind.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Stage {
    pub assemblies: u64,
    /// The last meeting since the latest assembly.
    pub past: u64,
}

/// What one end of an edge says beside its iterate.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Terms {
    /// How far its training has come; see [`STALE`](super::STALE).
    pub standing: u64,
    /// Whether the body is a rounded change, and not the iterate itself.
    pub is_coded: u64,
    /// In an edge's first letter, a checksum of the edge's correction.
    pub ledger: u64,
    /// The weight that it would give the edge.
    pub weight: f64,
    /// The seconds that the fastest node it knows of computes in a round.
    pub pace: f64,
}

/// All that a letter says but its body.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Head {
    pub kind: u64,
    /// Of the body, in bytes.
    pub length: u64,
    pub stage: Stage,
    /// The count of nodes that the sender knows to be lost.
    pub losses: u64,
    pub round: u64,
    /// The lane of an edge's letter, or the number of a meeting.
    pub label: u64,
    pub terms: Terms,
}

#[derive(Clone)]
pub(super) struct Letter {
    pub head: Head,
    pub body: Arc<Body>,
}

pub(super) enum Event {
    /// From this rank. One rank's letters come in the order in which it sent them.
    Letter(usize, Letter),
    Died(usize),
    /// A thread has returned, so nothing more will come from it.
    Ended,
}

pub(super) trait Post {
    fn send(&mut self, to: usize, letter: Letter);

    /// Moves all letters along, and gives the next thing that has happened.
    fn poll(&mut self) -> Option<Event>;

    /// Whether a letter to this rank still needs this node's polling.
    fn is_sending(&self, _to: usize) -> bool {
        false
    }

    /// In seconds.
    fn now(&self) -> f64;

    /// Rests in a wait that `began` then, until a little after an event or the time `until`.
    fn rest(&mut self, began: f64, until: f64);

    /// Whether the job goes on when a rank is killed.
    fn survives_deaths(&self) -> bool {
        true
    }

    /// Ends a node that the others have given up, without ending them.
    fn retire(&mut self, cause: Error) -> Error {
        cause
    }
}

pub(super) fn peer_ended() -> Error {
    Error::failure("another node ended early")
}
