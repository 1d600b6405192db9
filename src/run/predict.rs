//! Scores new rows with the weights of a stored run.

use std::path::Path;

use crate::config::{Config, Schema};
use crate::data::{self, Encoding, NewRows};
use crate::error::{Error, InFile, Result};
use crate::io::notes::Notes;
use crate::io::tensor;
use crate::io::text::{counted, short};
use crate::problems::auc::Auc;
use crate::problems::dro::DroLogistic;
use crate::problems::linear::Linear;
use crate::problems::{Figures, Model, OnRows, Problem};
use crate::store::scores::{self, Columns};
use crate::store::{self, Status};

/// What `dppsp predict` is asked for.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub run: &'a Path,
    pub rows: &'a Path,
    /// The columns to copy.
    pub keep: &'a [String],
    /// As after `--set`.
    pub overrides: &'a [String],
}

/// A CSV file with a line for each of the rows.
pub(crate) fn scores(request: Request) -> Result<String> {
    let folder = store::existing_run(request.run)?;
    let config = Config::from_file(folder.join(store::CONFIG))?;
    let Ok(kind) = config.choose_kind(&[Auc::kind(), DroLogistic::kind(), Linear::kind()]) else {
        let problem =
            "only a run of linear, auc or dro-logistic can score rows; a GAN's has `dppsp sample`";
        return Err(Error::in_file(request.run, problem));
    };
    let config = &config.set_all(request.overrides)?;
    // The x of `auc` ends in the classes' mean scores.
    match kind {
        0 => scores_of::<Auc>(request, config, 2, Columns::Score),
        1 => scores_of::<DroLogistic>(request, config, 0, Columns::Probability),
        _ => scores_of::<Linear>(request, config, 0, Columns::Prediction),
    }
}

/// The solution's x has so many entries `beyond` the weights.
fn scores_of<P: OnRows>(
    Request {
        run, rows, keep, ..
    }: Request,
    config: &Config,
    beyond: usize,
    columns: Columns,
) -> Result<String> {
    let resolved = config.resolve(&Schema::of::<P>())?;
    let settings = &resolved.settings.data;
    let unended = "this run has no solution; wait for it to end, or run it again with --resume";
    let summary = store::summary_of_solution(run)?;
    let summary = summary.ok_or(unended).in_file(run)?;
    if summary.status() != Status::Converged {
        let run = run.display();
        tracing::warn!("{run} has not converged, so its weights may still change");
    }
    let encoding = match store::encoding::read(&run.join(store::ENCODING))? {
        Some(encoding) => encoding,
        None if columns == Columns::Prediction => {
            let problem = "is missing; run again with --resume to rewrite it";
            return Err(problem).in_file(&run.join(store::ENCODING));
        }
        None => of_training_data(run, settings, summary.nodes)?,
    };
    let x: Vec<f64> = tensor::find(&tensor::read(&run.join(store::SOLUTION))?, "x")?.values();
    let weights = Model::length(&encoding);
    let model =
        (x.len() == weights + beyond).then(|| P::model_of(&resolved.problem, &x, &encoding));
    let Some(model) = model.filter(|model| model.target() == encoding.target) else {
        let problem = format!(
            "its solution does not have the {weights} weights of its table and its loss; train it again"
        );
        return Err(Error::in_file(run, problem));
    };
    let new = NewRows::read(rows, &encoding, settings, keep)?;
    new.notes.log();
    let figures = Figures::of_labelled(model, &new)?;
    if figures.rows > 0 {
        let told = |(name, value): (&str, Option<f64>)| Some(format!(", {name} {}", short(value?)));
        let measures = String::from_iter(figures.measures().into_iter().filter_map(told));
        let labelled = counted(figures.rows, "row");
        tracing::info!(
            "{}: {labelled} with a known label{measures}",
            rows.display()
        );
    }
    Ok(scores::to_csv(&new, model, columns))
}

/// For a run of a release that stored no encoding.
fn of_training_data(run: &Path, settings: &data::Settings, nodes: usize) -> Result<Encoding> {
    let survey = data::survey_table(settings, 0, nodes, &mut Notes::default());
    let (run, file) = (run.display(), store::ENCODING);
    let why = format!("{run} has no {file}, so its training data is needed");
    Ok(survey.map_err(|error| error.within(why))?.1)
}
