//! A node's place in the graph, and a lockstep round's messages along the edges.

use std::sync::Arc;

use super::body::Body;
use super::collectives::out_of_step;
use super::endpoint::{Endpoint, Patience};
use super::membership::View;
use super::message::{Header, Kind};
use super::team::Team;
use super::waiting::in_lockstep;
use crate::error::{Error, Result};
use crate::graph::{Mixing, Survivors};
use crate::io::text;
use crate::real::Real;

pub(crate) struct Neighbours {
    /// The graph of all nodes, lost or not.
    pub mixing: Mixing,
    /// The graph of the members of `view`, and this node's neighbours in it.
    pub survivors: Survivors,
    pub view: View,
    pub ranks: Vec<usize>,
    directed_edges: u64,
    /// Exchanges left before all nodes stop, once any node has asked to.
    countdown: Option<u64>,
    /// Bytes that all nodes together have sent for training.
    pub bytes_sent: u64,
    /// Bytes that this node has sent in the collectives that set the method up and refit it.
    pub set_up_bytes: u64,
}

impl Neighbours {
    /// For a node whose graph is not yet known.
    pub fn none(team: &Team) -> Self {
        Self::with_ranks(Mixing::single(), Vec::new(), team)
    }

    /// It also gives the `team` its `patience`.
    pub fn new(mixing: Mixing, patience: Patience, team: &mut Team) -> Self {
        let ranks = Vec::from_iter(mixing.neighbours(team.id()).iter().map(|edge| edge.0));
        team.set_patience(patience, &ranks);
        Self::with_ranks(mixing, ranks, team)
    }

    fn with_ranks(mixing: Mixing, ranks: Vec<usize>, team: &Team) -> Self {
        Self {
            directed_edges: 2 * mixing.edges().count() as u64,
            survivors: Survivors::all(&mixing),
            mixing,
            view: team.view().clone(),
            ranks,
            countdown: None,
            bytes_sent: 0,
            set_up_bytes: 0,
        }
    }

    /// Counts a message of so many bytes each way on each edge.
    pub fn count(&mut self, bytes: usize) {
        self.bytes_sent += bytes as u64 * self.directed_edges;
    }

    /// Asks all nodes to stop. The request travels with the next exchanges as a countdown that
    /// starts at the graph's diameter, so it reaches zero everywhere in the same round.
    pub fn request_stop(&mut self) {
        self.countdown.get_or_insert(self.mixing.diameter() as u64);
    }
}

/// An exchange whose messages are on their way.
pub(crate) struct Started {
    header: Header,
    pub body: Arc<Body>,
}

/// Takes a neighbour's rank, the edge's weight and the neighbour's message.
pub(crate) trait Receive: FnMut(usize, f64, &[u8]) {}

impl<F: FnMut(usize, f64, &[u8])> Receive for F {}

/// The other nodes, as a method reaches them.
pub(crate) struct Peers<'a> {
    pub team: &'a mut Team,
    pub neighbours: &'a mut Neighbours,
}

