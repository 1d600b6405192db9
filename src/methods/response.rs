//! How much each entry of the operator changes when z is moved at random.

use super::Node;
use super::vector::{add_scaled, norm};
use crate::error::Result;
use crate::random::{self, Rng};
use crate::real::Real;

/// The operator counts as linear if probes that differ so many times agree to this share.
const SHORTER: f64 = 30.0;
const AGREEMENT: f64 = 1e-3;
const MOST_TRIES: usize = 6;

/// A probe's length, below `longest`, at which the `quotient` of differences has become the
/// derivative, or else comes nearest to it.
pub(super) fn linear_length<S: Real>(
    longest: f64,
    mut quotient: impl FnMut(f64) -> Result<Vec<S>>,
) -> Result<f64> {
    let (mut length, mut best) = (longest, (f64::INFINITY, longest));
    let mut before = quotient(length * SHORTER)?;
    for _ in 0..MOST_TRIES {
        let now = quotient(length)?;
        add_scaled(&mut before, -1.0, &now);
        if norm(&before) <= AGREEMENT * norm(&now) {
            return Ok(length);
        }
        let mismatch = norm(&before) / norm(&now);
        best = if mismatch < best.0 {
            (mismatch, length)
        } else {
            best
        };
        (length, before) = (length / SHORTER, now);
    }
    Ok(best.1)
}

/// Measures around a feasible `z`, which is the same on all nodes.
pub(crate) struct Response<'a, 'n, S: Real> {
    pub node: &'a mut Node<'n, S>,
    pub z: &'a [S],
    /// This node's B_n(z).
    pub slope: &'a [S],
    /// The moves that each node tries. They come in opposite pairs, so that an entry on its bound
    /// moves in half of them.
    pub pairs: usize,
}

impl<S: Real> Response<'_, '_, S> {
    /// For each entry, this node's mean square of the operator's change over `share`, when each
    /// z_i moves by about that share of `size(i)`.
    pub fn squares(&mut self, share: f64, size: impl Fn(usize) -> f64) -> Result<Vec<f64>> {
        let (z, split) = (self.z, self.node.split());
        let (mut moved, mut changed) = (z.to_vec(), z.to_vec());
        let (mut squares, rank) = (vec![0.0; z.len()], self.node.peers.team.rank());
        for turn in 0..2 * self.pairs {
            let mut random = random::stream(0, "response", &[rank as u64, turn as u64 / 2]);
            let reach = if turn % 2 == 0 { share } else { -share };
            for (i, moved) in moved.iter_mut().enumerate() {
                // Lengths differ, since equal ones can cancel.
                let sign = if random.random() { 1.0 } else { -1.0 };
                *moved = z[i] + S::of(reach * sign * random.random_range(0.5..1.5) * size(i));
                // So the way back to the set does not move an entry that is zero.
                changed[i] = z[i].abs();
            }
            self.node
                .constraints
                .project_by(&mut moved, split, &changed);
            self.node.operator.evaluate_exactly(&moved, &mut changed)?;
            for (square, (&now, &before)) in squares.iter_mut().zip(changed.iter().zip(self.slope))
            {
                *square += ((now - before).wide() / share).powi(2) / (2 * self.pairs) as f64;
            }
        }
        Ok(squares)
    }
}
