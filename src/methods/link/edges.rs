//! The exchange of elastic mode, which keeps the correction on the edges.
//!
//! The two ends of an edge take each pair of iterates (p, q) together, however late, and add
//! ±w (p − q) to their shares of s. So Σ s = 0 under any delay, and a lost node takes only its own
//! edges' shares with it. With d = Σ w (2z − p − q) and all pairs on time, this is the usual round.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};

use super::drift::Drift;
use crate::blocks::Blocks;
use crate::compute::{Buffer, vectorised};
use crate::error::Result;
use crate::graph::{Mixing, Survivors};
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::{Compression, Group};
use crate::methods::scratch::Scratch;
use crate::methods::vector::add_scaled;
use crate::network::{Body, Company, Line, Pair, Peers, STALE, Shared, Team, Terms};
use crate::operator::State;
use crate::real::Real;

/// A node's weights may add up to this. With more, old pairs would push z away.
const WEIGHT: f64 = 0.5;
/// The least seconds of a round in which an edge holds its old pair. Short rounds would otherwise
/// use up `solver.rounds` during a pause, and get nowhere.
const LONELY_ROUND: f64 = 0.02;
/// The entries that are worked on together, in the cache.
const CHUNK: usize = 1024;

struct Edge<S> {
    line: Line,
    /// The weight that this end would give the edge, and the lesser of the two ends' offers.
    offer: f64,
    weight: f64,
    s: Buffer<S>,
    /// p and q of the latest pair, which both ends hold with the same bits.
    copies: Option<[Arc<Body>; 2]>,
    /// The higher standing in that pair, and the neighbour's pace.
    standing: u64,
    pace: f64,
}

/// How iterates are written in letters. It is the same on all nodes.
#[derive(Clone, Copy)]
pub(in crate::methods) struct Code {
    pub compression: Compression,
    pub dimensions: Blocks<usize>,
}

pub(in crate::methods) struct Edges<S> {
    pub company: Shared,
    lane: u64,
    code: Code,
    /// Whether the iterates are a network's weights, which old values would hold back. An edge then
    /// rests while it is stale, and a stale node takes over its neighbour's iterate.
    forgets: bool,
    edges: Vec<Edge<S>>,
    /// The neighbours in the whole graph, and zeros in the place of the lost ones' shares of s.
    own: Vec<usize>,
    vacant: Vec<(usize, Buffer<S>)>,
    /// The count of losses that `edges` allows for.
    losses: usize,
    standing: u64,
    drift: Drift<S>,
    /// When the last exchange ended.
    previous: Option<f64>,
    /// This node's pace, for its next letters.
    pub pace: f64,
}

impl<S: Real> Edges<S> {
    /// All nodes call this together.
    pub fn new(code: Code, forgets: bool, peers: &mut Peers) -> Result<Self> {
        let company = peers.team.company(peers.neighbours.patience)?;
        let lane = company.borrow_mut().new_lane();
        let mut edges = Self {
            company,
            lane,
            code,
            forgets,
            edges: Vec::new(),
            own: peers.neighbours.ranks.clone(),
            vacant: Vec::new(),
            losses: 0,
            standing: 0,
            drift: Drift::new(code.dimensions.total()),
            previous: None,
            pace: f64::INFINITY,
        };
        edges.connect(&[], peers.mixing(), peers.team.rank())?;
        Ok(edges)
    }

    fn connect(&mut self, lost: &[usize], whole: &Mixing, rank: usize) -> Result<()> {
        let survivors = Survivors::of(whole, lost)?;
        let total: f64 = survivors.neighbours(rank).map(|(_, weight)| weight).sum();
        let mut old = std::mem::take(&mut self.edges);
        for (peer, weight) in survivors.neighbours(rank) {
            let offer = weight * (WEIGHT / total).min(1.0);
            let edge = match old.iter().position(|edge| edge.line.peer == peer) {
                Some(place) => old.swap_remove(place),
                None => Edge::new(Line::new(peer, self.lane), self.code.dimensions.total()),
            };
            let weight = edge.weight.min(offer);
            self.edges.push(Edge {
                offer,
                weight,
                ..edge
            });
        }
        for Edge { line, mut s, .. } in old {
            s.fill(S::zero());
            self.vacant.push((line.peer, s));
        }
        self.losses = lost.len();
        Ok(())
    }

