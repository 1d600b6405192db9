//! How the neighbours have moved in their last round, for a node that leaves out steps.
//!
//! Left behind in each round, it would hold all nodes to the harmonic mean of their paces. So it
//! takes their move in place of those steps. No answer changes, since there nothing moves.

use crate::compute::Buffer;
use crate::methods::vector::add_scaled;
use crate::real::Real;

pub(super) struct Drift<S> {
    sum: Buffer<S>,
    moves: usize,
    /// Whether the node left out steps in its last round. Otherwise nothing is added up.
    pub is_wanted: bool,
}

impl<S: Real> Drift<S> {
    pub fn new(entries: usize) -> Self {
        Self {
            sum: Buffer::zeros(entries),
            moves: 0,
            is_wanted: false,
        }
    }

    pub fn add_start(&mut self, start: &[S]) {
        add_scaled(&mut self.sum, -1.0, start);
    }

    pub fn add_end(&mut self, end: &[S]) {
        add_scaled(&mut self.sum, 1.0, end);
        self.moves += 1;
    }

    /// Adds this `share` of the mean move to `z`, and starts afresh.
    pub fn follow(&mut self, z: &mut [S], share: f64) {
        if self.moves > 0 {
            add_scaled(z, share / self.moves as f64, &self.sum);
            self.sum.fill(S::zero());
        }
        (self.moves, self.is_wanted) = (0, share > 0.0);
    }
}
