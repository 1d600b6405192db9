//! One player's α: its first value, and how acceleration adapts it.

use bytemuck::{Pod, Zeroable};

use super::Context;
use crate::blocks::Blocks;
use crate::error::Result;
use crate::methods::settings::InnerKind;
use crate::real::Real;

/// The best α is near 2 √(gap · L/μ)/L. This stands for 2 √(L/μ), as μ is not known.
const FIRST_GUESS: f64 = 5.0;
/// The largest α L, at which one resolvent all but solves a node's own problem.
const LARGEST: f64 = 1e8;
/// α grows by this power of ‖Δz‖/‖Δq‖, and by no more than the factor below.
const GAIN: f64 = 0.3;
const MOST_GROWTH: f64 = 4.0;
/// How fast a limit that an unsolved resolvent set is lifted again.
const RECOVERY: f64 = 1.1;

/// With too small an α only z is slow to settle, and with too large an α only q is. So α moves
/// towards the value at which both move equally far.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(in crate::methods) struct Balance {
    pub alpha: f64,
    floor: f64,
    ceiling: f64,
    /// An α so small that lowering it further would not help the inner solver.
    easy: f64,
    /// The largest α that the inner solver has lately coped with.
    limit: f64,
}

/// α from the Lipschitz constant and the graph's spectral gap.
pub(super) fn first_guess<S: Real>(context: &mut Context<S>) -> Result<Blocks<Balance>> {
    let mut guess = FIRST_GUESS * context.node.peers.mixing().spectrum().gap.sqrt();
    // Gradient steps need some (α L)² steps a round.
    if context.inner.method == InnerKind::Gradient {
        guess = guess.min(1.0);
    }
    Ok(context.inverse_lipschitz()?.map(|inverse_lipschitz| {
        let ceiling = match context.rho {
            ..=0.0 => LARGEST * inverse_lipschitz,
            // An L-Lipschitz operator is L-weakly monotone at worst.
            f64::INFINITY => 0.5 * inverse_lipschitz,
            rho => f64::min(0.5 / rho, LARGEST * inverse_lipschitz),
        };
        let alpha = ceiling.min(guess * inverse_lipschitz);
        Balance {
            alpha,
            floor: 1e-4 * alpha,
            ceiling,
            easy: 0.25 * inverse_lipschitz,
            limit: ceiling,
        }
    }))
}

impl Balance {
    pub fn fixed(alpha: f64) -> Self {
        Self {
            alpha,
            floor: alpha,
            ceiling: alpha,
            easy: alpha,
            limit: alpha,
        }
    }

    /// Takes ‖Δz‖² and ‖Δq‖², and returns the factor by which α grew.
    pub fn update(&mut self, primal: f64, dual: f64, solved: bool) -> f64 {
        self.limit = self.ceiling.min(match solved {
            true => RECOVERY * self.limit,
            false => self.easy.max(0.5 * self.alpha),
        });
        let growth = match (primal / dual.max(0.0)).powf(GAIN / 2.0) {
            growth if growth.is_nan() => 1.0,
            growth => growth.clamp(1.0 / MOST_GROWTH, MOST_GROWTH),
        };
        let before = self.alpha;
        self.alpha = (before * growth).min(self.limit).max(self.floor);
        self.alpha / before
    }
}
