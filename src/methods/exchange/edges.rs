//! The exchange of elastic mode, which keeps the correction on the edges.
//!
//! The two ends of an edge take each pair of iterates (p, q) together, however late, and add
//! ±w (p − q) to their shares of s. So Σ s = 0 under any delay, and a lost node takes only its own
//! edges' shares with it. With d = Σ w (2z − p − q) and all pairs on time, this is the usual round.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytemuck::cast_slice;

use super::adaptive::Adaptive;
use super::codec::Codec;
use super::drift::Drift;
use super::edge::{Edge, checksum};
use super::link::add_difference;
use super::stragglers::Stragglers;
use crate::compute::{Buffer, vectorised};
use crate::error::{Error, Result};
use crate::graph::Masses;
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::Compression;
use crate::methods::scratch::Scratch;
use crate::methods::vector::add_scaled;
use crate::network::{Body, Channel, Metadata, Peers, STALE, Team, View};
use crate::operator::State;
use crate::real::Real;

/// A node's weights may add up to this. With more, old pairs would push z away.
const WEIGHT: f64 = 0.5;
/// The least seconds of a round in which an edge holds its old pair. Short rounds would otherwise
/// use up `solver.rounds` during a pause, and get nowhere.
const SHORTEST_ROUND: f64 = 0.02;
/// How many exchanges a node may be ahead of a neighbour that cannot skip rounds.
const LEAD: u64 = STALE / 2;

pub(in crate::methods) struct Edges<S> {
    stream: u64,
    codec: Codec,
    /// Whether the iterates are a network's weights, which old values would hold back. An edge then
    /// rests while it is stale, and a stale node takes over its neighbour's iterate.
    is_network: bool,
    /// A caller with a loop of its own takes all its steps, however late. Running ahead of it would
    /// save no time, and would spend the others' steps without its data.
    pub can_skip_rounds: bool,
    /// If the nodes count unequally. Each end then divides an edge's terms by its own mass.
    pub masses: Option<Masses>,
    edges: Vec<Edge>,
    /// The membership that `edges` are for.
    view: Option<View>,
    /// This end's share of s, for each neighbour that it has had. That of a lost one is zero.
    shares: BTreeMap<usize, Buffer<S>>,
    /// The neighbours in the whole graph, whose shares a checkpoint holds.
    stored: Vec<usize>,
    /// The logical clock; see [`STALE`].
    clock: u64,
    exchanges: u64,
    /// When the last exchange ended, and the round count after it.
    previous: Option<(f64, u64)>,
    stragglers: Stragglers,
    /// The pace to pass on, and the share of its steps that this round takes.
    pace: f64,
    share: f64,
    drift: Drift<S>,
}

impl<S: Real> Edges<S> {
    /// All nodes call this together.
    pub fn new(codec: Codec, is_network: bool, peers: &mut Peers) -> Self {
        let (entries, whole) = (codec.dimensions.total(), &peers.neighbours.mixing);
        let stored = Vec::from_iter(whole.neighbours(peers.team.id()).iter().map(|edge| edge.0));
        Self {
            stream: peers.team.next_label(),
            codec,
            is_network,
            can_skip_rounds: true,
            masses: None,
            edges: Vec::new(),
            view: None,
            shares: (stored.iter().map(|&peer| (peer, Buffer::zeros(entries)))).collect(),
            stored,
            clock: peers.team.clock().unwrap_or(0),
            exchanges: 0,
            previous: None,
            stragglers: Stragglers::default(),
            pace: f64::INFINITY,
            share: 1.0,
            drift: Drift::new(entries),
        }
    }

    /// Keeps the edges that the members' graph still has, and starts its new ones at zero.
    fn follow_membership(&mut self, peers: &mut Peers) -> Result<()> {
        peers.follow_membership()?;
        let view = peers.team.view();
        if self.view.as_ref() == Some(view) {
            return Ok(());
        }
        // A return takes away edges that may come again, so all start afresh on a new stream.
        let before = self
            .view
            .replace(view.clone())
            .unwrap_or_else(|| view.clone());
        let stream = self.stream + (view.all_returns() << 48);
        if view.all_returns() > before.all_returns() {
            self.edges.clear();
        }
        let (survivors, own) = (&peers.neighbours.survivors, peers.team.id());
        let weights = match &self.masses {
            Some(masses) => masses.neighbours(survivors, own),
            None => survivors.neighbours(own).collect(),
        };
        let total = weights.iter().map(|(_, weight)| weight).sum::<f64>() / self.mass(own);
        let mut old = std::mem::take(&mut self.edges);
        for (peer, weight) in weights {
            let mut edge = match old.iter().position(|edge| edge.channel.peer == peer) {
                Some(place) => old.swap_remove(place),
                None => Edge::new(Channel::new(
                    peer,
                    stream,
                    view.returns(peer) > before.returns(peer),
                )),
            };
            edge.offer = weight * (WEIGHT / total).min(1.0);
            edge.weight = edge.weight.min(edge.offer);
            self.edges.push(edge);
            let zeros = || Buffer::zeros(self.codec.dimensions.total());
            self.shares.entry(peer).or_insert_with(zeros);
        }
        for (peer, share) in &mut self.shares {
            if !peers.neighbours.ranks.contains(peer) {
                share.fill(S::zero());
            }
        }
        Ok(())
    }

