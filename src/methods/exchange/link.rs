//! From the iterate z_n to d = Σ w_nm (z_n − z_m), in lockstep.

use bytemuck::{cast_slice, cast_slice_mut};

use super::codec::Codec;
use super::compressed::{Kept, PublicCopy};
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::Compression;
use crate::methods::vector::widely;
use crate::network::{Peers, Started, Team};
use crate::operator::State;
use crate::real::Real;

/// What a neighbour has sent.
pub(in crate::methods) struct Heard<'a, S> {
    pub neighbour: usize,
    pub weight: f64,
    /// This node's iterate and the neighbour's, as both hold them, unless only their sum is kept.
    pub pair: Option<[&'a [S]; 2]>,
    /// This node's trailer and the neighbour's.
    pub trailers: [&'a [u8]; 2],
}

pub(in crate::methods) struct Link<S> {
    entries: usize,
    /// The bytes of a message, and of the few numbers that follow z in it.
    bytes: usize,
    trailer: usize,
    inbox: Buffer<S>,
    public: Option<PublicCopy<S>>,
    /// Empty for as long as messages are sent from where they lie.
    outbox: Buffer<S>,
    is_packed: bool,
    started: Option<Started>,
    /// By neighbour, the weights that stand in for those of W where nodes count unequally.
    pub(super) weights: Vec<f64>,
}

impl<S: Real> Link<S> {
    /// For iterates like `start`, with no trailer. All nodes call this together.
    pub fn plain(codec: Codec, start: &[S], team: &mut Team) -> Result<Self> {
        Self::new(codec, start, 0, Kept::Sum, team)
    }

    /// The same for trailers of so many bytes.
    pub(super) fn new(
        codec: Codec,
        start: &[S],
        trailer: usize,
        kept: Kept,
        team: &mut Team,
    ) -> Result<Self> {
        let (entries, bytes) = (start.len(), codec.bytes::<S>() + trailer);
        let mut public = None;
        if codec.compression != Compression::None {
            let mut common = Buffer::copy_of(start);
            team.mean(&mut common)?;
            public = Some(PublicCopy::new(codec, common, kept));
        }
        Ok(Self {
            entries,
            bytes,
            trailer,
            inbox: Buffer::zeros(entries.max(bytes.div_ceil(size_of::<S>()))),
            public,
            outbox: Buffer::default(),
            is_packed: false,
            started: None,
            weights: Vec::new(),
        })
    }

    /// Makes the next exchange's message of `z` and a `trailer`.
    pub(super) fn pack(&mut self, z: &[S], trailer: &[S], scales: &EntryScales<S>) {
        let outbox = self.outbox.scratch(self.bytes.div_ceil(size_of::<S>()));
        let (body, rest) =
            cast_slice_mut(outbox)[..self.bytes].split_at_mut(self.bytes - self.trailer);
        match &mut self.public {
            Some(public) => public.publish(z, scales, body),
            None => body.copy_from_slice(cast_slice(z)),
        }
        rest.copy_from_slice(cast_slice(trailer));
        self.is_packed = true;
    }

    /// Sends the message that was last packed, ahead of the next exchange.
    pub(super) fn start(&mut self, peers: &mut Peers) {
        self.is_packed = true;
        self.started = Some(peers.start(&cast_slice(&self.outbox)[..self.bytes]));
    }

    pub(super) fn is_started(&self) -> bool {
        self.started.is_some()
    }

    /// Exchanges `z` and overwrites `d`.
    pub fn exchange(&mut self, peers: &mut Peers, z: &[S], d: &mut [S]) -> Result<()> {
        self.exchange_and_hear(peers, z, &EntryScales::Even, d, |_| {})
    }

    /// The same for the packed message, or else for a `message` that is z and then its trailer.
    pub fn exchange_and_hear(
        &mut self,
        peers: &mut Peers,
        message: &[S],
        scales: &EntryScales<S>,
        d: &mut [S],
        mut hear: impl FnMut(Heard<S>),
    ) -> Result<()> {
        if self.public.is_some() && !self.is_packed {
            let (z, trailer) = message.split_at(self.entries);
            self.pack(z, trailer, scales);
        }
        let mine = match std::mem::take(&mut self.is_packed) {
            true => &cast_slice(&self.outbox)[..self.bytes],
            false => cast_slice(message),
        };
        let (body, own_trailer) = mine.split_at(self.bytes - self.trailer);
        if self.public.as_ref().and_then(PublicCopy::sum).is_none() {
            d.fill(S::zero());
        }
        let mut places = 0..;
        let receive = |neighbour, weight, theirs: &[u8]| {
            let (theirs, trailer) = theirs.split_at(body.len());
            let place = places.next().unwrap_or_default();
            let weight = self.weights.get(place).copied().unwrap_or(weight);
            let pair = match &mut self.public {
                Some(public) => public.absorb(place, weight, scales, [body, theirs]),
                None => Some([body, theirs].map(cast_slice)),
            };
            if let Some([p, q]) = pair {
                add_difference(d, weight, p, q);
            }
            hear(Heard {
                neighbour,
                weight,
                pair,
                trailers: [own_trailer, trailer],
            });
        };
        let inbox = &mut cast_slice_mut(&mut self.inbox)[..self.bytes];
        match self.started.take() {
            Some(started) => peers.finish(&started, inbox, receive)?,
            None => peers.exchange(mine, inbox, receive)?,
        }
        if let Some(sum) = self.public.as_ref().and_then(PublicCopy::sum) {
            d.copy_from_slice(sum);
        }
        Ok(())
    }

    /// The inbox, which is as long as z and free between exchanges.
    pub fn scratch(&mut self) -> &mut [S] {
        &mut self.inbox[..self.entries]
    }

    /// With the packed message if an exchange `may_be_open`.
    pub fn state<'a>(&'a mut self, state: &mut State<'a>, may_be_open: bool) {
        self.public.iter_mut().for_each(|copy| copy.state(state));
        if may_be_open {
            let length = self.bytes.div_ceil(size_of::<S>());
            state.slice("outbox", self.outbox.scratch(length));
        }
    }
}

/// sum ← sum + w (p − q). The other end of the edge adds exactly the opposite, which it would not
/// with z − W z, so rounding cannot break Σ d = 0.
pub(super) fn add_difference<S: Real>(sum: &mut [S], weight: f64, p: &[S], q: &[S]) {
    let weight = S::of(weight);
    widely(
        sum.len(),
        #[inline(always)]
        || {
            for ((sum, &p), &q) in sum.iter_mut().zip(p).zip(q) {
                *sum += weight * (p - q);
            }
        },
    );
}
