//! Momentum across rounds (Nesterov's), on the mixed point y = z − d:
//!
//! ```text
//! v = y − the last y          z = y + β v
//! ```
//!
//! The round's own progress is p = v − the last β v. An entry gets no momentum if p opposes v,
//! which is the gradient restart of O'Donoghue and Candès. At a fixed point v is zero, so no answer
//! changes, and the nodes need not agree on β.

use std::ops::Range;

use crate::compute::{Buffer, vectorised};
use crate::methods::vector::dot;
use crate::operator::State;
use crate::real::Real;

/// A tensor's β halves when the cosine between p and the last β v is below this, as it is when
/// momentum makes the tensor swing.
const OPPOSED: f64 = -0.5;
/// Otherwise β goes back by this share of the way to its limit.
const RECOVERY: f64 = 0.05;
const LEAST_SHARE: f64 = 1e-3;
/// The entries that are worked on together, in the cache.
const CHUNK: usize = 1024;

pub(in crate::methods) struct Momentum<S> {
    /// The largest β.
    limit: f64,
    /// Each tensor's β as a share of that, or zero before its first round.
    shares: Vec<S>,
    /// The last y and the last β v.
    mixed: Buffer<S>,
    push: Buffer<S>,
}

impl<S: Real> Momentum<S> {
    /// On a graph with a small spectral `gap` the corrections lag, and allow less momentum.
    pub fn new(lengths: &[usize], gap: f64) -> Self {
        let entries = lengths.iter().sum();
        Self {
            limit: 0.6 + 0.3 * gap.sqrt(),
            shares: vec![S::zero(); lengths.len()],
            mixed: Buffer::zeros(entries),
            push: Buffer::zeros(entries),
        }
    }

    /// Ends the momentum for good.
    pub fn stop(&mut self) {
        self.limit = 0.0;
    }

    /// Moves `z`, which is the y of a `tensor` with these `entries`, on by β v.
    pub fn push(&mut self, tensor: usize, entries: Range<usize>, z: &mut [S]) {
        if self.limit == 0.0 {
            return;
        }
        let (last, push) = (&mut self.mixed[entries.clone()], &mut self.push[entries]);
        let share = match self.shares[tensor].wide() {
            0.0 => {
                last.copy_from_slice(z);
                1.0
            }
            share if is_opposed(z, last, push) => LEAST_SHARE.max(share / 2.0),
            share => share + RECOVERY * (1.0 - share),
        };
        self.shares[tensor] = S::of(share);
        let beta = S::of(self.limit * share);
        vectorised(
            #[inline(always)]
            || {
                for ((y, last), push) in z.iter_mut().zip(last).zip(push) {
                    let v = *y - *last;
                    let helps = (v - *push) * v > S::zero();
                    (*last, *push) = (*y, if helps { beta * v } else { S::zero() });
                    *y += *push;
                }
            },
        );
    }

    pub fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.optional_slice("momentum_share", &mut self.shares);
        state.optional_slice("mixed", &mut self.mixed);
        state.optional_slice("push", &mut self.push);
    }
}

/// Whether the progress from `last` + `push` to `y` has gone against the `push`.
fn is_opposed<S: Real>(y: &[S], last: &[S], push: &[S]) -> bool {
    let (mut sums, mut progress) = ([0.0; 3], [S::zero(); CHUNK]);
    for ((y, last), push) in (y.chunks(CHUNK).zip(last.chunks(CHUNK))).zip(push.chunks(CHUNK)) {
        let p = &mut progress[..y.len()];
        for (((p, &y), &last), &push) in p.iter_mut().zip(y).zip(last).zip(push) {
            *p = y - last - push;
        }
        let terms = [dot(p, push), dot(p, p), dot(push, push)];
        sums = [0, 1, 2].map(|index| sums[index] + terms[index]);
    }
    sums[0] < OPPOSED * (sums[1] * sums[2]).sqrt()
}
