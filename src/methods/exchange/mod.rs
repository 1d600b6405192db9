//! The first half of a round: z goes out to the neighbours, and the correction is updated.
//!
//! ```text
//! d = Σ_m w_nm (z_n − z_m)        s = s + d        r = z − d − s
//! ```
//!
//! The fixed point is a solution because Σ s_n = 0, which every change to s must keep.

mod codec;
mod compressed;
mod drift;
mod edges;
mod link;
mod stragglers;
#[cfg(test)]
mod tests;

pub(super) use self::codec::Codec;
use self::edges::Edges;
pub(super) use self::link::Link;
use super::preconditioner::EntryScales;
use super::quantise::Compression;
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::network::Peers;
use crate::operator::State;
use crate::real::Real;

pub(crate) struct Exchange<S> {
    /// The centre of the proximal step. From the link's exchange to the correction, it holds d.
    pub r: Buffer<S>,
    /// The correction, which is the paper's U q.
    pub(super) s: Buffer<S>,
    pub(super) link: Link<S>,
    /// In elastic mode these hold the correction, and the link only lends its scratch.
    pub(super) edges: Option<Box<Edges<S>>>,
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
    /// For iterates like `start`, and messages with a `trailer` of so many bytes. All nodes call
    /// this together.
    pub(super) fn new(
        mut codec: Codec,
        start: &[S],
        trailer: usize,
        is_network: bool,
        peers: &mut Peers,
    ) -> Result<Self> {
        let is_elastic = peers.team.patience().is_elastic;
        let edges = is_elastic.then(|| Box::new(Edges::new(codec, is_network, peers)));
        if is_elastic {
            codec.compression = Compression::None;
        }
        Ok(Self {
            r: Buffer::zeros(start.len()),
            s: Buffer::zeros(if is_elastic { 0 } else { start.len() }),
            link: Link::new(codec, start, trailer, peers.team)?,
            edges,
        })
    }

    /// For a caller that takes the inner steps itself. All nodes call this together.
    pub fn for_caller(compression: Compression, start: &[S], peers: &mut Peers) -> Result<Self> {
        let codec = Codec {
            compression,
            dimensions: Blocks::from([start.len(), 0]),
        };
        let mut exchange = Self::new(codec, start, 0, true, peers)?;
        exchange.r.copy_from_slice(start);
        if let Some(edges) = &mut exchange.edges {
            edges.can_skip_rounds = false;
        }
        Ok(exchange)
    }

    /// Sends `z` early, so that it travels while the caller computes. The next
    /// [`finish`](Self::finish) takes d from this value, as the neighbours do.
    pub fn start(&mut self, peers: &mut Peers, z: &[S]) -> Result<()> {
        match &mut self.edges {
            Some(edges) => edges.start(peers, &EntryScales::Even, z),
            None => {
                self.link.start(peers, z);
                Ok(())
            }
        }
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
        match &mut self.edges {
            Some(edges) => edges.finish(peers, scales, [z, &mut self.r], mixes)?,
            None => {
                self.link.exchange(peers, z, &mut self.r)?;
                correct(z, &mut self.s, &mut self.r, mixes);
            }
        }
        Ok(())
    }

    /// r, and a vector as long that is free between exchanges.
    pub fn centre_and_scratch(&mut self) -> (&mut [S], &mut [S]) {
        (&mut self.r, self.link.scratch())
    }

    /// What a restart needs, with r if the inner steps of a round may be only partly done. No field
    /// ever moves in memory.
    pub fn state<'a>(&'a mut self, state: &mut State<'a>, has_centre: bool) {
        if self.edges.is_none() {
            state.slice("s", &mut self.s);
        }
        if has_centre {
            state.slice("r", &mut self.r);
        }
        self.link.state(state);
        self.edges.iter_mut().for_each(|edges| edges.state(state));
    }
}