    /// Sends z and a trailer on each edge that is free.
    fn send(&mut self, peers: &mut Peers, scales: &EntryScales<S>, [z, trailer]: [&[S]; 2]) {
        let (mut exact, mut bytes) = (None, 0);
        let with_trailer = |length, fill: &dyn Fn(&mut [u8])| {
            let mut body = Body::to_fill(length + size_of_val(trailer));
            fill(&mut body[..length]);
            body[length..].copy_from_slice(cast_slice(trailer));
            Arc::new(body)
        };
        let copy = || with_trailer(size_of_val(z), &|body| body.copy_from_slice(cast_slice(z)));
        let (codec, stale) = (self.codec, self.stale());
        for edge in self.edges.iter_mut().filter(|edge| edge.channel.may_send()) {
            let is_coded = codec.compression != Compression::None && edge.clock >= stale;
            let base = edge.pair().filter(|_| is_coded);
            let body = match base {
                Some([mine, _]) => with_trailer(codec.bytes::<S>(), &|body| {
                    body.fill(0);
                    let scratch = &mut [Scratch::new(), Scratch::new()];
                    for group in codec.groups() {
                        codec.encode(&group, [z, mine], scales, body, scratch);
                    }
                }),
                None => exact.get_or_insert_with(copy).clone(),
            };
            let is_first = edge.copies.is_none();
            let metadata = Metadata {
                clock: self.clock,
                exchanges: self.exchanges,
                is_coded: base.is_some().into(),
                checksum: match is_first {
                    true => checksum(&self.shares[&edge.channel.peer]),
                    false => 0,
                },
                weight: edge.offer,
                pace: self.pace,
            };
            bytes += body.len();
            edge.channel.send(peers.team, metadata, body);
        }
        peers.neighbours.count(bytes / self.edges.len().max(1));
    }

    /// Sends `z`, waits a while for the answers, and overwrites `d` and `s`.
    pub(super) fn finish(
        &mut self,
        peers: &mut Peers,
        scales: &EntryScales<S>,
        mut adaptive: Option<&mut Adaptive<S>>,
        [z, d, s]: [&mut [S]; 3],
    ) -> Result<()> {
        let began = peers.team.now();
        // A late pair frees its edge for this round's iterate.
        peers.team.update()?;
        self.follow_membership(peers)?;
        let mut has_heard = self.take_pairs(peers.team, scales, adaptive.as_deref_mut(), z)?;
        let trailer = adaptive.as_ref().map_or(&[][..], |it| &it.next);
        self.send(peers, scales, [z, trailer]);
        for edge in self.edges.iter_mut().filter(|_| !self.can_skip_rounds) {
            edge.channel.is_needed = self.exchanges > edge.theirs.exchanges + LEAD;
        }
        let (team, channels) = (
            &mut *peers.team,
            self.edges.iter().map(|edge| &edge.channel),
        );
        let shortest = if self.is_network { 0.0 } else { SHORTEST_ROUND };
        let (previous, round) = self.previous.unwrap_or((began, team.round()));
        Channel::wait_for_all(&Vec::from_iter(channels), team, previous, shortest)?;
        has_heard |= self.take_pairs(team, scales, adaptive, z)?;
        self.follow_membership(peers)?;
        self.add_up(self.mass(peers.team.id()), z, d, s);

        let team = &mut *peers.team;
        (self.edges.iter_mut()).for_each(|edge| edge.channel.count_absence(team));
        Channel::count_bridged_round(team);
        // Steps taken alone are no progress.
        self.clock += u64::from(has_heard);
        team.advance_clock(self.clock);
        self.exchanges += 1;
        self.previous = Some((team.now(), round));
        team.waited += team.now() - began;
        Ok(())
    }

    fn mass(&self, rank: usize) -> f64 {
        self.masses.as_ref().map_or(1.0, |masses| masses.of(rank))
    }

    /// The clock below which an edge rests.
    fn stale(&self) -> u64 {
        u64::from(self.is_network) * self.clock.saturating_sub(STALE)
    }