impl Peers<'_> {
    pub fn reborrow(&mut self) -> Peers<'_> {
        let Self { team, neighbours } = self;
        Peers { team, neighbours }
    }

    /// The graph of the members, numbered as in a collective.
    pub fn mixing(&self) -> &Mixing {
        &self.neighbours.survivors.mixing
    }

    /// An elastic node calls the others to the end at once, and needs no countdown.
    pub fn stop_is_due(&self) -> bool {
        let is_elastic = self.team.patience().is_elastic;
        (self.neighbours.countdown).is_some_and(|left| left == 0 || is_elastic)
    }

    /// The round up to which all nodes have saved their checkpoints, or never will, as a node knows
    /// it that is at `round` and has just `saved` that one.
    pub fn saved_by_all(&self, round: u64, saved: Option<u64>) -> Option<u64> {
        if self.team.patience().is_elastic {
            return Some(saved? - 1);
        }
        // A node saves before it sends, so the exchanges since then show that all have. One that
        // saved nothing, as its iterate broke, has asked to stop.
        let passed = round.checked_sub(self.mixing().diameter() as u64);
        passed.filter(|_| self.neighbours.countdown.is_none())
    }

    /// See [`Team::best_effort`].
    pub fn best_effort<T>(
        &mut self,
        round: u64,
        work: impl FnOnce(&mut Peers) -> Result<T>,
    ) -> Result<Option<T>> {
        let Self { team, neighbours } = self;
        team.best_effort(round, |team| work(&mut Peers { team, neighbours }))
    }

    /// See [`Team::reliably`].
    pub fn reliably<T>(&mut self, mut work: impl FnMut(&mut Peers) -> Result<T>) -> Result<T> {
        let Self { team, neighbours } = self;
        team.reliably(|team| work(&mut Peers { team, neighbours }))
    }

    /// Brings the graph up to date with the team's members.
    pub fn follow_membership(&mut self) -> Result<()> {
        let (own, Peers { team, neighbours }) = (self.team.id(), self.reborrow());
        if *team.view() == neighbours.view {
            return Ok(());
        }
        let survivors = Survivors::of(&neighbours.mixing, &team.view().lost())?;
        for edge @ [n, m] in &survivors.added {
            if team.is_first() && !neighbours.survivors.added.contains(edge) {
                tracing::info!("a new edge between ranks {n} and {m} holds the graph together");
            }
        }
        neighbours.ranks = survivors.neighbours(own).map(|(rank, _)| rank).collect();
        (neighbours.survivors, neighbours.view) = (survivors, team.view().clone());
        Ok(())
    }

    /// A warning if some members' data has been missing from the others' latest rounds. All members
    /// call this together.
    pub fn absence_warning(&mut self) -> Result<Option<String>> {
        let peers = &self.team.endpoint.peers;
        let absent = Vec::from_iter((0..peers.len()).filter(|&id| peers[id].absence > 0));
        let all = self.team.gather(&absent)?;
        self.follow_membership()?;
        let ranks = self.neighbours.survivors.cut_off(&all);
        let listed = text::listed(ranks.iter().map(usize::to_string));
        let subject = match ranks.len() {
            0 => return Ok(None),
            1 => format!("rank {listed} was"),
            _ => format!("ranks {listed} were"),
        };
        Ok(Some(format!(
            "{subject} out of touch for many of the latest rounds, so the result may lack that \
             data; train on with all ranks to take it back in"
        )))
    }

    /// Sends a copy of `message` to each neighbour, for [`finish`](Self::finish).
    pub fn start(&mut self, message: &[u8]) -> Started {
        let began = self.team.now();
        let (header, body) = (self.header(message.len()), Body::of(message));
        for &id in &self.neighbours.ranks {
            self.team.endpoint.send(id, header, body.clone());
        }
        self.team.waited += self.team.now() - began;
        Started { header, body }
    }

    /// Hands each neighbour's message to `receive`, in ascending order of rank. `inbox` is scratch
    /// of the message's length, which is the same on all nodes.
    pub fn finish(
        &mut self,
        sent: &Started,
        inbox: &mut [u8],
        receive: impl Receive,
    ) -> Result<()> {
        self.receive_all(sent.header, self.team.now(), inbox, receive)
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
        team.waited += ended - began;
        Ok(())
    }

    /// Replaces `z` by the nodes' mean, and returns sqrt(Σ over edges of w_nm ‖z_n − z_m‖²).
    pub fn mean_and_consensus<S: Real>(&mut self, z: &mut [S]) -> Result<f64> {
        let mut squares = [0.0];
        self.team.mean_and_inspect(z, |by_node| {
            for (n, m, weight) in self.neighbours.survivors.mixing.edges() {
                let pairs = by_node[n].iter().zip(by_node[m]);
                squares[0] += weight * pairs.map(|(&a, &b)| (a - b).wide().powi(2)).sum::<f64>();
            }
        })?;
        self.team.sum(&mut squares)?;
        Ok(squares[0].sqrt())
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
