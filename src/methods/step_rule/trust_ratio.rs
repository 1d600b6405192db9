//! `step = "auto"` for networks, whose curvature at the start says little about the rest of a run.
//!
//! Each player moves by a small share of its first length, its trust ratio. The nodes need not agree
//! on the step: a point at which g(u) = 0 stays put under any step.

use bytemuck::{Pod, Zeroable};

use super::{Choice, Context, Round, StepRule};
use crate::blocks::Blocks;
use crate::compute::vectorised;
use crate::methods::settings::InnerKind;
use crate::methods::vector::{by_block, combine};
use crate::operator::State;
use crate::real::Real;

/// The share of its first length by which a player moves in a usual step. Noise lengthens the
/// weights, so moves that kept up with them would grow exponentially.
const SHARES: Blocks<f64> = Blocks { x: 0.017, y: 0.03 };
/// No move is longer than this many usual ones, so a sudden large gradient cannot throw a player.
const LONGEST: f64 = 2.0;
/// The steps over which the gradient's length is averaged. A step that followed it closely would
/// grow for a player who is winning.
const MEMORY: u64 = 100;

struct TrustRatio {
    dimensions: Blocks<usize>,
    /// A step longer than α would overshoot the centre.
    longest: Blocks<f64>,
    means: Means,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Means {
    players: [Player; 2],
    steps: u64,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Player {
    first_length: f64,
    /// The running mean of 1/η for a usual move.
    steepness: f64,
}

pub(super) fn rule<S: Real>(context: &mut Context<S>) -> Choice<S> {
    if context.inner.method == InnerKind::Adam || !context.node.operator.is_network() {
        return Ok(None);
    }
    let mut means = Means::zeroed();
    for (player, (block, _)) in means.players.iter_mut().zip(context.node.players()) {
        player.first_length = length(&context.z[block]);
    }
    Ok(Some(Box::new(TrustRatio {
        dimensions: context.node.operator.dimensions(),
        longest: Blocks::both(f64::INFINITY),
        means,
    })))
}

impl<S: Real> StepRule<S> for TrustRatio {
    fn size(&self, _: Round) -> Blocks<f64> {
        self.means.sizes([0.0; 2])
    }

    fn adapted_size(&self) -> Option<Blocks<f64>> {
        Some(self.means.sizes([0.0; 2]))
    }

    fn begin_round(&mut self, alpha: Blocks<f64>) {
        self.longest = alpha;
    }

    /// The proximal term is left out. It grows as η shrinks if α follows η, and would drive both to
    /// zero.
    fn adapt(&mut self, size: &mut Blocks<f64>, b: &[S]) {
        let latest = self.means.observe(self.dimensions, b);
        *size = combine(self.means.sizes(latest), self.longest, f64::min);
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.optional("pace", &mut self.means);
    }
}

impl Means {
    /// Takes in the operator's value `b`, and gives each player's steepness in it.
    fn observe<S: Real>(&mut self, dimensions: Blocks<usize>, b: &[S]) -> [f64; 2] {
        self.steps += 1;
        let rate = 1.0 / self.steps.min(MEMORY) as f64;
        let mut latest = [0.0; 2];
        let blocks = by_block(dimensions, SHARES).into_iter();
        for (((block, share), player), latest) in blocks.zip(&mut self.players).zip(&mut latest) {
            *latest = length(&b[block]) * inverse(share * player.first_length);
            player.steepness += rate * (*latest - player.steepness);
        }
        latest
    }

    /// η for gradients of the `latest` steepness.
    fn sizes(&self, latest: [f64; 2]) -> Blocks<f64> {
        let size = |i: usize| inverse(self.players[i].steepness.max(latest[i] / LONGEST));
        [0, 1].map(size).into()
    }
}

/// Without a gradient there is no step, and none that overflows `f32`.
fn inverse(steepness: f64) -> f64 {
    if steepness > 1e-30 {
        steepness.recip()
    } else {
        0.0
    }
}

/// ‖values‖, with the same bits in every instruction set.
fn length<S: Real>(values: &[S]) -> f64 {
    const SUMS: usize = 64;
    let (whole, rest) = values.as_chunks::<SUMS>();
    let sums = vectorised(
        #[inline(always)]
        || {
            let mut sums = [S::zero(); SUMS];
            for chunk in whole {
                for (sum, &value) in sums.iter_mut().zip(chunk) {
                    *sum += value * value;
                }
            }
            sums
        },
    );
    let squares = sums
        .into_iter()
        .chain(rest.iter().map(|&value| value * value));
    squares.map(S::wide).sum::<f64>().sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lengths of both players' moves, where each has a gradient of length `slope`.
    fn moves(means: &mut Means, slope: f64) -> [f64; 2] {
        let latest = means.observe(Blocks::both(100), &[slope / 10.0; 200]);
        let Blocks { x, y } = means.sizes(latest);
        [x * slope, y * slope]
    }

    fn settled() -> Means {
        let mut means = Means::zeroed();
        means
            .players
            .iter_mut()
            .for_each(|player| player.first_length = 5.0);
        (0..MEMORY).for_each(|_| _ = moves(&mut means, 7.0));
        means
    }

    #[track_caller]
    fn assert_usual_times(found: [f64; 2], factor: f64) {
        for (found, share) in found.into_iter().zip([SHARES.x, SHARES.y]) {
            assert!((found / (5.0 * share) - factor).abs() < 0.01, "{found}");
        }
    }

    #[test]
    fn a_move_follows_the_gradient_up_to_a_limit() {
        for (slope, factor) in [(7.0, 1.0), (0.7, 0.1), (10.5, 1.5), (70.0, 2.0), (0.0, 0.0)] {
            assert_usual_times(moves(&mut settled(), slope), factor);
        }
    }

    #[test]
    fn a_lasting_change_of_scale_is_undone() {
        let mut means = settled();
        (0..10 * MEMORY).for_each(|_| _ = moves(&mut means, 700.0));
        assert_usual_times(moves(&mut means, 700.0), 1.0);
    }

    #[test]
    fn a_player_without_length_or_gradient_stays_put() {
        assert_eq!(moves(&mut Means::zeroed(), 3.0), [0.0; 2]);
        assert_eq!(moves(&mut settled(), 0.0), [0.0; 2]);
    }
}
