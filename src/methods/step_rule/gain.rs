//! `alpha = "auto"` for networks. α is how far a unit of gradient moves a node in one round, and
//! the optimiser knows that: it is the round's steps times the optimiser's own gain.

/// A round counts as at least this many steps. With one, the correction would overshoot.
const FEWEST_STEPS: f64 = 2.0;
/// The players of a game get no momentum across rounds, and this much more room.
const ROOM_IN_A_GAME: f64 = 2.0;
/// Nothing bounds SGD's steps, so a correction that its momentum lags behind can make it diverge.
/// It gets this much more room for each unit of momentum.
const ROOM_FOR_MOMENTUM: f64 = 4.0;
/// While the disagreement is unsteady, that room grows by this factor for each step that the
/// momentum remembers.
const ROOM_FOR_SWINGS: f64 = 3.5;

/// How an optimiser answers a steady gradient on one tensor.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gain {
    /// How far a unit of gradient moves the tensor in a step, or zero if that is not known yet.
    step: f64,
    /// The decay rate of the optimiser's own momentum.
    momentum: f64,
    /// What multiplies α outside a game: always, and further if the disagreement is unsteady.
    room: [f64; 2],
}

impl Gain {
    /// For steps against a running sum of the gradients.
    pub fn of_sgd(rate: f64, momentum: f64) -> Self {
        Self {
            step: rate / (1.0 - momentum),
            momentum,
            room: [
                1.0 + ROOM_FOR_MOMENTUM * momentum,
                1.0 + ROOM_FOR_SWINGS * momentum / (1.0 - momentum),
            ],
        }
    }

    /// For steps against their running mean, over the root of their `mean_square`.
    pub fn of_adam(rate: f64, momentum: f64, mean_square: f64, epsilon: f64) -> Self {
        let step = match mean_square > 0.0 {
            true => rate / (mean_square.sqrt() + epsilon),
            false => 0.0,
        };
        Self {
            step,
            momentum,
            room: [1.0; 2],
        }
    }

    /// α for rounds of so many `steps`. A correction that grew faster than the optimiser's momentum
    /// can follow would swing ever wider.
    pub(crate) fn alpha(self, steps: u64, is_game: bool, steadiness: f64) -> f64 {
        let memory = self.momentum / (1.0 - self.momentum);
        let room = match is_game {
            true => ROOM_IN_A_GAME,
            false => self.room[0] * self.room[1].powf(1.0 - steadiness),
        };
        room * self.step * memory.max(steps as f64).max(FEWEST_STEPS)
    }
}
