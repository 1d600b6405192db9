//! The compressed exchange in lockstep.
//!
//! Each node keeps a public copy h of its iterate and sends Q(z − h), which every holder of the
//! copy adds to it. Only d = Σ w (h_n − h_m) is needed of the neighbours' copies, so that sum is
//! kept up to date in their place, and memory does not grow with the degree.

use super::codec::Codec;
use crate::compute::Buffer;
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::Group;
use crate::methods::scratch::Scratch;
use crate::operator::State;
use crate::real::Real;

/// One node's public copy, and its weighted difference from its neighbours' copies.
pub(super) struct PublicCopy<S> {
    codec: Codec,
    values: Buffer<S>,
    pub difference: Buffer<S>,
    /// What rounding has dropped from `difference`, or empty.
    dropped: Buffer<S>,
}

impl<S: Real> PublicCopy<S> {
    /// `common` must be the same on all nodes. A run that `is_precise` pays one more vector, so that
    /// Σ d stays zero to the precision of the latest d, not only to that of the largest so far.
    pub fn new(codec: Codec, common: Buffer<S>, is_precise: bool) -> Self {
        Self {
            codec,
            difference: Buffer::zeros(common.len()),
            dropped: Buffer::zeros(if is_precise { common.len() } else { 0 }),
            values: common,
        }
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.slice("dropped", &mut self.dropped);
        state.slice("public", &mut self.values);
        state.slice("difference", &mut self.difference);
    }

    /// Writes Q(z − h) to `message` and adds it to h.
    pub fn publish(&mut self, z: &[S], scales: &EntryScales<S>, message: &mut [u8]) {
        let (codec, scratch) = (self.codec, &mut [Scratch::new(), Scratch::new()]);
        for group in codec.groups() {
            codec.encode(&group, [z, &self.values], scales, message, scratch);
            codec.add(&group, &mut self.values, scales, message, scratch);
        }
    }

    /// Takes in a neighbour's message. Both ends of an edge add the same number with opposite
    /// signs, which keeps Σ d = 0.
    pub fn absorb(&mut self, weight: S, scales: &EntryScales<S>, mine: &[u8], theirs: &[u8]) {
        let (own, other, weights) = (
            &mut Scratch::new(),
            &mut Scratch::new(),
            &mut Scratch::new(),
        );
        let code = self.codec.compression;
        for Group { entries, bytes } in self.codec.groups() {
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
