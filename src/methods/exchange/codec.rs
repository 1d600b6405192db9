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

    /// Writes Q(z − `copy`) to `message`.
    pub(super) fn encode<S: Real>(
        self,
        z: &[S],
        copy: &[S],
        scales: &EntryScales<S>,
        message: &mut [u8],
    ) {
        let (change, weights) = (&mut Scratch::new(), &mut Scratch::new());
        for Group { entries, bytes } in self.compression.groups(self.dimensions) {
            let change = change.subtract(&z[entries.clone()], &copy[entries.clone()]);
            let weights = scales.weights(entries, weights);
            self.compression
                .encode(change, weights, &mut message[bytes]);
        }
    }

    /// Adds the change in `message` to `copy`.
    pub(super) fn add<S: Real>(self, copy: &mut [S], message: &[u8], scales: &EntryScales<S>) {
        let (change, weights) = (&mut Scratch::new(), &mut Scratch::new());
        for Group { entries, bytes } in self.compression.groups(self.dimensions) {
            let change = change.for_entries(entries.len());
            let weights = scales.weights(entries.clone(), weights);
            self.compression.decode(&message[bytes], weights, change);
            add_scaled(&mut copy[entries], 1.0, change);
        }
    }
}
