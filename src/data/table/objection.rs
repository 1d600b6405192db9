//! Why one node's rows do not allow the analysis. All nodes hear of it and stop, though of another's
//! rows they learn only the columns.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::io::notes::Faults;
use crate::io::text::listed;
use crate::network::Team;

/// Columns are given by their places among the used ones.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Objection {
    /// Complete rows would be too few. With each column comes its count of missing cells, and after
    /// them the file's count of rows. These are 0 where they may not be told.
    Incomplete(Vec<(usize, usize)>, usize),
    /// Sums would rest on fewer rows than `data.min_count`.
    RareValues(Vec<usize>),
    RareClass,
    RareHeldOutClass,
}

impl Objection {
    fn explain(&self, least: usize, column: &dyn Fn(usize) -> String) -> String {
        let too_few = format!("fewer than data.min_count = {least} rows");
        let lower = "or agree on a lower data.min_count";
        match self {
            Self::Incomplete(gaps, rows) => {
                let told = |&(place, count): &(usize, usize)| match rows {
                    0 => column(place),
                    _ => format!("{} ({count} of {rows} rows)", column(place)),
                };
                format!(
                    "too few rows are complete, as cells are missing in {}. Leave such columns out \
                     with data.ignore_columns; or set data.missing to \"drop\" for any complete \
                     rows, or to \"impute\" for filled-in cells and no intervals",
                    listed(gaps.iter().map(told))
                )
            }
            Self::RareValues(places) => format!(
                "{too_few} stand out in {}, by a rare value or a missing cell, and sums would give \
                 them away. Join rare categories with data.synonyms, or leave the column out with \
                 data.ignore_columns, {lower}",
                listed(places.iter().map(|&place| column(place)))
            ),
            Self::RareClass => format!(
                "a label has {too_few}, and sums would give them away. Check data.label_column \
                 and the labels' spelling, or join rare ones with data.synonyms, {lower}"
            ),
            Self::RareHeldOutClass => format!(
                "a held-out class has {too_few}, and sums would give them away. Change or remove \
                 data.test_share or data.test_path, {lower}"
            ),
        }
    }
}

/// Refuses the analysis if there is any objection. Each comes with the name of its file.
pub(super) fn refuse(
    all: impl IntoIterator<Item = (String, Option<Objection>)>,
    least: Option<usize>,
    column: &dyn Fn(usize) -> String,
) -> Result<()> {
    let mut causes: Vec<(Objection, Vec<String>)> = Vec::new();
    for (file, objection) in all {
        match causes
            .iter_mut()
            .find(|(known, _)| Some(known) == objection.as_ref())
        {
            Some((_, files)) => files.push(file),
            None => causes.extend(objection.map(|it| (it, vec![file]))),
        }
    }
    let mut faults = Faults::default();
    for (objection, files) in causes {
        faults.add(format!(
            "{}: {}",
            listed(files),
            objection.explain(least.unwrap_or(0), column)
        ));
    }
    faults.refuse()
}

/// A site that left at once might seem lost to one that is yet to reach the same `verdict`, and that
/// one would wait for it.
pub(super) fn let_all_hear(verdict: Result<()>, team: Option<&mut Team>) -> Result<()> {
    if let Some(team) = team.filter(|team| verdict.is_err() && team.is_site()) {
        let _ = team.barrier();
    }
    verdict
}
