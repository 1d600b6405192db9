//! Scores new rows with the weights of a stored run.

use std::path::Path;

use crate::config::{Config, Schema};
use crate::data::{self, Encoding};
use crate::error::{Error, InFile, Result};
use crate::io::notes::Notes;
use crate::io::tensor;
use crate::problems::Problem;
use crate::problems::auc::Auc;
use crate::problems::dro::DroLogistic;
use crate::store::scores::Scores;
use crate::store::{self, Status};

/// The bytes of a CSV file with a score for each of the `rows`. `overrides` are as after `--set`.
pub(crate) fn scores(run: &Path, rows: &Path, overrides: &[String]) -> Result<Vec<u8>> {
    let folder = store::existing_run(run)?;
    let config = Config::from_file(folder.join(store::CONFIG))?;
    let Ok(kind) = config.choose_kind(&[Auc::kind(), DroLogistic::kind()]) else {
        let problem =
            "only a run of auc or dro-logistic can score rows; a GAN's has `dppsp sample`";
        return Err(Error::in_file(run, problem));
    };
    let config = config.set_all(overrides)?;
    // The x of `auc` ends in the classes' mean scores.
    let (settings, beyond) = match kind {
        0 => (config.resolve(&Schema::of::<Auc>())?.settings, 2),
        _ => (config.resolve(&Schema::of::<DroLogistic>())?.settings, 0),
    };
    let unended = "this run has no solution; wait for it to end, or run it again with --resume";
    let summary = store::summary_of_solution(&folder)?;
    let summary = summary.ok_or(unended).in_file(run)?;
    if summary.status() != Status::Converged {
        let run = run.display();
        tracing::warn!("{run} has not converged, so its weights may still change");
    }
    let encoding = match store::encoding::read(&folder.join(store::ENCODING))? {
        Some(encoding) => encoding,
        None => of_training_data(run, &settings.data, summary.nodes)?,
    };
    let x: Vec<f64> = tensor::find(&tensor::read(&folder.join(store::SOLUTION))?, "x")?.values();
    let weights = encoding.features + usize::from(encoding.has_intercept);
    if x.len() != weights + beyond {
        let problem = format!(
            "its solution does not have the {weights} weights of its table; train it again"
        );
        return Err(Error::in_file(run, problem));
    }
    let mut scores = Scores::new(kind == 1);
    let add = |line, score, label: &str| scores.add(line, score, label);
    encoding
        .score(rows, &settings.data, &x[..weights], add)?
        .log();
    Ok(scores.into_bytes())
}

/// For a run of a release that stored no encoding.
fn of_training_data(run: &Path, settings: &data::Settings, nodes: usize) -> Result<Encoding> {
    let survey = data::survey_table(settings, 0, nodes, &mut Notes::default());
    let (run, file) = (run.display(), store::ENCODING);
    let why = format!("{run} has no {file}, so its training data is needed");
    Ok(survey.map_err(|error| error.within(why))?.1)
}
