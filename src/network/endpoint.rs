//! One node's end of the transport: it sorts the messages that come, and keeps the membership.

use std::collections::VecDeque;
use std::sync::Arc;

use super::body::Body;
use super::detector::Detector;
use super::membership::{Membership, View};
use super::message::{Header, Kind, Message, Stage};
use super::transport::{Event, Transport, peer_ended};
use crate::error::{Error, Result};

/// The seconds of an elastic wait after which a node sends a ping.
const PING_AFTER: f64 = 0.1;
/// The seconds of silence that are worth a line in the log.
const NOTABLE: f64 = 2.0;
/// When one link breaks, both its ends would drop the other. So the higher rank waits this many
/// seconds longer, and usually learns in time that it has been dropped itself.
const PRECEDENCE: f64 = 1.0;

/// How a node waits for the others. The times are in seconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    pub warn_after: f64,
    pub timeout: f64,
    /// Whether a node goes on without a late neighbour, and after how long unless that adapts.
    pub is_elastic: bool,
    pub late_after: Option<f64>,
}

impl Default for Patience {
    fn default() -> Self {
        Self {
            warn_after: 60.0,
            timeout: 900.0,
            is_elastic: false,
            late_after: None,
        }
    }
}

#[derive(Default)]
pub(super) struct Peer {
    pub inbox: VecDeque<Message>,
    pub stage: Stage,
    pub is_neighbour: bool,
    /// Whether its latest message on an elastic edge is still in the inbox. Earlier ones may belong
    /// to a stream that is no longer used.
    pub has_new_iterate: bool,
    /// The rounds for which its data has been missing on this node and not been made up.
    pub absence: u64,
    /// Whether it is to be told this node's stage once it has answered its ping.
    is_owed_status: bool,
    has_withdrawn: bool,
    has_ended: bool,
}

pub(super) struct Endpoint {
    pub transport: Box<dyn Transport>,
    pub id: usize,
    pub patience: Patience,
    pub membership: Membership,
    pub detector: Detector,
    pub peers: Vec<Peer>,
    pub stage: Stage,
    /// The rounds done. In elastic mode it follows the neighbours' count where that is ahead.
    pub round: u64,
    /// Whether the work is done. Nodes that have left then look lost, so no majority is needed.
    pub is_leaving: bool,
}

impl Endpoint {
    pub fn new(transport: Box<dyn Transport>, id: usize, size: usize) -> Self {
        Self {
            transport,
            id,
            patience: Patience::default(),
            membership: Membership::new(size),
            detector: Detector::new(size),
            peers: (0..size).map(|_| Peer::default()).collect(),
            stage: Stage::default(),
            round: 0,
            is_leaving: false,
        }
    }

    pub fn header(&self, kind: Kind, label: u64, length: usize) -> Header {
        Header {
            kind,
            length,
            view: self.membership.proposed.version(),
            stage: self.stage,
            round: self.round,
            label,
            ..Header::default()
        }
    }

    pub fn send(&mut self, to: usize, header: Header, body: Arc<Body>) {
        if self.detector.failure(to).is_none() {
            self.transport.send(to, Message { header, body });
        }
    }

    pub fn signal(&mut self, to: usize, kind: Kind) {
        self.send(to, self.header(kind, 0, 0), Arc::default());
    }

    /// A ping also tells this node's stage. If one is open, the next follows its answer.
    pub fn ping(&mut self, id: usize) {
        self.peers[id].is_owed_status = !self.detector.open_ping(id);
        if !self.peers[id].is_owed_status {
            self.signal(id, Kind::Ping);
        }
    }

    /// The oldest message from `id` whose header `fits`.
    pub fn take(&mut self, id: usize, fits: impl Fn(&Header) -> bool) -> Option<Message> {
        let inbox = &mut self.peers[id].inbox;
        inbox.remove(inbox.iter().position(|message| fits(&message.header))?)
    }

    /// Whether some node has finished a reliable collective that this one has not.
    pub fn is_overtaken(&self) -> bool {
        (self.peers.iter()).any(|peer| peer.stage.epoch > self.stage.epoch)
    }

    pub fn tick(&mut self) {
        let longest_gap = self.patience.timeout / 10.0;
        self.detector.tick(self.transport.now(), longest_gap);
    }

    /// Sleeps a little, in a wait that `began` then and ends at `until`.
    pub fn idle(&mut self, began: f64, until: f64) {
        let next_look = self.transport.now() + PING_AFTER.min(self.patience.timeout / 10.0);
        self.transport.idle(began, until.min(next_look));
    }

    /// Takes in one event, and says whether there was any.
    pub fn poll(&mut self) -> Result<bool> {
        match self.transport.poll() {
            None => return Ok(false),
            Some(Event::Message(from, message)) => self.read(from, message)?,
            Some(Event::Failed(id, cause)) => self.detector.fail(id, cause),
            Some(Event::Ended(id)) => self.peers[id].has_ended = true,
            Some(Event::Progress) => {}
        }
        Ok(true)
    }

