//! Who is still in an elastic job, and the letters that have come from each.
//!
//! Nodes tell each other of every loss, and ignore the lost. So all come to know the same losses,
//! with no node in charge.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::body::Body;
use super::post::{Event, Head, Letter, Post, Stage, Terms, peer_ended};
use super::transport::Patience;
use crate::error::{Error, Result};

/// The kinds of letter. A note gives its sender's stage, and any losses in its body.
const NOTE: u64 = 0;
const PING: u64 = 1;
pub(super) const EDGE: u64 = 2;
pub(super) const PART: u64 = 3;

/// The seconds of waiting after which a node asks whether the other is there.
const PING_AFTER: f64 = 0.1;
/// The seconds of silence that are worth a line in the log.
const NOTABLE: f64 = 2.0;
/// The least that a meeting waits for a node, in seconds.
const MEETING_PATIENCE: f64 = 0.5;

pub(crate) type Shared = Rc<RefCell<Company>>;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Fate {
    Died,
    /// It was silent past the timeout, and may yet be running.
    GivenUp,
}

#[derive(Default)]
pub(super) struct Member {
    fate: Option<Fate>,
    pub stage: Stage,
    heard: f64,
    /// When it was sent a ping that it has not answered, by the attentive clock.
    pinged: Option<f64>,
    /// Whether it is to be told this node's stage once it has answered.
    is_owed_news: bool,
    is_missed: bool,
    /// At most two for each lane.
    pub edge_letters: VecDeque<Letter>,
    /// Whether the last of all its edge letters is still here. Earlier ones may be of a lane that
    /// is no longer used.
    pub has_new_letter: bool,
    /// Its parts of collectives.
    pub parts: VecDeque<Letter>,
}

pub(crate) struct Company {
    post: Box<dyn Post>,
    pub(super) rank: usize,
    pub(super) patience: Patience,
    pub(super) members: Vec<Member>,
    /// Ascending.
    lost: Vec<usize>,
    pub(super) stage: Stage,
    /// The furthest that any node is known to have come.
    pub(super) furthest: Stage,
    /// Whether the present meeting has been broken off.
    pub(super) is_interrupted: bool,
    /// How many times its first patience a meeting has once all have come.
    pub(super) grace: f64,
    /// The longest that the latest exchange would have waited of its own accord.
    pub(super) usual_patience: f64,
    /// A clock that all but stops while this node is suspended, and the time of its last tick.
    attentive: [f64; 2],
    has_ended_peer: bool,
    /// Whether the work is done. A node that has left then looks like a dead one.
    pub(super) is_leaving: bool,
    lanes: u64,
    /// The rounds done. It follows the neighbours' count where that is ahead.
    pub round: u64,
    /// The highest of the lanes'.
    pub standing: u64,
}

impl Company {
    pub(super) fn new(post: Box<dyn Post>, rank: usize, size: usize) -> Shared {
        Rc::new(RefCell::new(Self {
            post,
            rank,
            patience: Patience::default(),
            members: (0..size).map(|_| Member::default()).collect(),
            lost: Vec::new(),
            stage: Stage::default(),
            furthest: Stage::default(),
            is_interrupted: false,
            grace: 1.0,
            usual_patience: 0.0,
            attentive: [0.0; 2],
            has_ended_peer: false,
            is_leaving: false,
            lanes: 0,
            round: 0,
            standing: 0,
        }))
    }

    pub fn now(&self) -> f64 {
        self.post.now()
    }

    pub fn lost(&self) -> &[usize] {
        &self.lost
    }

    /// Logs what this job survives.
    pub fn announce(&self) {
        tracing::info!("elastic mode: the result depends on timing, so runs differ in their bits");
        if !self.post.survives_deaths() {
            tracing::warn!(
                "this job outlasts slow and paused ranks, but not one that dies; that needs Open \
                 MPI 5 and `mpirun --with-ft ulfm`"
            );
        }
    }

    /// A number for one more set of edges. All nodes ask for them in the same order.
    pub fn new_lane(&mut self) -> u64 {
        self.lanes += 1;
        self.lanes
    }

    pub(super) fn is_lost(&self, rank: usize) -> bool {
        self.members[rank].fate.is_some()
    }

