//! One edge of elastic mode: the latest pair of iterates, which its two ends hold alike.

use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};

use super::codec::Codec;
use crate::methods::preconditioner::EntryScales;
use crate::network::{Body, Channel, Metadata, Pair, STALE};
use crate::real::Real;

pub(super) struct Edge {
    pub channel: Channel,
    /// The weight that this end would give the edge, and the lesser of the two ends' offers.
    pub offer: f64,
    pub weight: f64,
    /// p and q of the latest pair, which both ends hold with the same bits.
    pub copies: Option<[Arc<Body>; 2]>,
    /// The higher clock in that pair, and what the neighbour said with it.
    pub clock: u64,
    pub theirs: Metadata,
}

impl Edge {
    pub fn new(channel: Channel) -> Self {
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

    pub fn pair<S: Real>(&self) -> Option<[&[S]; 2]> {
        let copies = self.copies.as_ref()?.each_ref();
        Some(copies.map(|copy| cast_slice(copy)))
    }

    /// If one half of a network's pair is stale, it keeps the other half alone and returns that.
    pub fn absorb<S: Real>(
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
                _ => codec.add_all(cast_slice_mut(Arc::<Body>::make_mut(copy)), scales, &body),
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
        self.copies = Some(copies);
        None
    }
}

/// The two ends may have been saved between different pairs, so their first messages compare |s|.
pub(super) fn checksum<S: Real>(share: &[S]) -> u64 {
    let mut checksum = crc32fast::Hasher::new();
    for chunk in share.chunks(1024) {
        let sizes: Vec<S> = chunk.iter().map(|value| value.abs()).collect();
        checksum.update(cast_slice(&sizes));
    }
    checksum.finalize().into()
}
