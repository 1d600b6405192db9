//! The one exchange of a round: from the iterate z_n to d = Σ w_nm (z_n − z_m).

mod compressed;
mod drift;
mod edges;
#[cfg(test)]
mod tests;

use bytemuck::{cast_slice, cast_slice_mut};

use self::compressed::Compressed;
pub(super) use self::edges::{Code, Edges};
use super::preconditioner::EntryScales;
use super::quantise::Compression;
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::network::{Peers, Team};
use crate::operator::State;
use crate::real::Real;

/// Takes a neighbour's rank, and the trailer of its message.
pub(super) type Hear<'a> = &'a mut dyn FnMut(usize, &[u8]);

pub(super) trait Link<S: Real> {
    /// Exchanges `z` and overwrites `d`.
    fn exchange(&mut self, peers: &mut Peers, z: &[S], d: &mut [S]) -> Result<()> {
        self.exchange_with_trailer(peers, z, &EntryScales::Even, d, &mut |_, _| {})
    }

    /// The same for a `message` that is z and then a trailer of a few more numbers.
    fn exchange_with_trailer(
        &mut self,
        peers: &mut Peers,
        message: &[S],
        scales: &EntryScales<S>,
        d: &mut [S],
        hear: Hear,
    ) -> Result<()>;

    /// The inbox, which is as long as z and free between exchanges.
    fn scratch(&mut self) -> &mut [S];

    fn state<'a>(&'a mut self, _state: &mut State<'a>) {}
}

/// A link for iterates like `start`, and trailers of so many bytes. All nodes call this together.
pub(super) fn new<S: Real>(
    compression: Compression,
    start: &[S],
    dimensions: Blocks<usize>,
    trailer: usize,
    team: &mut Team,
) -> Result<Box<dyn Link<S>>> {
    let entries = start.len();
    let bytes = compression.bytes(entries, size_of::<S>()) + trailer;
    let inbox = Buffer::zeros(entries.max(bytes.div_ceil(size_of::<S>())));
    let exact = Exact { entries, inbox };
    if compression == Compression::None {
        return Ok(Box::new(exact));
    }
    let mut common = Buffer::copy_of(start);
    team.mean(&mut common)?;
    Ok(Box::new(Compressed::new(
        exact,
        compression,
        common,
        dimensions,
        trailer,
    )))
}

/// Sends the iterate itself.
struct Exact<S> {
    entries: usize,
    inbox: Buffer<S>,
}

impl<S: Real> Exact<S> {
    /// Sends `message`, of which `payload` bytes precede the trailer, and hands each neighbour's
    /// payload to `receive` with the edge's weight.
    fn send(
        &mut self,
        peers: &mut Peers,
        (message, payload): (&[u8], usize),
        hear: Hear,
        mut receive: impl FnMut(S, &[u8]),
    ) -> Result<()> {
        let inbox = &mut cast_slice_mut(&mut self.inbox)[..message.len()];
        peers.exchange(message, inbox, |neighbour, weight, theirs| {
            receive(S::of(weight), &theirs[..payload]);
            hear(neighbour, &theirs[payload..]);
        })
    }
}

impl<S: Real> Link<S> for Exact<S> {
    fn exchange_with_trailer(
        &mut self,
        peers: &mut Peers,
        message: &[S],
        _: &EntryScales<S>,
        d: &mut [S],
        hear: Hear,
    ) -> Result<()> {
        d.fill(S::zero());
        // Summing differences, where z − W z would do in exact arithmetic, keeps rounding from
        // breaking Σ d = 0.
        self.send(
            peers,
            (cast_slice(message), size_of_val(d)),
            hear,
            |weight, theirs| {
                for ((d, &mine), &theirs) in
                    d.iter_mut().zip(message).zip(cast_slice::<u8, S>(theirs))
                {
                    *d += weight * (mine - theirs);
                }
            },
        )
    }

    fn scratch(&mut self) -> &mut [S] {
        &mut self.inbox[..self.entries]
    }
}
