//! What became of a data set's rows and columns, for the summary and the report.

use serde::{Deserialize, Serialize};

use super::column_type::ColumnType;
use super::encoding::{Encoding, Heading};
use super::files::{Feature, FileSummary};
use super::left_out::RowsLeftOut;
use crate::data::Target;
use crate::io::text::{listed, quoted_list};

/// Its fields are keys of `summary.json`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Account {
    /// In words.
    pub outcome: String,
    pub rows_used: usize,
    /// Those in each class. Of two, the negative one is first.
    pub rows_by_class: Vec<(String, usize)>,
    pub rows_left_out: usize,
    pub rows_left_out_by_reason: Vec<RowsLeftOut>,
    pub columns_left_out: Vec<ColumnLeftOut>,
    /// Each column's count of missing cells in the rows that are used.
    pub cells_filled: Vec<(String, usize)>,
    pub warnings: Vec<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ColumnLeftOut {
    pub column: String,
    pub reason: String,
}

/// Those of the `files`, of which `all` are the columns that they share.
pub(super) fn columns_left_out(files: &[FileSummary], all: &[Feature]) -> Vec<ColumnLeftOut> {
    let unshared = files.iter().flat_map(|file| &file.unshared);
    let by_type = all.iter().chain(unshared).filter_map(|feature| {
        let reason = match feature.kind() {
            ColumnType::Text => "free text or near-unique codes",
            ColumnType::Dates => "dates or times",
            ColumnType::Empty => "empty",
            _ => return None,
        };
        Some((&feature.heading, reason))
    });
    let counters = files.iter().flat_map(|file| &file.row_numbers);
    let ignored = files.iter().flat_map(|file| &file.ignored);
    let others = (counters.map(|it| (it, "row numbers")))
        .chain(ignored.map(|it| (it, "named in data.ignore_columns")));
    let mut seen = foldhash::HashSet::default();
    let named = by_type
        .chain(others)
        .map(|(heading, reason)| (heading.plain_name(), reason));
    let left_out = |(column, reason): (String, &str)| ColumnLeftOut {
        column,
        reason: reason.to_owned(),
    };
    named
        .filter(|it| seen.insert(it.clone()))
        .map(left_out)
        .collect()
}

impl Account {
    /// Its counts of the rows that are used are left to the model. `kept` are the used columns.
    pub(super) fn of(
        encoding: &Encoding,
        files: &[FileSummary],
        kept: &[Feature],
        columns_left_out: Vec<ColumnLeftOut>,
    ) -> Self {
        let label = encoding.columns().and_then(|it| it.label.as_ref());
        let label = label.map_or("the label".to_owned(), Heading::name);
        let classes = &encoding.classes;
        let filled = encoding
            .used()
            .zip(kept)
            .map(|(column, it)| (column.heading.plain_name(), it.profile.missing));
        Self {
            outcome: match encoding.target {
                Target::TwoClasses => format!(
                    "{label}: an event is {}, and no event is {}",
                    quoted_list(&classes.positive),
                    quoted_list(&classes.negative)
                ),
                Target::Classes => format!("{label}: one of {}", listed(&encoding.many_classes)),
                Target::Numbers => format!("{label}: a number"),
            },
            rows_left_out_by_reason: files.iter().flat_map(|it| it.left_out.clone()).collect(),
            columns_left_out,
            cells_filled: filled.filter(|(_, count)| *count > 0).collect(),
            ..Self::default()
        }
    }
}
