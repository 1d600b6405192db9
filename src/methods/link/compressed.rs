//! The compressed exchange.
//!
//! Each node keeps a public copy h of its iterate and sends Q(z − h), which every holder of the
//! copy adds to it. Only d = Σ w (h_n − h_m) is needed of the neighbours' copies, so that sum is
//! kept up to date in their place, and memory does not grow with the degree.

use bytemuck::cast_slice;

use super::{Exact, Hear, Link};
use crate::blocks::Blocks;
use crate::compute::Buffer;
use crate::error::Result;
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::{Compression, Group};
use crate::methods::scratch::Scratch;
use crate::methods::vector::add_scaled;
use crate::network::Peers;
use crate::operator::State;
use crate::real::Real;

/// Sends the rounded change of a public copy over the link that it wraps.
pub(super) struct Compressed<S> {
    link: Exact<S>,
    copies: Copies<S>,
    outbox: Vec<u8>,
}

impl<S: Real> Compressed<S> {
    /// `common` must be the same on all nodes. Only a run to high accuracy has a `trailer`. It pays
    /// one more vector, so that Σ d stays zero to the precision of the latest d, not only to that
    /// of the largest so far.
    pub fn new(
        link: Exact<S>,
        compression: Compression,
        common: Buffer<S>,
        dimensions: Blocks<usize>,
        trailer: usize,
    ) -> Self {
        Self {
            link,
            outbox: vec![0; compression.bytes(common.len(), size_of::<S>()) + trailer],
            copies: Copies {
                compression,
                dimensions,
                difference: Buffer::zeros(common.len()),
                dropped: Buffer::zeros(if trailer > 0 { common.len() } else { 0 }),
                public: common,
            },
        }
    }
}

impl<S: Real> Link<S> for Compressed<S> {
    fn exchange_with_trailer(
        &mut self,
        peers: &mut Peers,
        message: &[S],
        scales: &EntryScales<S>,
        d: &mut [S],
        hear: Hear,
    ) -> Result<()> {
        let Self {
            link,
            copies,
            outbox,
        } = self;
        let (z, trailer) = message.split_at(d.len());
        let payload = outbox.len() - size_of_val(trailer);
        copies.publish(z, scales, outbox);
        outbox[payload..].copy_from_slice(cast_slice(trailer));
        link.send(peers, (outbox, payload), hear, |weight, theirs| {
            copies.absorb(weight, scales, outbox, theirs)
        })?;
        d.copy_from_slice(&copies.difference);
        Ok(())
    }

    fn scratch(&mut self) -> &mut [S] {
        self.link.scratch()
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.slice("dropped", &mut self.copies.dropped);
        state.slice("public", &mut self.copies.public);
        state.slice("difference", &mut self.copies.difference);
    }
}

/// One node's public copy, and its weighted difference from its neighbours' copies.
struct Copies<S> {
    compression: Compression,
    dimensions: Blocks<usize>,
    public: Buffer<S>,
    difference: Buffer<S>,
    /// What rounding has dropped from `difference`, or empty.
    dropped: Buffer<S>,
}

impl<S: Real> Copies<S> {
    /// Writes Q(z − h) to `message` and adds it to h.
    fn publish(&mut self, z: &[S], scales: &EntryScales<S>, message: &mut [u8]) {
        let (change, weights) = (&mut Scratch::new(), &mut Scratch::new());
        for Group { entries, bytes } in self.compression.groups(self.dimensions) {
            let (public, bytes) = (&mut self.public[entries.clone()], &mut message[bytes]);
            let change = change.subtract(&z[entries.clone()], public);
            let weights = scales.weights(entries, weights);
            self.compression.encode(change, weights, bytes);
            self.compression.decode(bytes, weights, change);
            add_scaled(public, 1.0, change);
        }
    }

    /// Takes in a neighbour's message. Both ends of an edge add the same number with opposite
    /// signs, which keeps Σ d = 0.
    fn absorb(&mut self, weight: S, scales: &EntryScales<S>, mine: &[u8], theirs: &[u8]) {
        let (own, other, weights) = (
            &mut Scratch::new(),
            &mut Scratch::new(),
            &mut Scratch::new(),
        );
        let code = self.compression;
        for Group { entries, bytes } in code.groups(self.dimensions) {
            let (own, other) = (
                own.for_entries(entries.len()),
                other.for_entries(entries.len()),
            );
            let weights = scales.weights(entries.clone(), weights);
            code.decode(&mine[bytes.clone()], weights, own);
            code.decode(&theirs[bytes], weights, other);
            let terms = own.iter().zip(&*other).map(|(&a, &b)| weight * (a - b));
            let sums = self.difference[entries.clone()].iter_mut().zip(terms);
            match self.dropped.get_mut(entries) {
                None => sums.for_each(|(sum, term)| *sum += term),
                Some(dropped) => sums.zip(dropped).for_each(|((sum, term), dropped)| {
                    let (rounded, lost) = two_sum(*sum, term);
                    (*sum, *dropped) = two_sum(rounded, lost + *dropped);
                }),
            }
        }
    }
}

/// a + b, and exactly what rounding it loses (Knuth).
fn two_sum<S: Real>(a: S, b: S) -> (S, S) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}
