//! `dppsp sample` and `dppsp score`. Each returns its text for standard output.

use std::iter::zip;
use std::path::Path;

use super::arguments::Sample;
use super::tools::extension;
use crate::error::{Error, Result};
use crate::io::text::{printable, short};
use crate::io::{arrays, png};
use crate::problems::gan;
use crate::problems::gan::score::{self, Scorer, Verdict};
use crate::run::saved_gan::SavedGan;
use crate::store::{self, Item};

/// The most values in one file of samples: 4 GiB as float32.
const MOST_SAMPLED: usize = 1 << 30;

pub(super) fn sample(request: Sample) -> Result<String> {
    let (count, seed, out) = (request.count, request.seed, &request.out);
    let format = extension(out, &["png", "npy"])?;
    for path in request.noise_out.iter().chain(&request.conditions_out) {
        extension(path, &["npy"])?;
    }
    let run = SavedGan::open(&request.run, &request.set)?;
    let node = request.node.map(|node| run.rank_of(&node)).transpose()?;
    let mut generator = run.generator()?;
    let mut sampler = generator.sampler();
    let mixture = (sampler.conditions()).requested(request.class.as_deref(), node)?;
    let shape @ [channels, height, width] = sampler.shape();
    let most = MOST_SAMPLED / (channels * height * width);
    if !(1..=most).contains(&count) {
        return Err(Error::input(format!(
            "--count must be from 1 to {most}; for more, draw again with another --seed"
        )));
    }
    let origins = Vec::from_iter(mixture.origins(seed).take(count));
    let samples = sampler.draw_from(&origins, seed);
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
    if let Some(path) = &request.conditions_out {
        let rows = origins
            .iter()
            .flat_map(|it| [it.node as f32, it.condition as f32]);
        export_array(path, &[count, 2], &Vec::from_iter(rows))?;
    }
    Ok(out.display().to_string())
}

fn export_array(path: &Path, shape: &[usize], values: &[f32]) -> Result<()> {
    store::export(path, Item::Array, arrays::encode_npy(shape, values)?)
}

/// Scores the `samples` if there are any, and else the run's own.
pub(super) fn score(
    run: &Path,
    samples: Option<&Path>,
    overrides: &[String],
    json: bool,
) -> Result<String> {
    let run = SavedGan::open(run, overrides)?;
    let mut scorers = run.scorers()?;
    let verdict = match samples {
        Some(path) => run.score_pictures(path, &mut scorers)?,
        None => run.score(&mut scorers)?,
    };
    if let Some(shortfall) = score::shortfall(&verdict.coverage) {
        tracing::warn!("{shortfall}");
    }
    let accuracy = scorers.iter().filter_map(Scorer::accuracy).reduce(f64::min);
    if !json {
        return Ok(table(&verdict, accuracy));
    }
    let mut fields = serde_json::json!(verdict.scores);
    fields["floor"] = serde_json::json!(verdict.floor);
    fields["samples"] = verdict.samples.into();
    fields["classifier_accuracy"] = accuracy.into();
    fields["coverage"] = serde_json::json!(verdict.coverage);
    fields["by_file"] = serde_json::json!(verdict.by_file);
    serde_json::to_string_pretty(&fields).map_err(Error::failure)
}

fn table(verdict: &Verdict, accuracy: Option<f64>) -> String {
    let mut table = format!("{:<20}{:>10}{:>14}\n", "", "this run", "real images");
    let pairs = zip(verdict.scores.cells(), verdict.floor.cells());
    for (name, pair) in zip(score::COLUMNS, pairs) {
        let show = |value: f64| match name.starts_with("classes") {
            true => value.to_string(),
            false => short(value),
        };
        if let (Some(value), Some(floor)) = pair {
            table += &format!("{name:<20}{:>10}{:>14}\n", show(value), show(floor));
        }
    }
    if verdict.by_file.len() > 1 {
        table += &format!(
            "\n{:<20}{:>10}{:>14}  sliced_wasserstein\n",
            "", "of data", "of samples"
        );
        for (node, scores) in zip(&verdict.coverage.nodes, &verdict.by_file) {
            let (name, distance) = (printable(&node.name), short(scores.sliced_wasserstein));
            let [data, samples] = [node.data, node.samples].map(|share| 100.0 * share);
            table += &format!("{name:<20}{data:>9.1}%{samples:>13.1}%{distance:>20}\n");
        }
    }
    let classifier = match accuracy.map(|share| 100.0 * share) {
        Some(percent) => format!("The classifier is right on {percent:.1}% of held-out images."),
        None => "No file has classes to learn, so there is no Fréchet distance.".to_owned(),
    };
    format!(
        "{table}\nFrom {} samples; lower is better, except for classes. {classifier}",
        verdict.samples
    )
}
