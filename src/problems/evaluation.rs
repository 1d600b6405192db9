//! How well a model does on each node's rows, and on all.

use serde::{Deserialize, Serialize};

use super::model::Model;
use super::ranking::area;
use super::samples::{Row, Samples, rows};
use crate::data::{NewRows, Target};
use crate::error::Result;
use crate::network::Team;

/// Those that do not suit the model, or that one class cannot give, are `None`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Figures {
    pub rows: usize,
    pub loss: Option<f64>,
    pub auc: Option<f64>,
    pub accuracy: Option<f64>,
    pub rmse: Option<f64>,
}

/// A row of `evaluation.csv`.
pub(crate) struct Evaluation {
    /// A rank, a site, or `all`.
    pub node: String,
    /// `train` or `test`.
    pub rows_from: String,
    /// `joint` or `alone`.
    pub model: String,
    pub figures: Figures,
    /// Why the node has no such model.
    pub note: String,
}

pub(crate) const ALL_NODES: &str = "all";

/// The sums behind some [`Figures`].
#[derive(Default)]
struct Sums {
    rows: f64,
    loss: f64,
    right: f64,
    /// For the negative and the positive rows: their count, and the sums of their scores and squares.
    classes: [[f64; 3]; 2],
}

impl Sums {
    fn of<'a>(
        model: Model,
        rows: impl Iterator<Item = Row<'a>>,
        ranked: &mut [Vec<f64>; 2],
    ) -> Self {
        let (mut sums, mut scores) = (Self::default(), vec![0.0; model.outputs()]);
        for row in rows {
            model.score(row, &mut scores);
            sums.rows += 1.0;
            sums.loss += model.loss.map_or(0.0, |it| it.value(&scores, row.label));
            let class = row.label.max(0.0) as usize;
            if model.target() == Target::TwoClasses {
                ranked[class].push(scores[0]);
            }
            sums.right +=
                f64::from(model.target() != Target::Numbers && Model::class(&scores) == class);
        }
        if model.loss.is_none() {
            let moments =
                |all: &Vec<f64>| [0, 1, 2].map(|power| all.iter().map(|it| it.powi(power)).sum());
            sums.classes = ranked.each_ref().map(moments);
        }
        sums
    }

    fn add_others(&mut self, team: &mut Team) -> Result<()> {
        let mut all = [
            [self.rows, self.loss, self.right],
            self.classes[0],
            self.classes[1],
        ];
        team.sum(all.as_flattened_mut())?;
        [
            [self.rows, self.loss, self.right],
            self.classes[0],
            self.classes[1],
        ] = all;
        Ok(())
    }

    /// The mean of (1 − a positive's score + a negative's)² over all such pairs, which `auc` minimises.
    fn pair_loss(&self) -> f64 {
        let [(low, low_variance), (high, high_variance)] = self
            .classes
            .map(|[count, sum, squares]| (sum / count, squares / count - (sum / count).powi(2)));
        (1.0 - high + low).powi(2) + low_variance + high_variance
    }
}

impl Figures {
    /// Over the `rows` of all the `team`'s nodes, which call this together.
    pub(super) fn of<'a>(
        model: Model,
        rows: impl Iterator<Item = Row<'a>>,
        least: Option<usize>,
        team: &mut Team,
    ) -> Result<Self> {
        let mut ranked = [Vec::new(), Vec::new()];
        let mut sums = Sums::of(model, rows, &mut ranked);
        sums.add_others(team)?;
        let (target, known) = (model.target(), |it: f64| it.is_finite().then_some(it));
        let loss = model
            .loss
            .map_or(sums.pair_loss(), |_| sums.loss / sums.rows);
        let has_classes = model.loss.is_some() && target != Target::Numbers;
        let auc = (target == Target::TwoClasses).then(|| area(ranked, least, team));
        Ok(Self {
            rows: sums.rows as usize,
            loss: known(loss),
            auc: auc.transpose()?.and_then(known),
            accuracy: known(sums.right / sums.rows).filter(|_| has_classes),
            rmse: known((2.0 * loss).sqrt()).filter(|_| target == Target::Numbers),
        })
    }

    /// Over the `new` rows that have a label and a score.
    pub fn of_labelled(model: Model, new: &NewRows) -> Result<Self> {
        let wanted = rows(&new.table)
            .zip(&new.obstacles)
            .filter(|(row, obstacle)| obstacle.is_none() && !row.label.is_nan());
        Self::of(model, wanted.map(|(row, _)| row), None, &mut Team::solo())
    }

    /// Each with its name.
    pub fn measures(self) -> [(&'static str, Option<f64>); 4] {
        [
            ("loss", self.loss),
            ("auc", self.auc),
            ("accuracy", self.accuracy),
            ("rmse", self.rmse),
        ]
    }
}

/// The `joint` model on each node's rows, and the model that each has fitted `alone`, or else why
/// it has none.
/// All nodes call this together.
pub(super) fn evaluate(
    samples: &Samples,
    joint: Model,
    alone: Result<Model, &str>,
    team: &mut Team,
) -> Result<Vec<Evaluation>> {
    let mut lines = Vec::new();
    let tables = [
        ("train", Some(&*samples.table)),
        ("test", samples.held_out.as_ref()),
    ];
    for (rows_from, table) in tables
        .into_iter()
        .filter_map(|(name, it)| Some((name, it?)))
    {
        for (name, model) in [("joint", Ok(joint)), ("alone", alone)] {
            let unscored = |rows| Figures {
                rows,
                ..Figures::default()
            };
            let own = model
                .ok()
                .map(|it| Figures::of(it, rows(table), None, &mut Team::solo()));
            let own = own.transpose()?.unwrap_or(unscored(table.rows()));
            let node = match team.is_site() {
                true => team.name(team.id()),
                false => team.id().to_string(),
            };
            let mut all = team.gather(&(node, own, model.err().unwrap_or_default().to_owned()))?;
            all.retain(|(_, figures, _)| figures.rows > 0);
            let whole = match all.iter().all(|(.., note)| note.is_empty()) {
                true => Figures::of(model.unwrap_or(joint), rows(table), samples.least, team)?,
                false => unscored(all.iter().map(|(_, figures, _)| figures.rows).sum()),
            };
            all.push((ALL_NODES.to_owned(), whole, String::new()));
            lines.extend(all.into_iter().map(|(node, figures, note)| Evaluation {
                node,
                rows_from: rows_from.to_owned(),
                model: name.to_owned(),
                figures,
                note,
            }));
        }
    }
    Ok(lines)
}
