//! Whether a run has converged, and if not, whether it is still getting there.

use bytemuck::{Pod, Zeroable};

use super::accuracy::{Accuracy, squared_length};
use super::row::Row;
use crate::config::Settings;
use crate::methods::Kind;
use crate::operator::{Noise, Operator};
use crate::real::Real;

/// The relative error may be this many times the tolerance. So the test adds no rounds where the
/// problem's numbers are near 1.
const LENIENCE: f64 = 10.0;
/// A relative error within so many roundings is at the floor once it pauses,
const FLOOR: f64 = 100.0;
/// and within so many once it has long stalled.
const STALLED_FLOOR: f64 = 1e4;
/// So many rounds without progress mean nothing.
const PATIENCE: u64 = 50;
/// The first so many rows have their relative error measured, and half as many in each doubling.
const LOOKS: u64 = 16;

/// What the earlier rounds have shown.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Trend {
    /// The largest squared lengths of this node's x and y.
    pub sizes: [f64; 2],
    /// The last round at which the error had halved, with the error and the length of z then. These
    /// are the same on all nodes.
    halved_at: u64,
    error: f64,
    length: f64,
}

impl Trend {
    pub fn see<S: Real>(&mut self, z: &[S], split: usize) {
        for (size, block) in self.sizes.iter_mut().zip([&z[..split], &z[split..]]) {
            *size = size.max(squared_length(block));
        }
    }

    /// Starts the sizes again at `z`. The next error in the new variables is the one to halve.
    pub fn change_variables<S: Real>(&mut self, z: &[S], split: usize) {
        (self.sizes, self.error) = ([0.0; 2], f64::NAN);
        self.see(z, split);
    }

    /// The relative error costs evaluations and collectives, so it is measured where it may end
    /// the run, and otherwise at rows that lie ever further apart.
    pub fn wants_accuracy(row: &Row, tolerance: f64, settings: &Settings) -> bool {
        let logged = (row.round / settings.output.log_every).max(1);
        row.absolute_error() < tolerance || logged >> logged.trailing_zeros() < LOOKS
    }

    pub fn record(&mut self, row: &Row) {
        // A share of a size that keeps growing would pass for progress.
        let error = match row.accuracy {
            Some(Accuracy { error, size, .. }) => error * size,
            None => row.absolute_error(),
        };
        if self.halved_at == 0 || error < 0.5 * self.error {
            (self.halved_at, self.error, self.length) = (row.round, error, row.length);
        } else if self.error.is_nan() {
            self.error = error;
        }
    }

    /// For a problem that has changed.
    pub fn forget_progress(&mut self) {
        self.halved_at = 0;
    }

    /// Whether the error has not halved in the last `share` of the run.
    fn has_stalled(&self, row: &Row, share: f64) -> bool {
        row.round - self.halved_at > PATIENCE.max((share * row.round as f64) as u64)
    }

    pub fn is_near_floor(accuracy: &Accuracy) -> bool {
        accuracy.error <= STALLED_FLOOR * accuracy.rounding
    }

    pub fn has_converged(&self, row: &Row, tolerance: f64, is_last: bool) -> bool {
        let is_small = row.absolute_error() < tolerance;
        let Some(accuracy) = row.accuracy else {
            return is_small;
        };
        let has_paused = is_last || self.halved_at < row.round;
        let is_at_floor =
            has_paused && accuracy.error <= FLOOR * accuracy.rounding || self.has_stalled(row, 0.2);
        is_small && accuracy.error < LENIENCE * tolerance || is_at_floor && accuracy.is_all_rounding
    }

    /// What the user should know of a run that has converged at this row.
    pub fn note(row: &Row, tolerance: f64) -> Option<String> {
        let Accuracy { error, .. } = row.accuracy?;
        (row.absolute_error() >= tolerance).then(|| {
            format!(
                "converged as far as rounding allows: the relative error is {error:.1e}, though in \
                 the problem's units the error is {:.1e}, above the tolerance {tolerance:e}",
                row.absolute_error()
            )
        })
    }

    /// Why more rounds would not help a run that has ended at this row, if they would not.
    pub fn stall<S: Real>(
        &self,
        row: &Row,
        settings: &Settings,
        operator: &dyn Operator<S>,
    ) -> Option<String> {
        let solver = &settings.solver;
        let has_grown = row.length > 1.5 * self.length;
        let cause = if operator.is_network() {
            "a GAN's residual does not go to zero; leave out `solver.tolerance`, and judge the run \
             with `dppsp score`"
        } else if matches!(solver.method, Kind::Gossip | Kind::Dposg) {
            "this `solver.method` settles beside the answer where the nodes' data differ; use \
             \"dppsp\""
        } else if has_grown {
            "the iterate keeps growing, so the problem may have no solution, or the step is too \
             long; add a ridge or `[constraints]`, or lower a given `solver.inner.step`"
        } else if operator.is_stochastic() && operator.noise() == Noise::Lasts {
            "the minibatches' noise limits it; use larger batches or a larger `solver.tolerance`"
        } else if !solver.has_automatic_steps() {
            "the given settings may not suit the problem; try the defaults of `solver.method`, \
             `solver.alpha` and `solver.inner`"
        } else if operator.weak_convexity() != Some(0.0) {
            "the problem may not be convex-concave, and then the iterates can circle; try a smaller \
             `solver.alpha`"
        } else {
            "the problem is ill-conditioned, not smooth or not convex-concave; add a ridge, \
             standardise features that have a constraint, or check a gradient of your own"
        };
        let since = self.halved_at;
        self.has_stalled(row, 0.5)
            .then(|| format!("the error has not halved since round {since}, because {cause}"))
    }
}
