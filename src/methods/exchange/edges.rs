//! The exchange of elastic mode, which keeps the correction on the edges.
//!
//! The two ends of an edge take each pair of iterates (p, q) together, however late, and add
//! ±w (p − q) to their shares of s. So Σ s = 0 under any delay, and a lost node takes only its own
//! edges' shares with it. With d = Σ w (2z − p − q) and all pairs on time, this is the usual round.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};

use super::codec::Codec;
use super::correct;
use super::drift::Drift;
use super::link::add_difference;
use super::stragglers::Stragglers;
use crate::compute::{Buffer, vectorised};
use crate::error::Result;
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::Compression;
use crate::methods::scratch::Scratch;
use crate::methods::vector::add_scaled;
use crate::network::{Body, Channel, Metadata, Pair, Peers, STALE, Team, View};
use crate::operator::State;
use crate::real::Real;

/// A node's weights may add up to this. With more, old pairs would push z away.
const WEIGHT: f64 = 0.5;
/// The least seconds of a round in which an edge holds its old pair. Short rounds would otherwise
/// use up `solver.rounds` during a pause, and get nowhere.
const SHORTEST_ROUND: f64 = 0.02;
/// How many exchanges a node may be ahead of a neighbour that cannot skip rounds.
const LEAD: u64 = STALE / 2;
/// The entries that are worked on together, in the cache.
const CHUNK: usize = 1024;

struct Edge {
    channel: Channel,
    /// The weight that this end would give the edge, and the lesser of the two ends' offers.
    offer: f64,
    weight: f64,
    /// p and q of the latest pair, which both ends hold with the same bits.
    copies: Option<[Arc<Body>; 2]>,
    /// The higher clock in that pair, and what the neighbour said with it.
    clock: u64,
    theirs: Metadata,
}

