//! What a method needs of a problem, and nothing more.

mod average;
mod state;

pub(crate) use average::{TimeAverage, Weights};
pub(crate) use state::Carry;
pub use state::State;

use crate::blocks::Blocks;
use crate::compute::update::Update;
use crate::error::Result;
use crate::network::Team;
use crate::real::Real;

/// What becomes of the noise in a stochastic operator's estimates.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Noise {
    Lasts,
    /// It vanishes at the answer. One batch may be steeper than the operator by `roughness`.
    Fades {
        roughness: f64,
    },
}

/// One node's B_n(z) = [∇x f_n; −∇y f_n], at z = [x; y].
pub(crate) trait Operator<S: Real> {
    /// The lengths of x and y.
    fn dimensions(&self) -> Blocks<usize>;

    /// Overwrites `out` with B_n(z), or with a new estimate of it if it is stochastic.
    fn evaluate(&mut self, z: &[S], out: &mut [S]) -> Result<()>;

    /// B_n(z) for measuring: the same at every call, and with no effect on later training.
    fn evaluate_exactly(&mut self, z: &[S], out: &mut [S]) -> Result<()>;

    fn is_stochastic(&self) -> bool;

    fn noise(&self) -> Noise {
        Noise::Lasts
    }

    /// A unit for each entry at `z`, from the data less their offsets, or none if there is no such
    /// data. The offsets then make only a few steep directions. All nodes call this together.
    fn scales_without_offsets(&mut self, _z: &[S], _team: &mut Team) -> Result<Vec<S>> {
        Ok(Vec::new())
    }

    /// Whether x weighs more features than the data has rows, so that only a ridge sees most of its
    /// directions. Only [`Self::scales_without_offsets`] then keep x out of those.
    fn has_few_rows(&self) -> bool {
        false
    }

    /// Whether a preconditioner has evened out all of a player's directions, so that its entries
    /// need no scales of their own.
    fn is_whitened(&self) -> Blocks<bool> {
        Blocks::both(false)
    }

    /// Whether x and y are the weights of neural networks.
    fn is_network(&self) -> bool {
        false
    }

    /// The ρ for which B_n is ρ-weakly monotone, if it is known.
    fn weak_convexity(&self) -> Option<f64>;

    /// Evaluates at `z` and applies `update` to `z`. `scratch` is as long as `z`. A network does
    /// both at once, and so updates each weight while its gradient is still in cache.
    fn descend(&mut self, z: &mut [S], scratch: &mut [S], mut update: Update<S>) -> Result<()> {
        self.evaluate(z, scratch)?;
        update.apply(z, scratch);
        Ok(())
    }

    /// Shows the iterate after each step, for a time average.
    fn track(&mut self, _z: &[S]) {}
}