    /// Sends `z` on each edge that is free, waits a while for the answers, and finds `r`. If z
    /// `mixes`, it moves to the mixed point z − d.
    pub fn exchange(
        &mut self,
        peers: &mut Peers,
        scales: &EntryScales<S>,
        [z, r]: [&mut [S]; 2],
        mixes: bool,
    ) -> Result<()> {
        let shared = self.company.clone();
        let company = &mut *shared.borrow_mut();
        let began = company.now();
        company.collect()?;
        if company.lost().len() != self.losses {
            self.connect(company.lost(), peers.mixing(), peers.team.rank())?;
        }
        self.take_pairs(company, scales, z);
        let bytes = self.send(company, scales, z);
        peers.neighbours.count(bytes / self.edges.len().max(1));
        let lines: Vec<&Line> = self.edges.iter().map(|edge| &edge.line).collect();
        let lonely = if self.forgets { 0.0 } else { LONELY_ROUND };
        Line::await_all(&lines, company, self.previous.unwrap_or(began), lonely)?;
        let has_company = self.take_pairs(company, scales, z);
        self.centre(z, r, mixes);
        self.standing += 1 + u64::from(has_company);
        company.standing = company.standing.max(self.standing);
        let ended = *self.previous.insert(company.now());
        peers.team.waited += std::time::Duration::from_secs_f64(ended - began);
        Ok(())
    }

    /// Returns the bytes sent.
    fn send(&mut self, company: &mut Company, scales: &EntryScales<S>, z: &[S]) -> usize {
        let (mut exact, mut bytes) = (None, 0);
        let (code, stale) = (self.code, self.stale());
        for edge in self.edges.iter_mut().filter(|edge| edge.line.may_send()) {
            let base = (edge.copies.as_ref())
                .filter(|_| code.compression != Compression::None && edge.standing >= stale);
            let body = match base {
                Some([mine, _]) => code.encode(z, cast_slice(mine), scales),
                None => exact.get_or_insert_with(|| Body::of(cast_slice(z))).clone(),
            };
            let terms = Terms {
                standing: self.standing,
                is_coded: base.is_some().into(),
                ledger: edge.ledger(),
                weight: edge.offer,
                pace: self.pace,
            };
            bytes += body.len();
            edge.line.send(company, terms, body);
        }
        bytes
    }

    /// The standing below which an edge rests.
    fn stale(&self) -> u64 {
        u64::from(self.forgets) * self.standing.saturating_sub(STALE)
    }

    /// Takes in the pairs that are whole, and says whether any was on time.
    fn take_pairs(&mut self, company: &mut Company, scales: &EntryScales<S>, z: &mut [S]) -> bool {
        let mut has_company = false;
        for edge in &mut self.edges {
            let Some(pair) = edge.line.take(company) else {
                continue;
            };
            has_company |= pair.is_on_time;
            let is_next = pair.terms[1].standing <= edge.standing + 2;
            let start = edge.pair().filter(|_| self.drift.is_wanted && is_next);
            let is_followed = start.map(|[_, q]| self.drift.add_start(q)).is_some();
            let newer = edge.absorb(pair, self.code, scales, self.forgets);
            if let Some([_, q]) = edge.pair().filter(|_| is_followed) {
                self.drift.add_end(q);
            }
            if let Some(newer) = newer.filter(|_| edge.standing > self.standing + STALE) {
                z.copy_from_slice(cast_slice(&newer));
            }
            self.standing = self.standing.max(edge.standing);
        }
        has_company
    }

    /// r = z − d − Σ s.
    fn centre(&self, z: &mut [S], r: &mut [S], mixes: bool) {
        let (stale, mut d) = (self.stale(), vec![S::zero(); CHUNK.min(z.len())]);
        let is_awake = |edge: &&Edge<S>| edge.copies.is_none() || edge.standing >= stale;
        let chunks = z.chunks_mut(CHUNK).zip(r.chunks_mut(CHUNK));
        for (first, (z, r)) in (0..).step_by(CHUNK).zip(chunks) {
            d.fill(S::zero());
            r.fill(S::zero());
            for edge in self.edges.iter().filter(is_awake) {
                add_scaled(r, 1.0, &edge.s[first..first + z.len()]);
                if let Some([p, q]) = edge.pair() {
                    add_offsets(&mut d, edge.weight, z, [&p[first..], &q[first..]]);
                }
            }
            for ((&z, r), &d) in z.iter().zip(r).zip(&d) {
                *r = z - d - *r;
            }
            if mixes {
                add_scaled(z, -1.0, &d[..z.len()]);
            }
        }
    }

    /// Moves a network's weights `z` with the neighbours', for the `share` of steps left out.
    pub fn make_up(&mut self, z: &mut [S], share: f64) {
        if self.forgets {
            self.drift.follow(z, share);
        }
    }

    /// The least pace of the neighbours that are not stale.
    pub fn neighbours_pace(&self) -> f64 {
        let recent = (self.edges.iter()).filter(|edge| edge.standing + STALE >= self.standing);
        recent.map(|edge| edge.pace).fold(f64::INFINITY, f64::min)
    }

