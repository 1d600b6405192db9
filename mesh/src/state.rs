//! Who is connected, which run that is for, and which messages are yet to be acknowledged.
//!
//! A run is among fixed incarnations. It starts at a site once all have said that they are ready
//! for the same ones. A site that has started never says so of others, so one restart makes each
//! site join again once.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use iroh::endpoint::Connection;

use crate::frame::{self, Control, Frame, Hello, Incarnation, Verdict};
use crate::{Result, Roster};

/// A site that is turned away calls again much sooner than this, for as long as it lives.
const RECENT: Duration = Duration::from_secs(10);
/// Why a connection is closed.
pub(crate) const REPLACED: u32 = 0;
pub(crate) const LEFT: u32 = 1;
pub(crate) const UNLISTED: u32 = 2;
pub(crate) const UNLISTED_IN_A_RUN: u32 = 3;
/// The kinds of traffic that are not the caller's messages.
pub(crate) const JOINING: &str = "joining";
const ACKNOWLEDGEMENTS: &str = "acknowledgements";
const REPEATED: &str = "sent again";

/// What happens in a run.
pub enum Event {
    /// The sender, and its head and body. One site's messages come once each, and in order.
    Message(usize, Vec<u8>),
    /// The site's process has left the run, or another has taken its place.
    Gone(usize),
}

/// A message to send.
#[derive(Clone)]
pub struct Packet {
    /// What it is counted as.
    pub kind: &'static str,
    /// See [`Format`](crate::frame::Format).
    pub head: Vec<u8>,
    /// It is kept until it is acknowledged.
    pub body: Arc<dyn AsRef<[u8]> + Send + Sync>,
}

/// An amount of traffic.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// Frames of any length.
    pub messages: u64,
    /// Their bytes.
    pub bytes: u64,
}

/// All that a process has sent to one site.
#[derive(Clone, Default)]
pub struct Traffic {
    /// What was handed to QUIC, by kind.
    pub kinds: BTreeMap<&'static str, Tally>,
    /// What QUIC made of it, in bytes of UDP payload.
    pub on_the_wire: u64,
}

pub(crate) struct Active {
    pub connection: Connection,
    pub serial: u64,
    pub is_relayed: bool,
    /// What has been written to it: the next message's number, and the latest of the other frames.
    pub next: u64,
    pub acknowledged: u64,
    pub ready: Option<Vec<Incarnation>>,
}

#[derive(Default)]
pub(crate) struct Link {
    pub peer: Option<Incarnation>,
    pub active: Option<Active>,
    ready: Option<Vec<Incarnation>>,
    /// The messages from the `delivered`-th on. Those before the `written`-th have been sent once.
    outbox: VecDeque<Packet>,
    delivered: u64,
    written: u64,
    received: u64,
    pub is_gone: bool,
    /// When a later incarnation last asked to join.
    called_at: Option<Instant>,
    /// Why the latest direct and relayed calls failed, and the outcome of the latest greeting.
    pub troubles: [Option<String>; 2],
    pub answer: Option<(Instant, String)>,
    /// When it last turned this site's study or key down.
    objected_at: Option<Instant>,
}

fn is_recent(time: Option<Instant>) -> bool {
    time.is_some_and(|time| time.elapsed() < RECENT)
}

impl Link {
    pub fn close(&mut self, code: u32) {
        if let Some(active) = self.active.take() {
            active.connection.close(code.into(), b"");
        }
    }

    /// Why it is not connected.
    pub fn absence(&self) -> String {
        let troubles = Vec::from_iter(self.troubles.iter().flatten().cloned());
        match &self.answer {
            Some((time, answer)) if is_recent(Some(*time)) => answer.clone(),
            _ if troubles.is_empty() => "it has not called".into(),
            _ => troubles.join(", and "),
        }
    }

    /// Whether the other site needs nothing more from this one.
    pub fn is_settled(&self) -> bool {
        let is_told = |active: &Active| active.acknowledged == self.received;
        self.is_gone || self.outbox.is_empty() && self.active.iter().all(is_told)
    }
}

