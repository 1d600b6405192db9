//! The first half of a round: z goes out to the neighbours, and the correction is updated.
//!
//! ```text
//! d = Σ_m w_nm (z_n − z_m)        s = s + d        r = z − d − s
//! ```
//!
//! The fixed point is a solution because Σ s_n = 0, which every change to s must keep.

mod adaptive;
mod codec;
mod compressed;
mod drift;
mod edge;
mod edges;
mod link;
mod momentum;
mod slow_link;
mod steadiness;
mod stragglers;
#[cfg(test)]
mod tests;

use self::adaptive::Adaptive;
pub(super) use self::codec::Codec;
use self::compressed::Kept;
use self::edges::Edges;
pub(super) use self::link::{Heard, Link};
pub(crate) use self::slow_link::Sending;
use super::preconditioner::EntryScales;
use super::quantise::Compression;
use super::vector::{add_scaled, norm};
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::graph::Masses;
use crate::network::Peers;
use crate::operator::State;
use crate::real::Real;

/// What an exchange is for. It is the same on all nodes.
#[derive(Clone, Copy)]
pub(super) struct Purpose<'a> {
    pub sending: Sending,
    pub dimensions: Blocks<usize>,
    pub is_network: bool,
    /// Whether it is known from the start to be for the players of a game.
    pub is_game: bool,
    /// The lengths of the tensors, if each has an α that adapts.
    pub tensors: Option<&'a [usize]>,
    /// If the nodes count unequally.
    pub masses: Option<&'a Masses>,
    /// The bytes that acceleration adds to a message.
    pub trailer: usize,
}

pub(crate) struct Exchange<S> {
    /// The centre of the proximal step. From the link's exchange to the correction, it holds d.
    pub r: Buffer<S>,
    /// The correction, which is the paper's U q. If α adapts, it is that over α.
    pub(super) s: Buffer<S>,
    pub(super) link: Link<S>,
    /// In elastic mode these hold the correction, and the link only lends its scratch.
    pub(super) edges: Option<Box<Edges<S>>>,
    adaptive: Option<Adaptive<S>>,
    /// Whether a caller with its own loop may take steps between [`start`](Self::start) and
    /// [`finish`](Self::finish).
    overlaps: bool,
    /// ‖d‖ in the latest round, which is measured only for a caller with a loop of its own.
    pub disagreement: Option<f64>,
}

/// Turns d, which `r` holds, into r, and adds it to s, in one pass. If z `mixes`, it moves to the
/// mixed point z − d.
pub(super) fn correct<S: Real>(z: &mut [S], s: &mut [S], r: &mut [S], mixes: bool) {
    for ((z, s), r) in z.iter_mut().zip(s).zip(r) {
        let d = *r;
        let mixed = *z - d;
        *s += d;
        *r = mixed - *s;
        *z = if mixes { mixed } else { *z };
    }
}

impl<S: Real> Exchange<S> {
    /// For iterates like `start`. All nodes call this together.
    pub(super) fn new(purpose: Purpose, start: &[S], peers: &mut Peers) -> Result<Self> {
        let mut codec = Codec {
            compression: purpose.sending.compression,
            dimensions: purpose.dimensions,
        };
        let is_elastic = peers.team.patience().is_elastic;
        let mut edges = is_elastic.then(|| Box::new(Edges::new(codec, purpose.is_network, peers)));
        if is_elastic {
            codec.compression = Compression::None;
        }
        let (trailer, kept) = match (purpose.tensors, purpose.trailer) {
            (Some(tensors), _) => (
                tensors.len() * size_of::<S>(),
                Kept::Copies(peers.neighbours.ranks.len()),
            ),
            (None, 0) => (0, Kept::Sum),
            (None, trailer) => (trailer, Kept::PreciseSum),
        };
        let mut link = Link::new(codec, start, trailer, kept, peers.team)?;
        let (own, mut gap) = (peers.team.id(), peers.mixing().spectrum().gap);
        match (purpose.masses, &mut edges) {
            (masses, Some(edges)) => edges.masses = masses.cloned(),
            (Some(masses), None) => {
                let survivors = &peers.neighbours.survivors;
                let neighbours = masses.neighbours(survivors, own).into_iter();
                link.weights = neighbours.map(|(_, c)| c / masses.of(own)).collect();
                gap = masses.gap(survivors);
            }
            (None, None) => {}
        }
        let adaptive = (purpose.tensors)
            .map(|tensors| Adaptive::new(tensors, gap, is_elastic, purpose.is_game));
        Ok(Self {
            r: Buffer::copy_of(start),
            s: Buffer::zeros(if is_elastic { 0 } else { start.len() }),
            link,
            edges,
            adaptive,
            disagreement: None,
            overlaps: !is_elastic && purpose.sending.overlap > 0,
        })
    }