    /// In an assembly, all letters have come. This takes them in, so that the two ends of each edge
    /// agree, and gives a stale node the others' mean. `spare` is as long as `z`.
    pub fn settle(
        &mut self,
        team: &mut Team,
        scales: &EntryScales<S>,
        [z, spare]: [&mut [S]; 2],
    ) -> Result<()> {
        self.take_pairs(&mut self.company.clone().borrow_mut(), scales, z);
        if self.forgets {
            spare.copy_from_slice(z);
            let top = team.mean_of_current(spare, self.standing)?;
            if top - self.standing > STALE {
                z.copy_from_slice(spare);
                self.standing = top;
            }
        }
        Ok(())
    }

    /// It has the edges of the whole graph, whatever has become of them.
    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.value("standing", &mut self.standing);
        let living = (self.edges.iter_mut()).map(|edge| (edge.line.peer, &mut edge.s));
        let lost = self.vacant.iter_mut().map(|(peer, s)| (*peer, s));
        let shares: BTreeMap<usize, _> = living.chain(lost).collect();
        for (_, s) in shares
            .into_iter()
            .filter(|(peer, _)| self.own.contains(peer))
        {
            state.slice("edge_s", s);
        }
    }
}

impl<S: Real> Edge<S> {
    fn new(line: Line, entries: usize) -> Self {
        Self {
            line,
            offer: 0.0,
            weight: 0.0,
            s: Buffer::zeros(entries),
            copies: None,
            standing: 0,
            pace: f64::INFINITY,
        }
    }

    fn pair(&self) -> Option<[&[S]; 2]> {
        Some(
            self.copies
                .as_ref()?
                .each_ref()
                .map(|copy| cast_slice(copy)),
        )
    }

    /// The two ends may have been saved between different pairs, so their first letters compare s.
    fn ledger(&self) -> u64 {
        let mut checksum = crc32fast::Hasher::new();
        for chunk in self.s.chunks(CHUNK).take_while(|_| self.copies.is_none()) {
            let sizes: Vec<S> = chunk.iter().map(|value| value.abs()).collect();
            checksum.update(cast_slice(&sizes));
        }
        checksum.finalize().into()
    }

    /// Of a pair with a stale half it keeps the other half alone, and returns that.
    fn absorb(
        &mut self,
        Pair { terms, bodies, .. }: Pair,
        code: Code,
        scales: &EntryScales<S>,
        forgets: bool,
    ) -> Option<Arc<Body>> {
        let [mine, theirs] = terms;
        let mut copies = self.copies.take().unwrap_or_default();
        for ((copy, body), terms) in copies.iter_mut().zip(bodies).zip(terms) {
            match terms.is_coded {
                0 => *copy = body,
                _ => code.add(cast_slice_mut(Arc::<Body>::make_mut(copy)), &body, scales),
            }
        }
        if mine.ledger != theirs.ledger {
            self.s.fill(S::zero());
        }
        (self.weight, self.pace) = (mine.weight.min(theirs.weight), theirs.pace);
        self.standing = mine.standing.max(theirs.standing);
        if forgets && mine.standing.abs_diff(theirs.standing) > STALE {
            let newer = &copies[usize::from(theirs.standing > mine.standing)];
            self.copies = Some([newer.clone(), newer.clone()]);
            return Some(newer.clone());
        }
        let [p, q] = self
            .copies
            .insert(copies)
            .each_ref()
            .map(|copy| cast_slice(copy));
        add_difference(&mut self.s, self.weight, p, q);
        None
    }
}

impl Code {
    /// Q(z − copy).
    fn encode<S: Real>(self, z: &[S], copy: &[S], scales: &EntryScales<S>) -> Arc<Body> {
        let mut body = Body::zeros(self.compression.bytes(z.len(), size_of::<S>()));
        let (change, weights) = (&mut Scratch::new(), &mut Scratch::new());
        for Group { entries, bytes } in self.compression.groups(self.dimensions) {
            let change = change.subtract(&z[entries.clone()], &copy[entries.clone()]);
            let weights = scales.weights(entries, weights);
            self.compression.encode(change, weights, &mut body[bytes]);
        }
        Arc::new(body)
    }

    fn add<S: Real>(self, copy: &mut [S], body: &[u8], scales: &EntryScales<S>) {
        let (change, weights) = (&mut Scratch::new(), &mut Scratch::new());
        for Group { entries, bytes } in self.compression.groups(self.dimensions) {
            let change = change.for_entries(entries.len());
            let weights = scales.weights(entries.clone(), weights);
            self.compression.decode(&body[bytes], weights, change);
            add_scaled(&mut copy[entries], 1.0, change);
        }
    }
}

/// s ← s + w (p − q).
fn add_difference<S: Real>(s: &mut [S], weight: f64, p: &[S], q: &[S]) {
    let weight = S::of(weight);
    vectorised(
        #[inline(always)]
        || {
            for ((s, &p), &q) in s.iter_mut().zip(p).zip(q) {
                *s += weight * (p - q);
            }
        },
    );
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
