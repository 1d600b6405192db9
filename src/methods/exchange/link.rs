//! From the iterate z_n to d = Σ w_nm (z_n − z_m), in lockstep.

use bytemuck::{cast_slice, cast_slice_mut};

use super::codec::Codec;
use super::compressed::PublicCopy;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::Compression;
use crate::network::{Peers, Started, Team};
use crate::operator::State;
use crate::real::Real;

pub(in crate::methods) struct Link<S> {
    entries: usize,
    inbox: Buffer<S>,
    /// With compression, and then with room for the message.
    public: Option<PublicCopy<S>>,
    outbox: Vec<u8>,
    started: Option<Started>,
}

impl<S: Real> Link<S> {
    /// For iterates like `start`, and trailers of so many bytes. All nodes call this together.
    pub fn new(codec: Codec, start: &[S], trailer: usize, team: &mut Team) -> Result<Self> {
        let (entries, bytes) = (start.len(), codec.bytes::<S>() + trailer);
        let (mut public, mut outbox) = (None, Vec::new());
        if codec.compression != Compression::None {
            let mut common = Buffer::copy_of(start);
            team.mean(&mut common)?;
            (public, outbox) = (
                Some(PublicCopy::new(codec, common, trailer > 0)),
                vec![0; bytes],
            );
        }
        Ok(Self {
            entries,
            inbox: Buffer::zeros(entries.max(bytes.div_ceil(size_of::<S>()))),
            public,
            outbox,
            started: None,
        })
    }

    /// Sends `z` ahead of the next [`exchange`](Self::exchange).
    pub fn start(&mut self, peers: &mut Peers, z: &[S]) {
        let (public, outbox) = (&mut self.public, &mut self.outbox);
        let message = encode(public, outbox, (z, &[]), &EntryScales::Even);
        self.started = Some(peers.start(message.unwrap_or(cast_slice(z))));
    }

    /// Exchanges `z` and overwrites `d`.
    pub fn exchange(&mut self, peers: &mut Peers, z: &[S], d: &mut [S]) -> Result<()> {
        self.exchange_with_trailer(peers, z, &EntryScales::Even, d, |_, _| {})
    }

    /// The same for a `message` that is z and then a trailer of a few more numbers. `hear` takes
    /// each neighbour's rank and trailer.
    pub fn exchange_with_trailer(
        &mut self,
        peers: &mut Peers,
        message: &[S],
        scales: &EntryScales<S>,
        d: &mut [S],
        mut hear: impl FnMut(usize, &[u8]),
    ) -> Result<()> {
        let (started, (z, trailer)) = (self.started.take(), message.split_at(d.len()));
        let mine = match &started {
            Some(started) => &started.body[..],
            None => encode(&mut self.public, &mut self.outbox, (z, trailer), scales)
                .unwrap_or(cast_slice(message)),
        };
        if self.public.is_none() {
            d.fill(S::zero());
        }
        let receive = |neighbour, weight, theirs: &[u8]| {
            let (theirs, trailer) = theirs.split_at(theirs.len() - size_of_val(trailer));
            match &mut self.public {
                Some(public) => public.absorb(S::of(weight), scales, mine, theirs),
                None => add_difference(d, weight, cast_slice(mine), cast_slice(theirs)),
            }
            hear(neighbour, trailer);
        };
        let inbox = &mut cast_slice_mut(&mut self.inbox)[..mine.len()];
        match &started {
            Some(started) => peers.finish(started, inbox, receive)?,
            None => peers.exchange(mine, inbox, receive)?,
        }
        if let Some(public) = &self.public {
            d.copy_from_slice(&public.difference);
        }
        Ok(())
    }

    /// The inbox, which is as long as z and free between exchanges.
    pub fn scratch(&mut self) -> &mut [S] {
        &mut self.inbox[..self.entries]
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        self.public
            .iter_mut()
            .for_each(|public| public.state(state));
    }
}

/// The compressed message, if there is a `public` copy.
fn encode<'a, S: Real>(
    public: &mut Option<PublicCopy<S>>,
    outbox: &'a mut [u8],
    (z, trailer): (&[S], &[S]),
    scales: &EntryScales<S>,
) -> Option<&'a [u8]> {
    public.as_mut()?.publish(z, scales, outbox);
    let payload = outbox.len() - size_of_val(trailer);
    outbox[payload..].copy_from_slice(cast_slice(trailer));
    Some(outbox)
}

/// sum ← sum + w (p − q). The other end of the edge adds exactly the opposite, which it would not
/// with z − W z, so rounding cannot break Σ d = 0.
pub(super) fn add_difference<S: Real>(sum: &mut [S], weight: f64, p: &[S], q: &[S]) {
    let weight = S::of(weight);
    for ((sum, &p), &q) in sum.iter_mut().zip(p).zip(q) {
        *sum += weight * (p - q);
    }
}
