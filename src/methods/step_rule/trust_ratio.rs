//! `step = "auto"` for networks, whose curvature at the start says little about the rest of a run.
//!
//! Each player moves by a small share of its own length, its trust ratio. The nodes need not agree
//! on the step: a point at which g(u) = 0 stays put under any step.

use bytemuck::{Pod, Zeroable};

use super::{Choice, Context, Round, StepRule};
use crate::blocks::Blocks;
use crate::compute::vectorised;
use crate::methods::settings::InnerKind;
use crate::methods::vector::{by_block, combine};
use crate::operator::State;
use crate::real::Real;

/// The share of its length by which a player moves in a usual step.
const SHARES: Blocks<f64> = Blocks { x: 0.011, y: 0.018 };
/// No move is longer than this many usual ones, so a sudden large gradient cannot throw a player.
const LONGEST: f64 = 2.0;
/// The steps over which the gradient's length is averaged. A step that followed it closely would
/// grow for a player who is winning.
const MEMORY: u64 = 300;
/// Noise lengthens the weights, so moves that kept up with them would grow exponentially. Lengths
/// count up to this many times the first.
const GROWTH: f64 = 2.0;
/// Where shards differ, mixing takes back part of each move of y. The sign of that is a correction
/// of more than this share of y's gradient, which random shards stay well below.
const OPPOSED: f64 = 0.25;
/// From there y's moves grow with the correction, up to this factor. Those of x shrink by a power of
/// it, so that x does not outrun y.
const MOST_OPPOSED: f64 = 1.5;

struct TrustRatio {
    dimensions: Blocks<usize>,
    /// A step longer than α would overshoot the centre.
    longest: Blocks<f64>,
    /// How much x holds back on uneven shards. In a longer round it would stray further.
    power: f64,
    means: Means,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Means {
    players: [Player; 2],
    steps: u64,
    /// The length of y's correction in this round.
    correction: f64,
    /// Its running mean, in the units of y's `steepness`.
    opposition: f64,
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
        power: (context.inner.steps as f64).log10(),
        means,
    })))
}

impl<S: Real> StepRule<S> for TrustRatio {
    fn size(&self, _: Round) -> Blocks<f64> {
        self.means.sizes([0.0; 2], self.power)
    }

    fn adapted_size(&self) -> Option<Blocks<f64>> {
        Some(self.means.sizes([0.0; 2], self.power))
    }

    /// At the start of a round, y's proximal term is the correction alone.
    fn begin_round(&mut self, alpha: Blocks<f64>, u: &[S], centre: &[S], scratch: &mut [S]) {
        let y = self.dimensions.x..;
        let pairs = u[y.clone()].iter().zip(&centre[y.clone()]);
        for (offset, (&u, &r)) in scratch[y.clone()].iter_mut().zip(pairs) {
            *offset = u - r;
        }
        (self.means.correction, self.longest) = (length(&scratch[y]) / alpha.y, alpha);
    }

    fn adapt(&mut self, size: &mut Blocks<f64>, u: &[S], g: &[S]) {
        let latest = self.means.observe(self.dimensions, u, g);
        *size = combine(self.means.sizes(latest, self.power), self.longest, f64::min);
    }

    fn state<'a>(&'a mut self, state: &mut State<'a>) {
        state.optional("pace", &mut self.means);
    }
}

impl Means {
    /// Takes in a step from `u` against `g`, and gives each player's steepness in it.
    fn observe<S: Real>(&mut self, dimensions: Blocks<usize>, u: &[S], g: &[S]) -> [f64; 2] {
        self.steps += 1;
        let rate = 1.0 / self.steps.min(MEMORY) as f64;
        let mut latest = [(0.0, 0.0); 2];
        let blocks = by_block(dimensions, SHARES).into_iter();
        for (((block, share), player), latest) in blocks.zip(&mut self.players).zip(&mut latest) {
            let usual = share * length(&u[block.clone()]).min(GROWTH * player.first_length);
            let per_move = |length: f64| if usual > 0.0 { length / usual } else { 0.0 };
            *latest = (per_move(length(&g[block])), per_move(self.correction));
            player.steepness += rate * (latest.0 - player.steepness);
        }
        self.opposition += rate * (latest[1].1 - self.opposition);
        latest.map(|(steepness, _)| steepness)
    }

    /// η for gradients of the `latest` steepness.
    fn sizes(&self, latest: [f64; 2], power: f64) -> Blocks<f64> {
        let [x, y] = [0, 1].map(|i| inverse(self.players[i].steepness.max(latest[i] / LONGEST)));
        let opposed = self.opposition * inverse(self.players[1].steepness);
        let factor = (opposed / OPPOSED).clamp(1.0, MOST_OPPOSED);
        Blocks {
            x: x / factor.powf(power),
            y: y * factor,
        }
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

    /// The lengths of both players' moves, where each has length `size` and gradient `slope`.
    fn moves(means: &mut Means, size: f64, slope: f64) -> [f64; 2] {
        let [u, g] = [size, slope].map(|length| [length / 10.0; 200]);
        let latest = means.observe(Blocks::both(100), &u, &g);
        let Blocks { x, y } = means.sizes(latest, 0.5);
        [x * slope, y * slope]
    }

    fn settled() -> Means {
        let mut means = Means::zeroed();
        means
            .players
            .iter_mut()
            .for_each(|player| player.first_length = 5.0);
        (0..MEMORY).for_each(|_| _ = moves(&mut means, 5.0, 7.0));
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
            assert_usual_times(moves(&mut settled(), 5.0, slope), factor);
        }
    }

    #[test]
    fn a_lasting_change_of_scale_is_undone_but_growth_is_not_followed() {
        for (size, slope, factor) in [(5.0, 700.0, 1.0), (7.5, 7.0, 1.5), (500.0, 7.0, 2.0)] {
            let mut means = settled();
            (0..10 * MEMORY).for_each(|_| _ = moves(&mut means, size, slope));
            assert_usual_times(moves(&mut means, size, slope), factor);
        }
    }

    #[test]
    fn only_a_large_correction_lengthens_the_moves_of_y_and_shortens_those_of_x() {
        for (correction, factor) in [(1.5, 1.0), (2.1, 1.2), (700.0, 1.5)] {
            let mut means = settled();
            means.correction = correction;
            (0..10 * MEMORY).for_each(|_| _ = moves(&mut means, 5.0, 7.0));
            let [x, y] = moves(&mut means, 5.0, 7.0);
            assert_usual_times([x * f64::sqrt(factor), y / factor], 1.0);
        }
    }

    #[test]
    fn a_player_without_length_or_gradient_stays_put() {
        assert_eq!(moves(&mut Means::zeroed(), 0.0, 3.0), [0.0; 2]);
        assert_eq!(moves(&mut Means::zeroed(), 3.0, 0.0), [0.0; 2]);
    }
}
