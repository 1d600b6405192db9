//! What carries messages between nodes.

use super::message::{Header, Message, Topic};
use crate::error::Error;

pub(super) enum Event {
    /// One node's messages come in the order in which it sent them.
    Message(usize, Message),
    /// Nothing more will reach this node or come from it. It may be dead, or only cut off.
    Failed(usize, String),
    /// This node has returned from its work.
    Ended(usize),
    /// Part of a transfer is done.
    Progress,
    /// This node must stop waiting, and end with this error.
    Interrupted(Error),
}

/// Moves bytes, and blocks only in [`idle`](Self::idle). It does no arithmetic, so all transports
/// give the same bits.
pub(super) trait Transport {
    fn send(&mut self, to: usize, message: Message);

    /// Moves all messages along, and gives the next thing that has happened.
    fn poll(&mut self) -> Option<Event>;

    /// Whether a message to this node still needs polling.
    fn is_sending(&self, _to: usize) -> bool {
        false
    }

    /// In seconds.
    fn now(&self) -> f64;

    /// Sleeps during a wait that `began` then, until an event or the time `until` at the latest.
    fn idle(&mut self, began: f64, until: f64);

    /// For a transport that can move long messages without copying them.
    fn in_place(&mut self) -> Option<&mut dyn InPlace> {
        None
    }

    /// Threads of one process stall together, so lockstep needs no timeout among them.
    fn is_one_process(&self) -> bool {
        false
    }

    /// By rank, if the nodes are separate sites. Those wait for each other without a limit, and each
    /// has its own log, files and errors.
    fn site_names(&self) -> Option<&[String]> {
        None
    }

    /// What the following collectives are about.
    fn set_topic(&mut self, _topic: Topic) {}

    /// Notes that the run is about to fail only for want of other nodes.
    fn break_off(&mut self) {}

    /// Whether the job goes on when a node is killed.
    fn survives_deaths(&self) -> bool {
        true
    }

    /// Ends the job, if the other nodes would otherwise wait for ever. If it returns, no transfer in
    /// place is open.
    fn fail(&mut self, cause: Error) -> Error {
        cause
    }

    /// Tells the launcher, if there is one, that a majority goes on after this `loss`.
    fn publish(&mut self, _loss: &str) {}

    /// For a node that can reach no other and is about to fail, which may make the launcher end
    /// them all. If its `loss` is published within so many `seconds`, it ends the process quietly.
    fn spare_majority(&mut self, _loss: &str, _seconds: f64) {}
}

pub(super) trait InPlace {
    /// Sends `header`, and leaves `body` where it is until the other node receives it.
    ///
    /// # Safety
    /// `body` must not change or move while the transport [is sending](Transport::is_sending).
    unsafe fn send_from(&mut self, to: usize, header: Header, body: &[u8]);

    /// Receives the oldest deferred body from this node.
    ///
    /// # Safety
    /// `inbox` must not be used or moved while this [is receiving](Self::is_receiving).
    unsafe fn receive_into(&mut self, from: usize, inbox: *mut [u8]);

    fn is_receiving(&self) -> bool;
}

pub(super) fn peer_ended() -> Error {
    Error::failure("another node ended early")
}
