//! `dppsp sample` and `dppsp score`. Each returns its text for standard output.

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
    let Sample {
        run,
        count,
        out,
        seed,
        noise_out,
        set,
    } = &request;
    let (count, seed) = (*count, *seed);
    let format = extension(out, &["png", "npy"])?;
    noise_out
        .iter()
        .try_for_each(|path| extension(path, &["npy"]).map(drop))?;
    let mut generator = SavedGan::open(run, set)?.generator()?;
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
    if let Some(path) = noise_out {
        let noise = sampler.noise(seed, count);
        export_array(path, &[count, noise.len() / count], &noise)?;
    }
    Ok(out.display().to_string())
}

fn export_array(path: &Path, shape: &[usize], values: &[f32]) -> Result<()> {
    store::export(path, Item::Array, arrays::encode_npy(shape, values)?)
}

pub(super) fn score(run: &Path, overrides: &[String], json: bool) -> Result<String> {
    let (scores, judge) = SavedGan::open(run, overrides)?.score()?;
    if json {
        let mut fields = serde_json::to_value(scores).map_err(Error::failure)?;
        fields["floor"] = serde_json::to_value(judge.floor).map_err(Error::failure)?;
        fields["samples"] = judge.samples().into();
        fields["classifier_accuracy"] = judge.accuracy().into();
        return serde_json::to_string_pretty(&fields).map_err(Error::failure);
    }
    let mut table = format!("{:<20}{:>10}{:>14}\n", "", "this run", "real images");
    for (name, pair) in score::COLUMNS
        .iter()
        .zip(scores.cells().into_iter().zip(judge.floor.cells()))
    {
        if let (Some(value), Some(floor)) = pair {
            let show = |value: f64| {
                if name.starts_with("classes") {
                    value.to_string()
                } else {
                    short(value)
                }
            };
            table += &format!("{name:<20}{:>10}{:>14}\n", show(value), show(floor));
        }
    }
    let classifier = match judge.accuracy() {
        Some(accuracy) => format!(
            "The classifier is right on {:.1}% of held-out images.",
            100.0 * accuracy
        ),
        None => "The data has no classes to learn, so there is no Fréchet distance.".to_owned(),
    };
    Ok(format!(
        "{table}\nFrom {} samples; lower is better, except for classes. {classifier}",
        judge.samples()
    ))
}
