//! Finite differences of the operator around a point. Only feasible points are evaluated, as the
//! operator need not be defined elsewhere.

use crate::error::Result;
use crate::methods::Node;
use crate::methods::vector::{add_scaled, norm};
use crate::random::{self, Rng};
use crate::real::Real;

/// The operator counts as linear if probes that differ so many times agree to this share.
const SHORTER: f64 = 30.0;
const AGREEMENT: f64 = 1e-3;
const MOST_TRIES: usize = 6;

/// Measures this node's Jacobian at a feasible `z`.
pub(crate) struct Probe<'a, 'n, S: Real> {
    pub node: &'a mut Node<'n, S>,
    pub z: &'a [S],
    pub evaluations: u64,
    points: [Vec<S>; 2],
}

impl<'a, 'n, S: Real> Probe<'a, 'n, S> {
    pub fn new(node: &'a mut Node<'n, S>, z: &'a [S]) -> Self {
        Self {
            node,
            z,
            evaluations: 0,
            points: [z.to_vec(), z.to_vec()],
        }
    }

    /// z and B_n(z), which the caller may change.
    pub(super) fn centre(&mut self) -> Result<[&mut [S]; 2]> {
        let [point, slope] = &mut self.points;
        point.copy_from_slice(self.z);
        self.node.operator.evaluate_exactly(point, slope)?;
        self.evaluations += 1;
        Ok([point, slope])
    }

    /// Replaces `offset` by B_n(z + offset) − B_n(z − offset). Given the entries' `units`, it
    /// projects both points in those, and returns the distance that remains between them.
    pub(super) fn central(&mut self, offset: &mut [S], units: &[S]) -> Result<f64> {
        let [ahead, behind] = &mut self.points;
        for (i, (&z, &offset)) in self.z.iter().zip(&*offset).enumerate() {
            (ahead[i], behind[i]) = (z + offset, z - offset);
        }
        let steps = &mut offset[..units.len()];
        (0..units.len()).for_each(|i| steps[i] = units[i] * units[i]);
        self.node.project_by(ahead, steps);
        self.node.project_by(behind, steps);
        let gaps = (0..units.len()).map(|i| (ahead[i] - behind[i]) / units[i]);
        let distance = gaps.map(|gap| gap.wide().powi(2)).sum::<f64>().sqrt();
        self.node.operator.evaluate_exactly(ahead, offset)?;
        self.node.operator.evaluate_exactly(behind, ahead)?;
        self.evaluations += 2;
        add_scaled(offset, -1.0, ahead);
        Ok(distance)
    }

    /// B_n(z + offset) − `slope`, which is B_n(z). Entries that are zero stay so in the projection.
    pub fn forward(&mut self, slope: &[S], mut offset: impl FnMut(usize) -> f64) -> Result<&[S]> {
        let [moved, change] = &mut self.points;
        for (i, &z) in self.z.iter().enumerate() {
            (moved[i], change[i]) = (z + S::of(offset(i)), z.abs());
        }
        self.node.project_by(moved, change);
        self.node.operator.evaluate_exactly(moved, change)?;
        self.evaluations += 1;
        add_scaled(change, -1.0, slope);
        Ok(change)
    }

    /// Estimates the squared norms of the rows of J ∘ `size`, from random moves of each z_i by
    /// about `share` times `size(i)`. Moves come in opposite `pairs`, so that an entry on its bound
    /// takes part in half of them.
    pub fn row_squares(
        &mut self,
        slope: &[S],
        pairs: usize,
        share: f64,
        size: impl Fn(usize) -> f64,
    ) -> Result<Vec<f64>> {
        let (mut squares, rank) = (vec![0.0; slope.len()], self.node.peers.team.rank());
        for turn in 0..2 * pairs {
            let mut random = random::stream(0, "response", &[rank as u64, turn as u64 / 2]);
            let length = if turn % 2 == 0 { share } else { -share };
            let change = self.forward(slope, |i| {
                // Lengths differ, since equal ones can cancel.
                let sign = if random.random() { 1.0 } else { -1.0 };
                length * sign * random.random_range(0.5..1.5) * size(i)
            })?;
            for (square, change) in squares.iter_mut().zip(change) {
                *square += (change.wide() / share).powi(2) / (2 * pairs) as f64;
            }
        }
        Ok(squares)
    }
}

/// A probe's length, at most `longest`, at which the difference `quotient` along `direction` has
/// become the derivative, or else comes nearest to it.
pub(super) fn linear_length<S: Real>(
    longest: f64,
    direction: &[S],
    mut quotient: impl FnMut(f64, &mut [S]) -> Result<()>,
) -> Result<f64> {
    let (mut length, mut best) = (longest, (f64::INFINITY, longest));
    let mut before = direction.to_vec();
    quotient(length * SHORTER, &mut before)?;
    for _ in 0..MOST_TRIES {
        let mut now = direction.to_vec();
        quotient(length, &mut now)?;
        add_scaled(&mut before, -1.0, &now);
        if norm(&before) <= AGREEMENT * norm(&now) {
            return Ok(length);
        }
        let mismatch = norm(&before) / norm(&now);
        if mismatch < best.0 {
            best = (mismatch, length);
        }
        (length, before) = (length / SHORTER, now);
    }
    Ok(best.1)
}
