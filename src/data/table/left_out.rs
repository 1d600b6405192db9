//! The rows of a file that are not used, by the reason.

use serde::{Deserialize, Serialize};

use super::encoding::Heading;
use super::source::{Body, Source};
use crate::data::rows::RowList;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct RowsLeftOut {
    pub file: String,
    pub reason: String,
    pub rows: usize,
    /// Their lines or rows in the file, unless they were drawn by lot or are another site's.
    pub lines: String,
    /// The count of those with a missing cell in each column, if that is the reason.
    pub columns: Vec<(String, usize)>,
}

impl RowsLeftOut {
    pub fn new(file: String, reason: &str, rows: usize) -> Self {
        Self {
            file,
            reason: reason.to_owned(),
            rows,
            ..Self::default()
        }
    }
}

impl Source<'_> {
    pub fn rows_left_out(&self) -> Vec<RowsLeftOut> {
        let counted =
            |reason, rows| RowsLeftOut::new(self.path.display().to_string(), reason, rows);
        let of = |reason, rows: &RowList| RowsLeftOut {
            lines: rows.spelled(),
            ..counted(reason, rows.count)
        };
        let scan = &self.scan;
        let mut incomplete = of("a missing cell", &scan.incomplete);
        if let Body::Columns(rows, _) = &self.body {
            let name = |&(place, count): &(usize, usize)| {
                (
                    Heading::at(rows, scan.columns[place].column).plain_name(),
                    count,
                )
            };
            incomplete.columns = scan.gaps.iter().map(name).collect();
        }
        let mut all = vec![
            of(
                "a comment, which starts with # or %",
                &scan.skipped.comments,
            ),
            of("a note, with no numbers", &scan.skipped.remarks),
            of("a total or a mean of other rows", &scan.totals),
            of("a missing label", &scan.unlabelled),
            counted("held out by data.test_share", scan.held_out),
            incomplete,
            counted("beyond data.limit", scan.numbers.len() - self.kept.len()),
        ];
        all.retain(|it| it.rows > 0);
        all
    }
}