    /// For a caller that takes the inner steps itself, with an α that adapts if it names its
    /// `tensors`. All nodes call this together.
    pub fn for_caller(
        sending: Sending,
        tensors: Option<&[usize]>,
        masses: Option<&Masses>,
        start: &[S],
        peers: &mut Peers,
    ) -> Result<Self> {
        let purpose = Purpose {
            sending,
            dimensions: Blocks::from([start.len(), 0]),
            is_network: true,
            is_game: false,
            tensors,
            masses,
            trailer: 0,
        };
        let mut exchange = Self::new(purpose, start, peers)?;
        exchange.disagreement = Some(0.0);
        if let Some(edges) = &mut exchange.edges {
            edges.can_skip_rounds = false;
        }
        Ok(exchange)
    }

    /// Each tensor's α in this round, if it adapts. Zero stands for no proximal term.
    pub fn alphas(&self) -> Option<&[S]> {
        Some(&self.adaptive.as_ref()?.alpha)
    }

    /// Takes each tensor's α for the next exchange. A node without neighbours needs none.
    pub fn propose(&mut self, alphas: impl IntoIterator<Item = f64>, peers: &Peers) {
        if let Some(adaptive) = self.adaptive.as_mut().filter(|_| peers.team.size() > 1) {
            adaptive.propose(alphas);
        }
    }

    /// How steady the disagreement about a `tensor` has been, from 0 to 1.
    pub fn steadiness(&self, tensor: usize) -> f64 {
        (self.adaptive.as_ref()).map_or(1.0, |adaptive| adaptive.steadiness.of(tensor))
    }

    /// For an optimiser that has turned out to be a player's in a game.
    pub fn treat_as_game(&mut self) {
        self.adaptive.iter_mut().for_each(Adaptive::treat_as_game);
    }

    /// Sends `z` early in lockstep, so that it travels while the caller computes. The next
    /// [`finish`](Self::finish) takes d from this value, as the neighbours do.
    pub fn start(&mut self, peers: &mut Peers, z: &[S]) {
        let trailer = self.adaptive.as_ref().map_or(&[][..], |it| &it.next);
        self.link.pack(z, trailer, &EntryScales::Even);
        self.link.start(peers);
    }

    /// Takes up an exchange that had been started when its [`state`](Self::state) was saved.
    pub fn start_again(&mut self, peers: &mut Peers) {
        self.link.start(peers);
    }

    /// Sends `z` unless the exchange has been started, finds the new r and s, and moves `z` to the
    /// mixed point.
    pub fn finish(&mut self, peers: &mut Peers, z: &mut [S]) -> Result<()> {
        self.finish_with(peers, &EntryScales::Even, z, true)
    }

    /// The same for entries that have `scales`. Only if z `mixes` does it move.
    pub(super) fn finish_with(
        &mut self,
        peers: &mut Peers,
        scales: &EntryScales<S>,
        z: &mut [S],
        mixes: bool,
    ) -> Result<()> {
        let Self { r, s, link, .. } = self;
        match (&mut self.edges, &mut self.adaptive) {
            (None, None) => link.exchange(peers, z, r)?,
            (None, Some(adaptive)) => {
                if !link.is_started() {
                    link.pack(z, &adaptive.next, scales);
                }
                link.exchange_and_hear(peers, z, scales, r, |heard| {
                    let pair = heard.pair.into_iter();
                    pair.for_each(|pair| adaptive.add_edge(s, heard.weight, pair, heard.trailers));
                })?;
            }
            (Some(edges), adaptive) => {
                let s = link.scratch();
                edges.finish(peers, scales, adaptive.as_mut(), [z, r, s])?;
                if adaptive.is_none() {
                    // The edges' shares have had their step already.
                    add_scaled(s, -1.0, r);
                }
            }
        }
        self.disagreement = self.disagreement.map(|_| norm(r));
        let s = match self.edges {
            Some(_) => link.scratch(),
            None => s,
        };
        match &mut self.adaptive {
            Some(adaptive) => adaptive.correct(z, s, r),
            None => correct(z, s, r, mixes),
        }
        Ok(())
    }

    /// See [`Edges::settle`].
    pub(super) fn settle(
        &mut self,
        peers: &mut Peers,
        scales: &EntryScales<S>,
        z: &mut [S],
    ) -> Result<()> {
        let Some(edges) = &mut self.edges else {
            return Ok(());
        };
        edges.settle(peers.team, scales, self.adaptive.as_mut(), [z, &mut self.r])
    }

    /// r, and a vector as long that is free between exchanges.
    pub fn centre_and_scratch(&mut self) -> (&mut [S], &mut [S]) {
        (&mut self.r, self.link.scratch())
    }

    /// What a restart needs, which is more if it may come `in_mid_round`. No field ever moves in
    /// memory.
    pub fn state<'a>(&'a mut self, state: &mut State<'a>, in_mid_round: bool) {
        if self.edges.is_none() {
            state.slice("s", &mut self.s);
        }
        if in_mid_round {
            state.slice("r", &mut self.r);
        }
        self.link.state(state, in_mid_round && self.overlaps);
        self.edges.iter_mut().for_each(|edges| edges.state(state));
        self.adaptive.iter_mut().for_each(|it| it.state(state));
    }
}
