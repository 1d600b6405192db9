//! Notices a generator that has collapsed to one picture.

use super::game::intensity;
use super::generator::Sampler;
use crate::data::Images;
use crate::error::Result;
use crate::network::Team;

/// The pictures that each node measures.
const GENERATED: usize = 64;
const REAL: usize = 512;
/// Less diversity than this is a collapse...
const COLLAPSED: f64 = 0.2;
/// ...but a healthy generator also starts there, and may take this many steps to leave.
const WARM_UP_STEPS: u64 = 1500;

/// The spread of generated pictures relative to that of the data: near 1 when healthy.
pub(super) struct Diversity {
    data_spread: f64,
    pub has_warned: bool,
}

impl Diversity {
    /// Measures the data of all nodes together, since one shard may hold a single class.
    pub fn new<'a>(images: &'a Images, team: &mut Team) -> Result<Self> {
        let size: usize = images.shape.iter().product();
        let all = images.pixels.chunks(size);
        let stride = all.len().div_ceil(REAL).max(1);
        let picture = |image: &'a [u8]| image.iter().copied().map(intensity);
        let mut moments = moments(size, all.step_by(stride).map(picture));
        team.mean(&mut moments)?;
        Ok(Self {
            data_spread: spread(&moments),
            has_warned: false,
        })
    }

    /// The mean over the nodes' generators, after `steps` steps. Rank 0 warns of a collapse once.
    pub fn measure(&mut self, sampler: &mut Sampler, steps: u64, team: &mut Team) -> Result<f64> {
        let size: usize = sampler.shape().iter().product();
        let pictures = sampler.draw(0, GENERATED);
        let pictures = pictures.chunks(size).map(|picture| picture.iter().copied());
        let mut generated = [spread(&moments(size, pictures))];
        team.mean(&mut generated)?;
        if self.data_spread < 1e-6 {
            return Ok(f64::NAN);
        }
        let diversity = generated[0] / self.data_spread;
        if diversity < COLLAPSED && steps >= WARM_UP_STEPS && !self.has_warned && team.speaks() {
            self.has_warned = true;
            tracing::warn!(
                "the generator has collapsed: after {steps} steps its pictures vary {:.0}% as much \
                 as the data. Use problem.loss = \"non-saturating\", batch norm in the generator \
                 and solver.inner.step = \"auto\"; on uneven shards, try solver.inner.steps = 5 with \
                 solver.alpha = \"auto\"",
                100.0 * diversity
            );
        }
        Ok(diversity)
    }
}

/// Each pixel's mean and mean square, in turn.
fn moments(size: usize, pictures: impl ExactSizeIterator<Item: Iterator<Item = f32>>) -> Vec<f64> {
    let share = 1.0 / pictures.len() as f64;
    let mut moments = vec![[0.0; 2]; size];
    for picture in pictures {
        for ([mean, square], value) in moments.iter_mut().zip(picture.map(f64::from)) {
            *mean += share * value;
            *square += share * value * value;
        }
    }
    moments.into_flattened()
}

/// The root of the pixels' mean variance.
fn spread(moments: &[f64]) -> f64 {
    let (pixels, _) = moments.as_chunks();
    let variances = pixels.iter().map(|[mean, square]| square - mean * mean);
    (variances.sum::<f64>().abs() / pixels.len() as f64).sqrt()
}