pub(crate) struct State {
    pub roster: Roster,
    pub rank: usize,
    pub hello: Hello,
    pub is_running: bool,
    /// By rank. This site's own stays empty.
    pub links: Vec<Link>,
    pub events: VecDeque<Event>,
    pub traffic: Vec<Traffic>,
    /// Why this process can never join.
    pub refusal: Option<String>,
    /// For the log. Those before the `told`-th are kept, so that none comes twice.
    pub warnings: Vec<String>,
    pub told: usize,
}

impl State {
    pub fn new(roster: Roster, rank: usize, hello: Hello) -> Self {
        let sites = roster.sites.len();
        Self {
            roster,
            rank,
            hello,
            is_running: false,
            links: (0..sites).map(|_| Link::default()).collect(),
            events: VecDeque::new(),
            traffic: vec![Traffic::default(); sites],
            refusal: None,
            warnings: Vec::new(),
            told: 0,
        }
    }

    pub fn peers(&self) -> impl Iterator<Item = (usize, &Link)> {
        (self.links.iter().enumerate()).filter(|&(peer, _)| peer != self.rank)
    }

    pub fn warn(&mut self, warning: String) {
        const MOST_WARNINGS: usize = 100;
        if self.warnings.len() < MOST_WARNINGS && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Leaves the run, and is a new incarnation from now on.
    pub fn start_afresh(&mut self) {
        for link in &mut self.links {
            std::mem::take(link).close(LEFT);
        }
        (self.is_running, self.events) = (false, VecDeque::new());
        self.hello.incarnation.attempt += 1;
    }

    /// Ends all connections for good.
    pub fn leave(&mut self) {
        for link in &mut self.links {
            link.close(LEFT);
            link.is_gone = true;
        }
    }

    /// Those of all sites, once they are known.
    pub fn incarnations(&self) -> Option<Vec<Incarnation>> {
        let own = |rank| (rank == self.rank).then_some(self.hello.incarnation);
        let links = self.links.iter().enumerate();
        links.map(|(rank, link)| own(rank).or(link.peer)).collect()
    }

    pub fn start_if_agreed(&mut self) {
        let own = self.incarnations();
        if own.is_some() && self.peers().all(|(_, link)| link.ready == own) {
            (self.is_running, self.hello.has_run) = (true, true);
        }
    }

    /// Whether some site is gone, and all would be there if the sites joined again.
    pub fn can_rejoin(&self) -> bool {
        let is_there = |link: &Link| link.active.is_some() || is_recent(link.called_at);
        self.peers().any(|(_, link)| link.is_gone) && self.peers().all(|(_, link)| is_there(link))
    }

    /// How the other site's study differs from this one's.
    pub fn difference(&self, theirs: &Hello) -> Option<String> {
        let studies = [&theirs.study, &self.hello.study];
        let mut keys = studies.iter().flat_map(|study| study.keys());
        let key = keys.find(|key| studies[0].get(*key) != studies[1].get(*key))?;
        let [there, here] = studies.map(|study| study.get(key).map_or("not set", |it| it));
        let text = format!("it has another study, in which {key} is {there} and not {here}");
        Some(text.replace(char::is_control, " "))
    }

    /// Notes that `peer` will not work with this site. The one that gives way is new to a run that
    /// has begun, or at odds with half the sites.
    pub fn note_objection(&mut self, peer: usize, has_run: bool, objection: String) {
        let (name, now) = (self.roster.sites[peer].name.clone(), Instant::now());
        self.links[peer].objected_at = Some(now);
        self.links[peer].answer = Some((now, objection.clone()));
        let objectors = self
            .peers()
            .filter(|(_, link)| is_recent(link.objected_at))
            .count();
        if !self.hello.has_run && (has_run || 2 * objectors >= self.links.len()) {
            let fix = "use the same study, list of sites and dppsp as the others";
            self.refusal = Some(format!("cannot join {name}, as {objection}; {fix}"));
        } else {
            self.warn(format!("{name} is turned away, as {objection}"));
        }
    }

    /// On an incarnation of `peer` that has the right study and no living rival.
    pub fn judge(&mut self, peer: usize, incarnation: Incarnation) -> Verdict {
        let link = &mut self.links[peer];
        let is_stale = |known: Incarnation| {
            known.process == incarnation.process && known.attempt > incarnation.attempt
        };
        if link.peer.is_some_and(is_stale) {
            return Verdict::Later;
        }
        if !self.is_running || link.peer == Some(incarnation) && !link.is_gone {
            return Verdict::Accepted;
        }
        link.called_at = Some(Instant::now());
        self.lose(peer);
        Verdict::Later
    }

    /// Forgets the present incarnation of `peer`.
    pub fn lose(&mut self, peer: usize) {
        let link = &mut self.links[peer];
        link.close(REPLACED);
        if !self.is_running {
            (link.peer, link.ready) = (None, None);
        } else if !std::mem::replace(&mut link.is_gone, true) {
            link.outbox.clear();
            self.events.push_back(Event::Gone(peer));
        }
    }

    /// Takes up a connection that both ends have accepted, unless that is out of date by now.
    pub fn adopt(&mut self, peer: usize, [mine, theirs]: [&Hello; 2], active: Active) -> bool {
        if mine.incarnation != self.hello.incarnation
            || self.judge(peer, theirs.incarnation) != Verdict::Accepted
        {
            return false;
        }
        let link = &mut self.links[peer];
        if link.peer.replace(theirs.incarnation) != Some(theirs.incarnation) {
            link.ready = None;
        } else if (link.active.as_ref()).is_some_and(|old| old.serial > active.serial) {
            return false;
        }
        link.close(REPLACED);
        (link.active, link.answer, link.objected_at) = (Some(active), None, None);
        link.troubles = Default::default();
        true
    }

    pub fn send(&mut self, peer: usize, packet: Packet) {
        let link = &mut self.links[peer];
        link.outbox.extend((!link.is_gone).then_some(packet));
    }

    pub fn receive(&mut self, peer: usize, frame: Frame) -> Result<()> {
        let link = &mut self.links[peer];
        match frame {
            Frame::Control(Control::Ready(incarnations)) => {
                link.ready = Some(incarnations);
                self.start_if_agreed();
            }
            Frame::Acknowledgement(count) if (link.delivered..=link.written).contains(&count) => {
                link.outbox.drain(..(count - link.delivered) as usize);
                link.delivered = count;
            }
            Frame::Message(number, _) if number < link.received => {}
            Frame::Message(number, bytes) if number == link.received => {
                link.received += 1;
                self.events.push_back(Event::Message(peer, bytes));
            }
            _ => return Err("it sent a frame out of turn".into()),
        }
        Ok(())
    }

    /// The next frame for the connection to `peer`, if any is due.
    pub fn next_frame(&mut self, peer: usize) -> Option<Packet> {
        let (incarnations, link) = (self.incarnations(), &mut self.links[peer]);
        let active = link.active.as_mut()?;
        let short = |kind, head| {
            let body = Arc::new([]);
            Some(Packet { kind, head, body })
        };
        if let Some(all) = incarnations.filter(|all| active.ready.as_ref() != Some(all)) {
            active.ready = Some(all.clone());
            return short(JOINING, Control::Ready(all).encode());
        }
        if std::mem::replace(&mut active.acknowledged, link.received) < link.received {
            return short(
                ACKNOWLEDGEMENTS,
                frame::prefix(frame::ACKNOWLEDGEMENT, link.received),
            );
        }
        let number = active.next.max(link.delivered);
        let mut packet = link.outbox.get((number - link.delivered) as usize)?.clone();
        packet
            .head
            .splice(..0, frame::prefix(frame::MESSAGE, number));
        if number < link.written {
            packet.kind = REPEATED;
        }
        (active.next, link.written) = (number + 1, link.written.max(number + 1));
        Some(packet)
    }
}
