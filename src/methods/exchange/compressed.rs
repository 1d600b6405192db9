//! The compressed exchange in lockstep.
//!
//! Each node keeps a public copy h of its iterate and sends Q(z − h), which every holder of the
//! copy adds to it. Under a fixed α only d = Σ w (h_n − h_m) is needed of the neighbours' copies,
//! so that sum is kept up to date in their place, and memory does not grow with the degree.

use super::codec::Codec;
use crate::compute::Buffer;
use crate::methods::preconditioner::EntryScales;
use crate::methods::quantise::Group;
use crate::methods::scratch::Scratch;
use crate::operator::State;
use crate::real::Real;

/// What a node keeps of its neighbours' public copies.
#[derive(Clone, Copy)]
pub(super) enum Kept {
    Sum,
    /// With one more vector, Σ d stays zero to the precision of the latest d, and not only to that
    /// of the largest so far.
    PreciseSum,
    /// Each of so many, for edges whose weights in the correction change.
    Copies(usize),
}

/// One node's public copy, and what it keeps of its neighbours'. The rest is empty.
pub(super) struct PublicCopy<S> {
    codec: Codec,
    values: Buffer<S>,
    theirs: Vec<Buffer<S>>,
    /// d, and what rounding has dropped from it.
    difference: Buffer<S>,
    dropped: Buffer<S>,
}

impl<S: Real> PublicCopy<S> {
    /// `common` must be the same on all nodes.
    pub fn new(codec: Codec, common: Buffer<S>, kept: Kept) -> Self {
        let (copies, sums) = match kept {
            Kept::Sum => (0, [1, 0]),
            Kept::PreciseSum => (0, [1, 1]),
            Kept::Copies(count) => (count, [0, 0]),
        };
        let [difference, dropped] = sums.map(|count| Buffer::zeros(count * common.len()));
        Self {
            codec,
            theirs: (0..copies).map(|_| Buffer::copy_of(&common)).collect(),
            difference,
            dropped,
            values: common,
        }
    }

    pub fn sum(&self) -> Option<&[S]> {
        (!self.difference.is_empty()).then_some(&self.difference)
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.slice("dropped", &mut self.dropped);
        state.slice("public", &mut self.values);
        state.slice("difference", &mut self.difference);
        (self.theirs.iter_mut()).for_each(|copy| state.slice("their_public", copy));
    }

    /// Writes Q(z − h) to `message` and adds it to h.
    pub fn publish(&mut self, z: &[S], scales: &EntryScales<S>, message: &mut [u8]) {
        let (codec, scratch) = (self.codec, &mut [Scratch::new(), Scratch::new()]);
        for group in codec.groups() {
            codec.encode(&group, [z, &self.values], scales, message, scratch);
            codec.add(&group, &mut self.values, scales, message, scratch);
        }
    }

    /// Takes in the message of the neighbour at this `place`, and gives the two public copies if
    /// they are kept. Both ends of an edge add the same number with opposite signs, so Σ d = 0.
    pub fn absorb(
        &mut self,
        place: usize,
        weight: f64,
        scales: &EntryScales<S>,
        [mine, theirs]: [&[u8]; 2],
    ) -> Option<[&[S]; 2]> {
        if let Some(copy) = self.theirs.get_mut(place) {
            self.codec.add_all(copy, scales, theirs);
            return Some([&self.values, copy]);
        }
        let [own, other, weights] = &mut [Scratch::new(), Scratch::new(), Scratch::new()];
        let weight = S::of(weight);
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
        None
    }
}

/// a + b, and exactly what rounding it loses (Knuth).
fn two_sum<S: Real>(a: S, b: S) -> (S, S) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}
