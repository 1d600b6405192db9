//! One node's end of the transport: it sorts the messages that come, and answers pings.

use std::collections::VecDeque;
use std::sync::Arc;

use super::body::Body;
use super::chore;
use super::detector::Detector;
use super::membership::Membership;
use super::message::{Header, Kind, Message, Stage};
use super::transport::{Event, Transport, peer_ended};
use crate::error::Result;

/// The seconds of an elastic wait after which a node sends a ping.
const PING_AFTER: f64 = 0.1;
/// The seconds of silence that are worth a line in the log.
const NOTABLE: f64 = 2.0;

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
    /// Its latest withdrawal: how often it had returned by then, and the run that it would return to.
    withdrawal: Option<[u64; 2]>,
    pub has_ended: bool,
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
    /// The label of the run that takes lost nodes back in, or zero, and whether one has asked to
    /// return since the last reliable collective began.
    pub run: u64,
    pub has_request: bool,
    /// Messages of an earlier version of the membership are from before this node's return.
    pub returned_at: u64,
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
            run: 0,
            has_request: false,
            returned_at: 0,
        }
    }

    pub fn is_site(&self) -> bool {
        self.transport.site_names().is_some()
    }

    /// What messages call node `id`.
    pub fn name(&self, id: usize) -> String {
        let names = self.transport.site_names();
        names.map_or(format!("rank {id}"), |names| names[id].clone())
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

    /// If `id` has withdrawn and not come back since, the run that it would return to, or zero.
    pub fn withdrawal(&self, id: usize) -> Option<u64> {
        let [returns, run] = self.peers[id].withdrawal?;
        (returns >= self.membership.proposed.returns(id)).then_some(run)
    }

    /// Forgets the messages between this node and `id`, one of which has returned.
    pub fn start_afresh(&mut self, id: usize) {
        let peer = &mut self.peers[id];
        *peer = Peer {
            withdrawal: peer.withdrawal,
            has_ended: peer.has_ended,
            ..Peer::default()
        };
        self.detector.hear(id);
    }

    pub fn tick(&mut self) {
        let longest_gap = self.patience.timeout / 10.0;
        self.detector.tick(self.transport.now(), longest_gap);
    }

    /// Sleeps a little, in a wait that `began` then and ends at `until`.
    pub fn idle(&mut self, began: f64, until: f64) {
        let next_look = self.transport.now() + PING_AFTER.min(self.patience.timeout / 10.0);
        self.transport.idle(began, until.min(next_look));
        chore::run_if_due();
    }

    /// Takes in one event, and says whether there was any.
    pub fn poll(&mut self) -> Result<bool> {
        match self.transport.poll() {
            None => return Ok(false),
            Some(Event::Message(from, message)) => self.read(from, message)?,
            Some(Event::Failed(id, cause)) => self.detector.fail(id, cause),
            Some(Event::Ended(id)) => self.peers[id].has_ended = true,
            Some(Event::Progress) => {}
            Some(Event::Interrupted(error)) => return Err(error),
        }
        Ok(true)
    }

    pub fn read(&mut self, from: usize, message: Message) -> Result<()> {
        let (peer, header) = (&mut self.peers[from], message.header);
        if header.kind == Kind::Withdrawal {
            peer.withdrawal = Some([header.metadata[0], header.label]);
            self.has_request |= header.label == self.run && self.run > 0;
        }
        let view = &self.membership.proposed;
        if !view.contains(self.id) {
            return self.read_while_withdrawn(from, message);
        }
        if !view.contains(from) || header.kind != Kind::Withdrawal && header.view < self.returned_at
        {
            return Ok(());
        }
        (peer.stage, self.membership.heard[from]) = (header.stage, header.view);
        if self.detector.hear(from) {
            tracing::info!(
                "{} hears from {} again",
                self.name(self.id),
                self.name(from)
            );
        }
        match header.kind {
            Kind::Status if header.length == 0 => {}
            Kind::Status => self.propose(view.merged(&view.decode(&message.body)?))?,
            Kind::Withdrawal if header.metadata[0] < view.returns(from) => {}
            Kind::Withdrawal => self.propose(view.without(from))?,
            Kind::Ping => self.signal(from, Kind::Status),
            kind => {
                let peer = &mut self.peers[from];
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
                "{} has not heard from {} for {silence:.0} s, and gives it up at {} s",
                self.name(self.id),
                self.name(id),
                patience.timeout
            );
        }
        self.ask_after(id, since, PING_AFTER)
    }
}
