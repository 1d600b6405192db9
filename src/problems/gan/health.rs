//! Tells a ruined model from a sound one.

use std::iter::zip;

use super::game::{Game, intensity};
use super::generator::Sampler;
use crate::blocks::Blocks;
use crate::constraints::Set;
use crate::problems::Health;
use crate::random::{self, SliceRandom};

/// The pairs of pictures that each node measures.
const GENERATED_PAIRS: usize = 32;
const REAL_PAIRS: usize = 256;
/// Less diversity than this is a collapse...
const COLLAPSED: f64 = 0.2;
/// ...but a generator without batch norm starts there, and may take this many steps to leave.
const WARM_UP_STEPS: u64 = 1500;
/// Sound losses are near 1, and exploding ones pass this within a few steps.
const EXPLODED: f64 = 1e3;
/// The share of a player's weights that may lie at the edge of its box.
const MOST_PINNED: f64 = 0.01;

/// The signs of a model, over all nodes.
#[derive(Clone, Copy)]
pub(super) struct Signs {
    pub losses: Blocks<f64>,
    /// How much generated pictures of one condition differ, relative to real ones: near 1 when
    /// sound, and NaN if the real ones do not differ.
    pub diversity: f64,
    /// The larger of the players' shares of pinned weights.
    pub pinned: f64,
    pub steps: u64,
}

impl Signs {
    pub fn health(self) -> Health {
        let loss = self.losses.x.abs() + self.losses.y.abs();
        let percent = |share: f64| 100.0 * share;
        if loss.is_nan() || loss > EXPLODED {
            Health::Ruined(format!("the losses had exploded to {loss:.1e}"))
        } else if self.pinned > MOST_PINNED {
            let share = percent(self.pinned);
            Health::Ruined(format!(
                "{share:.0}% of a network's weights were pinned to the box"
            ))
        } else if self.diversity < COLLAPSED && self.steps >= WARM_UP_STEPS {
            Health::Ruined(format!(
                "the generator had collapsed, with pictures that vary {:.0}% as much as the data",
                percent(self.diversity)
            ))
        } else if self.diversity < COLLAPSED {
            Health::Unproven
        } else {
            Health::Sound
        }
    }
}

/// The share of `weights` at the edge of a box. One that cuts into the first weights, which lie
/// within ±1, is meant to clip them.
pub(super) fn pinned(weights: &[f32], set: Set) -> f64 {
    let (lower, upper) = set.limits();
    if lower >= -1.0 || upper <= 1.0 {
        return 0.0;
    }
    // A mean of weights is seldom right at the edge.
    let free = 0.95 * lower as f32..0.95 * upper as f32;
    let count = weights
        .iter()
        .filter(|&value| !free.contains(value))
        .count();
    count as f64 / weights.len() as f64
}

/// The mean squared difference between two of this node's pictures that share a condition.
pub(super) fn real_spread(game: &Game) -> f64 {
    let mut order = Vec::from_iter(0..game.images.count());
    order.shuffle(&mut random::stream(0, "pairs", &[]));
    order.sort_by_key(|&image| game.conditions[image]);
    let pairs = order.windows(2).step_by(order.len().div_ceil(REAL_PAIRS));
    let pixels = |image: usize| game.images.image(image).iter().copied().map(intensity);
    let alike = pairs.filter(|pair| game.conditions[pair[0]] == game.conditions[pair[1]]);
    mean_squared_difference(alike.flat_map(|pair| zip(pixels(pair[0]), pixels(pair[1]))))
}

/// The same for the pictures that are generated for a `node`.
pub(super) fn generated_spread(sampler: &mut Sampler, node: usize) -> f64 {
    let mixture = sampler.conditions().of_nodes(|other| other == node);
    let origins = Vec::from_iter(mixture.origins(0).take(GENERATED_PAIRS));
    let pictures = sampler.draw_from(&origins.repeat(2), 0);
    let (one, other) = pictures.split_at(pictures.len() / 2);
    mean_squared_difference(zip(one.iter().copied(), other.iter().copied()))
}

fn mean_squared_difference(pairs: impl Iterator<Item = (f32, f32)>) -> f64 {
    let add = |(sum, count), (a, b): (f32, f32)| (sum + f64::from(a - b).powi(2), count + 1_u64);
    let (sum, count) = pairs.fold((0.0, 0), add);
    sum / count.max(1) as f64
}
