//! How an iterate is written in a compressed message: as Q(z − h), the rounded change from a copy h
//! that both ends hold.

use crate::blocks::Blocks;
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::{Compression, Group};
use crate::methods::scratch::Scratch;
use crate::methods::vector::add_scaled;
use crate::real::Real;

/// It is the same on all nodes.
#[derive(Clone, Copy)]
pub(in crate::methods) struct Codec {
    pub compression: Compression,
    pub dimensions: Blocks<usize>,
}

impl Codec {
    pub(super) fn bytes<S>(self) -> usize {
        (self.compression).bytes(self.dimensions.total(), size_of::<S>())
    }

    /// The entries that share a scale, each with its part of a message.
    pub(super) fn groups(self) -> impl Iterator<Item = Group> {
        self.compression.groups(self.dimensions)
    }

    /// Writes a group's Q(z − `copy`) to `message`.
    #[inline(always)]
    pub(super) fn encode<S: Real>(
        self,
        Group { entries, bytes }: &Group,
        [z, copy]: [&[S]; 2],
        scales: &EntryScales<S>,
        message: &mut [u8],
        [change, weights]: &mut [Scratch<S>; 2],
    ) {
        let change = change.subtract(&z[entries.clone()], &copy[entries.clone()]);
        let weights = scales.weights(entries.clone(), weights);
        self.compression
            .encode(change, weights, &mut message[bytes.clone()]);
    }

    /// Adds a group's change in `message` to `copy`.
    #[inline(always)]
    pub(super) fn add<S: Real>(
        self,
        Group { entries, bytes }: &Group,
        copy: &mut [S],
        scales: &EntryScales<S>,
        message: &[u8],
        [change, weights]: &mut [Scratch<S>; 2],
    ) {
        let change = change.for_entries(entries.len());
        let weights = scales.weights(entries.clone(), weights);
        self.compression
            .decode(&message[bytes.clone()], weights, change);
        add_scaled(&mut copy[entries.clone()], 1.0, change);
    }

    /// Adds the whole change in `message` to `copy`.
    pub(super) fn add_all<S: Real>(self, copy: &mut [S], scales: &EntryScales<S>, message: &[u8]) {
        let scratch = &mut [Scratch::new(), Scratch::new()];
        (self.groups()).for_each(|group| self.add(&group, copy, scales, message, scratch));
    }
}