    fn read(&mut self, from: usize, message: Message) -> Result<()> {
        let (peer, header) = (&mut self.peers[from], message.header);
        peer.has_withdrawn |= header.kind == Kind::Withdrawal;
        let view = &self.membership.proposed;
        if !view.contains(from) || !view.contains(self.id) {
            return Ok(());
        }
        (peer.stage, self.membership.heard[from]) = (header.stage, header.view);
        if self.detector.hear(from) {
            tracing::info!("rank {} hears from rank {from} again", self.id);
        }
        match header.kind {
            Kind::Status if header.length == 0 => {}
            Kind::Status => self.propose(view.merged(&message.body)?)?,
            Kind::Withdrawal => self.propose(view.without(from))?,
            Kind::Ping => self.signal(from, Kind::Status),
            kind => {
                peer.has_new_iterate |= kind == Kind::ElasticEdge;
                peer.inbox.push_back(message);
            }
        }
        if self.peers[from].is_owed_status {
            self.ping(from);
        }
        Ok(())
    }

    /// Pings `id` if it has been quiet for so many `seconds` of a wait that began at `since`.
    pub fn ask_after(&mut self, id: usize, since: f64, seconds: f64) -> Result<()> {
        if self.peers[id].has_ended {
            return Err(peer_ended());
        }
        if self.detector.quiet_for(id, since) >= seconds && self.detector.open_ping(id) {
            self.signal(id, Kind::Ping);
        }
        Ok(())
    }

    /// Says that an elastic node has been waiting for `id` since then. If it `speaks`, it logs a
    /// long silence.
    pub fn expect(&mut self, id: usize, since: f64, speaks: bool) -> Result<()> {
        let (silence, patience) = (self.detector.silence(id), self.patience);
        if speaks && silence >= NOTABLE.min(patience.warn_after) && self.detector.report(id) {
            tracing::warn!(
                "rank {} has not heard from rank {id} for {silence:.0} s, and gives it up at {} s",
                self.id,
                patience.timeout
            );
        }
        self.ask_after(id, since, PING_AFTER)
    }

    /// Takes in all that has come, in elastic mode. After a change of membership it waits until the
    /// members agree on it, unless `stop_waiting` says otherwise.
    pub fn update(&mut self, stop_waiting: impl Fn(&Self) -> bool) -> Result<()> {
        let began = self.transport.now();
        loop {
            self.tick();
            while self.poll()? {}
            self.drop_silent()?;
            if self.membership.proposed == self.membership.agreed || stop_waiting(self) {
                return Ok(());
            }
            let unconfirmed = self.membership.unconfirmed(self.id);
            if unconfirmed.is_empty() {
                self.agree();
                return Ok(());
            }
            for id in unconfirmed {
                self.expect(id, began, false)?;
            }
            self.idle(began, f64::INFINITY);
        }
    }

    fn drop_silent(&mut self) -> Result<()> {
        let timeout = self.patience.timeout;
        for id in 0..self.peers.len() {
            let delay = f64::from(id < self.id) * PRECEDENCE.min(timeout / 2.0);
            let has_failed = (self.detector.failure(id)).is_some_and(|(age, _)| age >= delay);
            let is_gone = has_failed || self.detector.silence(id) >= timeout + delay;
            if is_gone && self.membership.proposed.contains(id) {
                self.propose(self.membership.proposed.without(id))?;
            }
        }
        Ok(())
    }

    /// Takes up `view` and tells the others, also those that it drops.
    fn propose(&mut self, view: View) -> Result<()> {
        let before = std::mem::replace(&mut self.membership.proposed, view.clone());
        if view == before {
            return Ok(());
        }
        if !view.contains(self.id) {
            return Err(self.withdraw(format!(
                "rank {} did not answer in time or could not be reached, so the others have gone \
                 on without it",
                self.id
            )));
        }
        if !self.is_leaving && !self.membership.has_majority() {
            return Err(self.withdraw(format!(
                "rank {} stops, as it can reach only {} of {} ranks and the others may be going on \
                 without it. If they are not, look at the hosts and the network, and continue with \
                 --resume",
                self.id,
                view.members().len(),
                self.membership.agreed.members().len()
            )));
        }
        let body = Body::of(view.as_bytes());
        for id in before.members() {
            if !view.contains(id) {
                self.peers[id].inbox.clear();
            }
            if id != self.id {
                self.send(id, self.header(Kind::Status, 0, body.len()), body.clone());
            }
        }
        Ok(())
    }

    fn agree(&mut self) {
        let view = self.membership.proposed.clone();
        let before = std::mem::replace(&mut self.membership.agreed, view.clone());
        let speaks = view.first() == Some(self.id) && !self.is_leaving;
        for id in (view.lost().into_iter()).filter(|&id| speaks && before.contains(id)) {
            tracing::warn!(
                "rank {id} has died or does not answer, and is lost. The run goes on with {} of \
                 its {} nodes, and its answer is for their data alone",
                view.members().len(),
                self.peers.len()
            );
        }
    }

    /// Stops this node for good. A launcher may end the whole job when one rank fails, so the node
    /// returns its error only once no other is known to be running.
    fn withdraw(&mut self, cause: String) -> Error {
        tracing::warn!("{cause}");
        self.membership.proposed = self.membership.proposed.without(self.id);
        self.transport.detach();
        let others = Vec::from_iter((0..self.peers.len()).filter(|&id| id != self.id));
        for &id in &others {
            self.signal(id, Kind::Withdrawal);
        }
        let began = self.transport.now();
        loop {
            while self.poll() == Ok(true) {}
            let is_gone = |&id: &usize| {
                let peer = &self.peers[id];
                peer.has_withdrawn || peer.has_ended || self.detector.failure(id).is_some()
            };
            if others.iter().all(is_gone) {
                return Error::failure(cause);
            }
            self.transport.idle(began, self.transport.now() + 60.0);
        }
    }
}
