//! `dppsp sample` and `dppsp score`. Each returns its text for standard output.

use std::iter::zip;
use std::path::Path;

use super::arguments::Sample;
use super::tools::extension;
use crate::error::{Error, Result};
use crate::io::text::short;
use crate::io::{arrays, png};
use crate::problems::gan::{self, score};
use crate::run::saved_gan::SavedGan;
use crate::store::{self, Item};

/// The most values in one file of samples: 4 GiB as float32.
const MOST_SAMPLED: usize = 1 << 30;

pub(super) fn sample(request: Sample) -> Result<String> {
    let (count, seed, out) = (request.count, request.seed, &request.out);
    let format = extension(out, &["png", "npy"])?;
    if let Some(path) = &request.noise_out {
        extension(path, &["npy"])?;
    }
    let mut generator = SavedGan::open(&request.run, &request.set)?.generator()?;
    let mut sampler = generator.sampler();
    let shape @ [channels, height, width] = sampler.shape();
    let most = MOST_SAMPLED / (channels * height * width);
    if !(1..=most).contains(&count) {
        return Err(Error::input(format!(
            "--count must be from 1 to {most}; for more, draw again with another --seed"
        )));
    }
    let samples = sampler.draw(seed, count);
    match format {
        "png" => store::export(
            out,
            Item::Picture,
            png::encode(&gan::grid(&samples, shape))?,
        )?,
        _ => export_array(out, &[count, channels, height, width], &samples)?,
    }
    if let Some(path) = &request.noise_out {
        let noise = sampler.noise(seed, count);
        export_array(path, &[count, noise.len() / count], &noise)?;
    }
    Ok(out.display().to_string())
}

fn export_array(path: &Path, shape: &[usize], values: &[f32]) -> Result<()> {
    store::export(path, Item::Array, arrays::encode_npy(shape, values)?)
}

pub(super) fn score(run: &Path, overrides: &[String], json: bool) -> Result<String> {
    let (scores, scorer) = SavedGan::open(run, overrides)?.score()?;
    if json {
        let mut fields = serde_json::to_value(scores).map_err(Error::failure)?;
        fields["floor"] = serde_json::to_value(scorer.floor).map_err(Error::failure)?;
        fields["samples"] = scorer.samples.into();
        fields["classifier_accuracy"] = scorer.accuracy().into();
        return serde_json::to_string_pretty(&fields).map_err(Error::failure);
    }
    let mut table = format!("{:<20}{:>10}{:>14}\n", "", "this run", "real images");
    let pairs = zip(scores.cells(), scorer.floor.cells());
    for (name, pair) in zip(score::COLUMNS, pairs) {
        let show = |value: f64| match name.starts_with("classes") {
            true => value.to_string(),
            false => short(value),
        };
        if let (Some(value), Some(floor)) = pair {
            table += &format!("{name:<20}{:>10}{:>14}\n", show(value), show(floor));
        }
    }
    let classifier = match scorer.accuracy().map(|share| 100.0 * share) {
        Some(percent) => format!("The classifier is right on {percent:.1}% of held-out images."),
        None => "The data has no classes to learn, so there is no Fréchet distance.".to_owned(),
    };
    Ok(format!(
        "{table}\nFrom {} samples; lower is better, except for classes. {classifier}",
        scorer.samples
    ))
}
