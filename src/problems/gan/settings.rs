//! The `[problem]` table of a GAN.

use serde::{Deserialize, Serialize};

use super::conditions::Condition;
use super::loss::Loss;
use crate::error::{Error, Result};
use crate::nn::{LayerSpec, Precision};
use crate::operator::Weights;
use crate::random::rand_distr::StandardNormal;
use crate::random::{Rng, Stream};

/// What a GAN changes in the general defaults.
pub(super) const DEFAULTS: &str = r#"
[constraints]
x = { kind = "box", lower = -10.0, upper = 10.0 }
y = { kind = "box", lower = -10.0, upper = 10.0 }

[data]
batch = 64

[solver]
rounds = 240
compression = "8-bit"

[solver.inner]
method = "gradient"
steps = 25

[output]
checkpoint_every = 50
"#;

/// The distribution of each entry of the generator's input.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Noise {
    /// On (−1, 1).
    Uniform,
    Normal,
}

impl Noise {
    pub(super) fn draw(self, random: &mut Stream) -> f32 {
        match self {
            Self::Uniform => 2.0 * random.random::<f32>() - 1.0,
            Self::Normal => random.sample(StandardNormal),
        }
    }
}

/// The networks and the loss of a GAN.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub(crate) loss: Loss,
    pub(crate) condition: Condition,
    /// γ, the weight of the discriminator's gradient penalty at real images (R1).
    pub(crate) penalty: f64,
    /// The length of the generator's input.
    pub(crate) noise: usize,
    pub(crate) noise_distribution: Noise,
    /// The steps that the saved generator is averaged over; 1 gives the last iterate.
    pub(crate) average_steps: u64,
    pub(crate) precision: Precision,
    /// Scores come at the logged rounds that this divides, and at the end; 0 for none.
    pub(crate) score_every: u64,
    pub(crate) generator: Vec<LayerSpec>,
    pub(crate) discriminator: Vec<LayerSpec>,
}

impl Settings {
    pub(super) fn gamma(&self) -> Result<f32> {
        match (0.0..=1e6).contains(&self.penalty) {
            true => Ok(self.penalty as f32),
            false => Err(Error::input(
                "problem.penalty must be from 0, which turns it off, to 1,000,000",
            )),
        }
    }

    pub(super) fn average_weights(&self) -> Result<Weights> {
        match self.average_steps {
            0 => Err(Error::input(
                "problem.average_steps is 0; use 1 for the last iterate, or more to average",
            )),
            window => Ok(Weights::Window(window)),
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        let hidden = |out| {
            [
                LayerSpec::linear(Some(out)),
                LayerSpec::LeakyRelu { slope: 0.2 },
            ]
        };
        let normalised = |out| {
            vec![
                LayerSpec::linear(Some(out)),
                LayerSpec::BatchNorm {},
                LayerSpec::Relu {},
            ]
        };
        let picture = vec![LayerSpec::linear(None), LayerSpec::Tanh {}];
        let verdict = [LayerSpec::linear(Some(1))];
        Self {
            loss: Loss::NonSaturating,
            condition: Condition::Auto,
            penalty: 1.0,
            noise: 64,
            noise_distribution: Noise::Uniform,
            average_steps: 600,
            precision: Precision::F32,
            score_every: 0,
            generator: [normalised(128), normalised(256), picture].concat(),
            discriminator: [&hidden(128)[..], &hidden(64), &verdict].concat(),
        }
    }
}