    /// Takes in the pairs that are whole, and says whether there were any.
    fn take_pairs(
        &mut self,
        team: &mut Team,
        scales: &EntryScales<S>,
        mut adaptive: Option<&mut Adaptive<S>>,
        z: &mut [S],
    ) -> Result<bool> {
        let mut has_heard = false;
        for edge in &mut self.edges {
            let share = self.shares.get_mut(&edge.channel.peer);
            let Some((pair, share)) = edge.channel.take(team).zip(share) else {
                continue;
            };
            let trailer = adaptive.as_ref().map_or(0, |it| size_of_val(&it.next[..]));
            let length = match pair.metadata[1].is_coded {
                0 => Some(size_of_val(z)),
                _ => edge.copies.as_ref().map(|_| self.codec.bytes::<S>()),
            };
            if length.map(|length| length + trailer) != Some(pair.bodies[1].len()) {
                let name = team.name(edge.channel.peer);
                return Err(Error::failure(format!(
                    "{name} sent an iterate of another shape"
                )));
            }
            has_heard = true;
            let is_next = pair.metadata[1].clock <= edge.clock + 1;
            let start = edge.pair().filter(|_| self.drift.is_wanted && is_next);
            let is_followed = start.map(|[_, q]| self.drift.add_start(q)).is_some();
            let sent = pair.bodies.clone();
            let newer = edge.absorb(pair, share, self.codec, scales, self.is_network);
            match (edge.pair().filter(|_| newer.is_none()), &mut adaptive) {
                (Some([p, q]), None) => add_difference(share, edge.weight, p, q),
                (Some(pair), Some(adaptive)) => {
                    let trailers = sent.each_ref().map(|body| &body[body.len() - trailer..]);
                    adaptive.add_edge(share, edge.weight, pair, trailers);
                }
                (None, _) => {}
            }
            if let Some([_, q]) = edge.pair().filter(|_| is_followed) {
                self.drift.add_end(q);
            }
            if let Some(newer) = newer.filter(|_| edge.clock > self.clock + STALE) {
                z.copy_from_slice(&cast_slice(&newer)[..z.len()]);
            }
            self.clock = self.clock.max(edge.clock);
        }
        Ok(has_heard)
    }

    /// The d and the s of the edges that are not at rest.
    fn add_up(&self, mass: f64, z: &[S], d: &mut [S], s: &mut [S]) {
        let stale = self.stale();
        s.fill(S::zero());
        d.fill(S::zero());
        for edge in (self.edges.iter()).filter(|edge| edge.copies.is_none() || edge.clock >= stale)
        {
            add_scaled(s, mass.recip(), &self.shares[&edge.channel.peer]);
            if let Some(pair) = edge.pair() {
                add_offsets(d, edge.weight / mass, z, pair);
            }
        }
    }

    /// The rounds that the others have done without this node since the last call. This node is
    /// about to do so many `more`.
    pub fn missed_rounds(&mut self, team: &Team, more: u64) -> u64 {
        let last = self.previous.as_mut().map(|(_, round)| round);
        last.map_or(0, |last| {
            (team.round()).saturating_sub(std::mem::replace(last, team.round() + more))
        })
    }

    /// How many of a round's `steps` this node has no time for.
    pub fn steps_to_skip(&mut self, steps: u64, z: &mut [S]) -> u64 {
        let is_recent = |edge: &&Edge| edge.clock + STALE >= self.clock;
        let paces = self
            .edges
            .iter()
            .filter(is_recent)
            .map(|edge| edge.theirs.pace);
        let (pace, share) = self.stragglers.plan(paces.fold(f64::INFINITY, f64::min));
        let taken = ((share * steps as f64).round() as u64).clamp(1, steps);
        (self.pace, self.share) = (pace, taken as f64 / steps as f64);
        self.make_up(z, 1.0 - self.share);
        steps - taken
    }

    /// Moves a network's weights `z` with the neighbours', for the `share` of steps left out.
    pub fn make_up(&mut self, z: &mut [S], share: f64) {
        if self.is_network {
            self.drift.follow(z, share);
        }
    }

    /// Notes that this round's steps took so many `seconds`.
    pub fn record(&mut self, seconds: f64) {
        self.stragglers.record(seconds, self.share);
    }

    /// In a reliable collective, all messages have come. This takes them in, so that the two ends of
    /// each edge agree, and gives a stale node the others' mean. `spare` is as long as `z`.
    pub(super) fn settle(
        &mut self,
        team: &mut Team,
        scales: &EntryScales<S>,
        adaptive: Option<&mut Adaptive<S>>,
        [z, spare]: [&mut [S]; 2],
    ) -> Result<()> {
        self.take_pairs(team, scales, adaptive, z)?;
        if self.is_network {
            spare.copy_from_slice(z);
            let top = team.mean_of_current(spare, self.clock)?;
            if top - self.clock > STALE {
                z.copy_from_slice(spare);
                self.clock = top;
            }
        }
        Ok(())
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.value("standing", &mut self.clock);
        for (peer, share) in &mut self.shares {
            if self.stored.contains(peer) {
                state.slice("edge_s", share);
            }
        }
    }
}

/// d ← d + w (2z − p − q).
fn add_offsets<S: Real>(d: &mut [S], weight: f64, z: &[S], [p, q]: [&[S]; 2]) {
    let weight = S::of(weight);
    vectorised(
        #[inline(always)]
        || {
            for (((d, &z), &p), &q) in d.iter_mut().zip(z).zip(p).zip(q) {
                *d += weight * ((z - p) + (z - q));
            }
        },
    );
}
