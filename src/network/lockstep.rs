//! A lockstep round's messages: one each way on each edge.

use super::body::Body;
use super::collectives::out_of_step;
use super::endpoint::Endpoint;
use super::message::{Header, Kind};
use super::neighbours::Peers;
use super::waiting::in_lockstep;
use crate::error::{Error, Result};

/// An exchange whose messages are on their way.
pub(crate) struct Started(Header);

/// Takes a neighbour's rank, the edge's weight and the neighbour's message.
pub(crate) trait Receive: FnMut(usize, f64, &[u8]) {}

impl<F: FnMut(usize, f64, &[u8])> Receive for F {}

impl Peers<'_> {
    /// Sends a copy of `message` to each neighbour, for [`finish`](Self::finish).
    pub fn start(&mut self, message: &[u8]) -> Started {
        let began = self.team.now();
        let (header, body) = (self.header(message.len()), Body::of(message));
        for &id in &self.neighbours.ranks {
            self.team.endpoint.send(id, header, body.clone());
        }
        self.team.waited += self.team.now() - began;
        Started(header)
    }

    /// Hands each neighbour's message to `receive`, in ascending order of rank. `inbox` is scratch
    /// of the message's length, which is the same on all nodes.
    pub fn finish(
        &mut self,
        sent: &Started,
        inbox: &mut [u8],
        receive: impl Receive,
    ) -> Result<()> {
        self.receive_all(sent.0, self.team.now(), inbox, receive)
    }

    /// Starts and finishes at once, which needs no copy. A method does either exactly once a round.
    pub fn exchange(
        &mut self,
        message: &[u8],
        inbox: &mut [u8],
        receive: impl Receive,
    ) -> Result<()> {
        if self.neighbours.ranks.is_empty() {
            return Ok(());
        }
        if self.team.endpoint.transport.in_place().is_none() {
            let sent = self.start(message);
            return self.finish(&sent, inbox, receive);
        }
        let (began, header) = (self.team.now(), self.header(message.len()));
        for &id in &self.neighbours.ranks {
            if let Some(transport) = self.team.endpoint.transport.in_place() {
                // SAFETY: `receive_all` neither returns nor unwinds while the transport is sending.
                unsafe { transport.send_from(id, header, message) };
            }
        }
        self.receive_all(header, began, inbox, receive)
    }

    fn header(&mut self, length: usize) -> Header {
        let label = self.team.next_label();
        let mut header = self.team.endpoint.header(Kind::Edge, label, length);
        header.metadata[0] = self.neighbours.countdown.unwrap_or(0);
        header
    }

    /// All messages were sent before any is received, so the fixed order cannot deadlock, and one
    /// inbox serves any number of neighbours.
    fn receive_all(
        &mut self,
        sent: Header,
        began: f64,
        inbox: &mut [u8],
        mut receive: impl Receive,
    ) -> Result<()> {
        let Peers { team, neighbours } = self.reborrow();
        let countdown = |header: &Header| Some(header.metadata[0]).filter(|&left| left > 0);
        let (guard, mut earliest) = (FailOnPanic(&mut team.endpoint), countdown(&sent));
        let endpoint = &mut *guard.0;
        let fits = |header: &Header| (header.kind, header.label) == (Kind::Edge, sent.label);
        for &(id, weight) in neighbours.mixing.neighbours(endpoint.id) {
            let message = in_lockstep(endpoint, id, |endpoint| endpoint.take(id, fits))?;
            if message.header.length != inbox.len() {
                return Err(endpoint.transport.fail(out_of_step(id, endpoint.id)));
            }
            earliest = earliest.into_iter().chain(countdown(&message.header)).min();
            match (endpoint.transport.in_place()).filter(|_| message.header.is_deferred) {
                Some(transport) => {
                    // SAFETY: the wait returns only once the transport is no longer receiving.
                    unsafe { transport.receive_into(id, inbox) };
                    in_lockstep(endpoint, id, |endpoint| {
                        (!endpoint.transport.in_place()?.is_receiving()).then_some(())
                    })?;
                    receive(id, weight, inbox);
                }
                None => receive(id, weight, &message.body),
            }
        }
        for &id in &neighbours.ranks {
            in_lockstep(endpoint, id, |endpoint| {
                (!endpoint.transport.is_sending(id)).then_some(())
            })?;
        }
        if let Some(earliest) = earliest {
            neighbours.countdown = Some(earliest - 1);
        }
        neighbours.count(sent.length);
        let ended = endpoint.transport.now();
        drop(guard);
        (neighbours.meter).record(sent.length, neighbours.ranks.len(), [began, ended]);
        team.waited += ended - began;
        Ok(())
    }
}

/// Unwinding would free memory that the transport is still using in place.
struct FailOnPanic<'a>(&'a mut Endpoint);

impl Drop for FailOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            (self.0.transport).fail(Error::failure("a panic has cut an exchange short"));
        }
    }
}