pub(in crate::methods) struct Edges<S> {
    stream: u64,
    codec: Codec,
    /// Whether the iterates are a network's weights, which old values would hold back. An edge then
    /// rests while it is stale, and a stale node takes over its neighbour's iterate.
    is_network: bool,
    /// A caller with a loop of its own takes all its steps, however late. Running ahead of it would
    /// save no time, and would spend the others' steps without its data.
    pub can_skip_rounds: bool,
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
    is_started: bool,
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
            edges: Vec::new(),
            view: None,
            shares: (stored.iter().map(|&peer| (peer, Buffer::zeros(entries)))).collect(),
            stored,
            clock: peers.team.clock().unwrap_or(0),
            exchanges: 0,
            is_started: false,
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
        let weights = || peers.neighbours.survivors.neighbours(peers.team.id());
        let total: f64 = weights().map(|(_, weight)| weight).sum();
        let mut old = std::mem::take(&mut self.edges);
        for (peer, weight) in weights() {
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

    /// Sends `z` on each edge that is free.
    pub fn start(&mut self, peers: &mut Peers, scales: &EntryScales<S>, z: &[S]) -> Result<()> {
        peers.team.update()?;
        self.follow_membership(peers)?;
        self.send(peers, scales, z);
        self.is_started = true;
        Ok(())
    }

    fn send(&mut self, peers: &mut Peers, scales: &EntryScales<S>, z: &[S]) {
        let (mut exact, mut bytes) = (None, 0);
        let (codec, stale) = (self.codec, self.stale());
        for edge in self.edges.iter_mut().filter(|edge| edge.channel.may_send()) {
            let is_coded = codec.compression != Compression::None && edge.clock >= stale;
            let base = edge.pair().filter(|_| is_coded);
            let body = match base {
                Some([mine, _]) => {
                    let mut body = Body::zeros(codec.bytes::<S>());
                    let scratch = &mut [Scratch::new(), Scratch::new()];
                    for group in codec.groups() {
                        codec.encode(&group, [z, mine], scales, &mut body, scratch);
                    }
                    Arc::new(body)
                }
                None => exact.get_or_insert_with(|| Body::of(cast_slice(z))).clone(),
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

    /// Waits a while for the answers, and finds `r`. If z `mixes`, it moves to z − d.
    pub fn finish(
        &mut self,
        peers: &mut Peers,
        scales: &EntryScales<S>,
        [z, r]: [&mut [S]; 2],
        mixes: bool,
    ) -> Result<()> {
        let (began, mut has_heard) = (peers.team.now(), false);
        if !std::mem::take(&mut self.is_started) {
            // A late pair frees its edge for this round's iterate.
            peers.team.update()?;
            self.follow_membership(peers)?;
            has_heard = self.take_pairs(peers.team, scales, z);
            self.send(peers, scales, z);
        }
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
        has_heard |= self.take_pairs(team, scales, z);
        self.follow_membership(peers)?;
        self.correct(z, r, mixes);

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

    /// The clock below which an edge rests.
    fn stale(&self) -> u64 {
        u64::from(self.is_network) * self.clock.saturating_sub(STALE)
    }

    /// Takes in the pairs that are whole, and says whether there were any.
    fn take_pairs(&mut self, team: &mut Team, scales: &EntryScales<S>, z: &mut [S]) -> bool {
        let mut has_heard = false;
        for edge in &mut self.edges {
            let share = self.shares.get_mut(&edge.channel.peer);
            let Some((pair, share)) = edge.channel.take(team).zip(share) else {
                continue;
            };
            has_heard = true;
            let is_next = pair.metadata[1].clock <= edge.clock + 1;
            let start = edge.pair().filter(|_| self.drift.is_wanted && is_next);
            let is_followed = start.map(|[_, q]| self.drift.add_start(q)).is_some();
            let newer = edge.absorb(pair, share, self.codec, scales, self.is_network);
            if let Some([_, q]) = edge.pair().filter(|_| is_followed) {
                self.drift.add_end(q);
            }
            if let Some(newer) = newer.filter(|_| edge.clock > self.clock + STALE) {
                z.copy_from_slice(cast_slice(&newer));
            }
            self.clock = self.clock.max(edge.clock);
        }
        has_heard
    }

    /// The usual correction, with the d and the s of the edges that are not at rest.
    fn correct(&self, z: &mut [S], r: &mut [S], mixes: bool) {
        let (stale, mut s) = (self.stale(), vec![S::zero(); CHUNK.min(z.len())]);
        let is_awake = |edge: &&Edge| edge.copies.is_none() || edge.clock >= stale;
        let chunks = z.chunks_mut(CHUNK).zip(r.chunks_mut(CHUNK));
        for (first, (z, d)) in (0..).step_by(CHUNK).zip(chunks) {
            let s = &mut s[..z.len()];
            s.fill(S::zero());
            d.fill(S::zero());
            for edge in self.edges.iter().filter(is_awake) {
                add_scaled(s, 1.0, &self.shares[&edge.channel.peer][first..][..z.len()]);
                if let Some([p, q]) = edge.pair() {
                    add_offsets(d, edge.weight, z, [&p[first..], &q[first..]]);
                }
            }
            // The shares have had their step already.
            add_scaled(s, -1.0, d);
            correct(z, s, d, mixes);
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
    pub fn settle(
        &mut self,
        team: &mut Team,
        scales: &EntryScales<S>,
        [z, spare]: [&mut [S]; 2],
    ) -> Result<()> {
        self.take_pairs(team, scales, z);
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

impl Edge {
    fn new(channel: Channel) -> Self {
        Self {
            channel,
            offer: 0.0,
            weight: 0.0,
            copies: None,
            clock: 0,
            theirs: Metadata {
                pace: f64::INFINITY,
                ..Metadata::default()
            },
        }
    }

    fn pair<S: Real>(&self) -> Option<[&[S]; 2]> {
        let copies = self.copies.as_ref()?.each_ref();
        Some(copies.map(|copy| cast_slice(copy)))
    }

    /// If one half of a network's pair is stale, it keeps the other half alone and returns that.
    fn absorb<S: Real>(
        &mut self,
        Pair { metadata, bodies }: Pair,
        share: &mut [S],
        codec: Codec,
        scales: &EntryScales<S>,
        is_network: bool,
    ) -> Option<Arc<Body>> {
        let [mine, theirs] = metadata;
        let mut copies = self.copies.take().unwrap_or_default();
        for ((copy, body), metadata) in copies.iter_mut().zip(bodies).zip(metadata) {
            match metadata.is_coded {
                0 => *copy = body,
                _ => {
                    let copy = cast_slice_mut(Arc::<Body>::make_mut(copy));
                    let scratch = &mut [Scratch::new(), Scratch::new()];
                    codec
                        .groups()
                        .for_each(|group| codec.add(&group, copy, scales, &body, scratch));
                }
            }
        }
        if mine.checksum != theirs.checksum {
            share.fill(S::zero());
        }
        (self.weight, self.theirs) = (mine.weight.min(theirs.weight), theirs);
        self.clock = mine.clock.max(theirs.clock);
        if is_network && mine.clock.abs_diff(theirs.clock) > STALE {
            let newer = &copies[usize::from(theirs.clock > mine.clock)];
            self.copies = Some([newer.clone(), newer.clone()]);
            return Some(newer.clone());
        }
        let [p, q] = self.copies.insert(copies);
        add_difference(share, self.weight, cast_slice(p), cast_slice(q));
        None
    }
}

/// The two ends may have been saved between different pairs, so their first messages compare |s|.
fn checksum<S: Real>(share: &[S]) -> u64 {
    let mut checksum = crc32fast::Hasher::new();
    for chunk in share.chunks(CHUNK) {
        let sizes: Vec<S> = chunk.iter().map(|value| value.abs()).collect();
        checksum.update(cast_slice(&sizes));
    }
    checksum.finalize().into()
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