    pub(super) fn living(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.members.len()).filter(|&rank| !self.is_lost(rank))
    }

    /// Whether this is the lowest living rank, which speaks and writes for the job.
    pub fn is_first(&self) -> bool {
        self.living().next() == Some(self.rank)
    }

    /// The lost ranks that may still be running.
    pub(super) fn given_up(&self) -> Vec<usize> {
        let is_given_up = |rank: &usize| self.members[*rank].fate == Some(Fate::GivenUp);
        self.lost.iter().copied().filter(is_given_up).collect()
    }

    pub(super) fn is_sending(&self, to: usize) -> bool {
        self.post.is_sending(to)
    }

    pub(super) fn meeting_patience(&self) -> f64 {
        let given = self.patience.late_after.unwrap_or(0.0);
        MEETING_PATIENCE.max(given).max(2.0 * self.usual_patience)
    }

    /// Whether a ping has gone unanswered for so long that waiting for the node is no use.
    pub(super) fn is_silent(&self, rank: usize) -> bool {
        self.silence(rank) > self.meeting_patience() / 2.0
    }

    fn silence(&self, rank: usize) -> f64 {
        let pinged = self.members[rank].pinged;
        pinged.map_or(0.0, |pinged| self.attentive[0] - pinged)
    }

    pub(super) fn letter(&self, kind: u64, label: u64, terms: Terms, body: Arc<Body>) -> Letter {
        let head = Head {
            kind,
            length: body.len() as u64,
            stage: self.stage,
            losses: self.lost.len() as u64,
            round: self.round,
            label,
            terms,
        };
        Letter { head, body }
    }

    pub(super) fn send(&mut self, to: usize, letter: Letter) {
        self.post.send(to, letter);
    }

    fn signal(&mut self, to: usize, kind: u64, body: Arc<Body>) {
        self.send(to, self.letter(kind, 0, Terms::default(), body));
    }

    /// Moves on to `stage`, and tells the others if it `is_news` to them.
    pub(super) fn reach(&mut self, stage: Stage, is_news: bool) {
        let ends_assembly = stage.assemblies > self.stage.assemblies;
        self.stage = stage;
        for rank in self.living().collect::<Vec<_>>() {
            self.members[rank].parts.retain(|part| is_due(part, stage));
            self.members[rank].has_new_letter &= !ends_assembly;
            match is_news && rank != self.rank {
                // This node may be gone before an answer comes.
                true if ends_assembly => self.signal(rank, NOTE, Arc::default()),
                true => self.ping(rank),
                false => {}
            }
        }
    }

    /// One is open at a time, so that letters to a silent node do not pile up.
    fn ping(&mut self, rank: usize) {
        let member = &mut self.members[rank];
        member.is_owed_news = member.pinged.is_some();
        if !member.is_owed_news {
            member.pinged = Some(self.attentive[0]);
            self.signal(rank, PING, Arc::default());
        }
    }

    /// Takes in all that has come.
    pub fn collect(&mut self) -> Result<()> {
        let [clock, ticked] = self.attentive;
        let now = self.now();
        self.attentive = [
            clock + (now - ticked).min(self.patience.timeout / 10.0),
            now,
        ];
        while let Some(event) = self.post.poll() {
            match event {
                Event::Letter(from, letter) if !self.is_lost(from) => self.read(from, letter)?,
                Event::Letter(..) => {}
                Event::Died(rank) => self.lose(vec![(rank, Fate::Died)])?,
                Event::Ended => self.has_ended_peer = true,
            }
        }
        Ok(())
    }

    fn read(&mut self, from: usize, letter: Letter) -> Result<()> {
        let (member, head) = (&mut self.members[from], letter.head);
        (member.stage, member.heard, member.pinged) = (head.stage, self.attentive[1], None);
        if std::mem::take(&mut member.is_missed) {
            tracing::info!("rank {} hears from rank {from} again", self.rank);
        }
        if head.stage > self.furthest {
            self.furthest = head.stage;
        }
        match head.kind {
            EDGE => {
                member.edge_letters.push_back(letter);
                member.has_new_letter = true;
            }
            PART if is_due(&letter, self.stage) => member.parts.push_back(letter),
            PING => self.signal(from, NOTE, Arc::default()),
            NOTE if head.length > 0 => {
                self.lose(serde_json::from_slice(&letter.body).map_err(Error::failure)?)?;
            }
            _ => {}
        }
        if self.members[from].is_owed_news {
            self.ping(from);
        }
        Ok(())
    }

    /// Says that this node has been waiting for `rank` since then. It asks after a silent one, and
    /// gives it up at the timeout. A node that `speaks` logs the silence.
    pub(super) fn expect(&mut self, rank: usize, since: f64, speaks: bool) -> Result<()> {
        let (silence, now) = (self.silence(rank), self.attentive[1]);
        let member = &mut self.members[rank];
        if member.pinged.is_none() && now - since.max(member.heard) >= PING_AFTER {
            self.ping(rank);
        } else if silence >= self.patience.timeout {
            return self.lose(vec![(rank, Fate::GivenUp)]);
        } else if speaks && !member.is_missed && silence >= NOTABLE.min(self.patience.warn_after) {
            member.is_missed = true;
            tracing::warn!(
                "rank {} has not heard from rank {rank} for {silence:.0} s, and gives it up at {} s",
                self.rank,
                self.patience.timeout
            );
        }
        Ok(())
    }

    /// For a wait that `began` then, is not satisfied, and ends at `until`.
    pub(super) fn rest(&mut self, began: f64, until: f64) -> Result<()> {
        if self.has_ended_peer {
            return Err(peer_ended());
        }
        let between_looks = PING_AFTER.min(self.patience.timeout / 10.0);
        self.post.rest(began, until.min(self.now() + between_looks));
        Ok(())
    }

    fn lose(&mut self, mut losses: Vec<(usize, Fate)>) -> Result<()> {
        losses.retain(|&(rank, _)| !self.is_lost(rank));
        if losses.is_empty() {
            return Ok(());
        }
        if losses.iter().any(|&(rank, _)| rank == self.rank) {
            return Err(self.post.retire(Error::failure(format!(
                "rank {} was silent for longer than `network.timeout`, so the others have gone on \
                 without it",
                self.rank
            ))));
        }
        let mut hearers: Vec<usize> = self.living().collect();
        hearers.retain(|&rank| rank != self.rank && !losses.contains(&(rank, Fate::Died)));
        for &(rank, fate) in &losses {
            self.members[rank] = Member {
                fate: Some(fate),
                ..Member::default()
            };
            self.lost.push(rank);
        }
        self.lost.sort_unstable();
        if !self.is_leaving {
            self.require_majority()?;
        }
        let news = Body::of(&serde_json::to_vec(&losses).map_err(Error::failure)?);
        for rank in hearers {
            self.signal(rank, NOTE, news.clone());
        }
        let speaks = self.is_first() && !self.is_leaving;
        for (rank, fate) in losses.into_iter().filter(|_| speaks) {
            let cause = match fate {
                Fate::Died => "has died",
                Fate::GivenUp => "has been silent for longer than `network.timeout`",
            };
            tracing::warn!(
                "rank {rank} {cause}, and is lost. The run goes on with {} of its {} nodes, and \
                 its answer is for their data alone",
                self.living().count(),
                self.members.len()
            );
        }
        Ok(())
    }

    /// Of two parts that cannot reach each other, only one may go on and write the results.
    fn require_majority(&self) -> Result<()> {
        let not_dead = |rank: &usize| self.members[*rank].fate != Some(Fate::Died);
        let mut running = (0..self.members.len()).filter(not_dead);
        let (ours, all) = (self.living().count(), running.clone().count());
        match 2 * ours + usize::from(running.next() == self.living().next()) > all {
            true => Ok(()),
            false => Err(Error::failure(format!(
                "only {ours} of {all} ranks have answered within `network.timeout`, which is too \
                 few to go on. Look at the hosts and the network, and continue with --resume"
            ))),
        }
    }
}

/// Whether a part is for a meeting that a node at `stage` has yet to leave.
pub(super) fn is_due(part: &Letter, stage: Stage) -> bool {
    let meeting = Stage {
        past: part.head.label,
        ..part.head.stage
    };
    meeting > stage
}
