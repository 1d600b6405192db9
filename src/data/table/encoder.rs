//! Applies an encoding to the packed rows of one file.

use super::categories::Finder;
use super::encoding::{Column, Encoding, Role};
use super::scan::PackedRows;
use super::statistics::{ColumnStatistics, Packed};
use crate::data::rows::answer;
use crate::io::memory;

/// Rows in compressed sparse form.
pub(super) struct Encoded {
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
    /// In the order of the rows.
    pub flaws: Vec<Flaw>,
    /// Whether a cell was missing.
    pub has_gaps: bool,
}

/// A cell for which the model has no weight, so that its row can have no score.
#[derive(Clone, Copy)]
pub(super) struct Flaw {
    pub row: usize,
    /// The place of its column among the used ones.
    pub column: usize,
    /// Or else it has an unknown category.
    pub is_missing: bool,
}

impl Encoded {
    pub fn with_room(rows: usize, entries: usize) -> Self {
        let mut starts = memory::long_list(rows + 1);
        starts.push(0);
        Self {
            starts,
            columns: memory::long_list(entries),
            values: memory::long_list(entries),
            flaws: Vec::new(),
            has_gaps: false,
        }
    }

    pub fn push(&mut self, entries: impl Iterator<Item = (u32, f64)>) {
        for (feature, value) in entries {
            self.columns.push(feature);
            self.values.push(value);
        }
        self.starts.push(self.columns.len());
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }
}

pub(super) struct Encoder<'a> {
    parts: Vec<Part<'a>>,
    unfitted: &'a [usize],
    /// The last row's features and values.
    features: Vec<u32>,
    values: Vec<f64>,
}

struct Part<'a> {
    first_feature: u32,
    mean: f64,
    categories: Option<Finder<'a>>,
    /// The feature and the value for each [code](Packed::code) that has been met, unless it is a flaw.
    by_code: Vec<Option<(u32, f64)>>,
}

impl Part<'_> {
    #[cold]
    fn learn(&mut self, column: &ColumnStatistics, unfitted: &[usize]) {
        for (word, _) in &column.words[self.by_code.len() - 1..] {
            let entry = match &self.categories {
                Some(finder) => finder
                    .place(word)
                    .map(|at| (self.first_feature + at as u32, 1.0)),
                None => Some((self.first_feature, answer(word).unwrap_or(self.mean))),
            };
            (self.by_code).push(entry.filter(|it| !unfitted.contains(&(it.0 as usize))));
        }
    }
}

impl<'a> Encoder<'a> {
    /// Unless it `fills` missing cells, they are flaws.
    pub fn new(encoding: &'a Encoding, fills: bool) -> Self {
        let mut next_feature = 0;
        let part = |Column {
                        role, is_required, ..
                    }: &'a Column| {
            let first_feature = next_feature;
            next_feature += role.features() as u32;
            let (mean, categories) = match role {
                Role::Number { mean } | Role::YesNo { mean } => (*mean, None),
                Role::OneHot { categories } => (0.0, Some(Finder::new(categories))),
                Role::LeftOut => (0.0, None),
            };
            Part {
                first_feature,
                mean,
                categories,
                by_code: vec![(fills && !is_required).then_some((first_feature, mean))],
            }
        };
        let parts = Vec::from_iter(encoding.used().map(part));
        Self {
            features: vec![0; parts.len()],
            values: vec![0.0; parts.len()],
            unfitted: &encoding.unfitted,
            parts,
        }
    }

    /// Returns the count of non-zero features in the next of the `rows`, and notes there what it
    /// lacks. The `columns` are the used ones, and have packed its `cells`.
    #[inline(always)]
    fn encode(&mut self, cells: &[f64], columns: &[ColumnStatistics], rows: &mut Encoded) -> usize {
        let mut count = 0;
        for (place, (part, column)) in self.parts.iter_mut().zip(columns).enumerate() {
            let cell = Packed(cells[column.slot]);
            let (feature, value) = cell.code().map_or((part.first_feature, cell.0), |code| {
                if code >= part.by_code.len() {
                    part.learn(column, self.unfitted);
                }
                rows.has_gaps |= code == 0;
                part.by_code[code].unwrap_or_else(|| {
                    let (row, is_missing) = (rows.rows(), code == 0);
                    rows.flaws.push(Flaw {
                        row,
                        column: place,
                        is_missing,
                    });
                    (0, 0.0)
                })
            });
            // Zeros are written and then overwritten, since a branch on them is hard to predict.
            (self.features[count], self.values[count]) = (feature, value);
            count += usize::from(value != 0.0);
        }
        count
    }

    pub fn append(&mut self, cells: &[f64], columns: &[ColumnStatistics], rows: &mut Encoded) {
        let count = self.encode(cells, columns, rows);
        let entries = self
            .features
            .iter()
            .copied()
            .zip(self.values.iter().copied());
        rows.push(entries.take(count));
    }

    /// The values take the place of the cells, since no cell gives more than one.
    pub fn in_place(
        mut self,
        PackedRows { mut cells, width }: PackedRows,
        columns: &[ColumnStatistics],
        rows: usize,
        entries: usize,
    ) -> Encoded {
        let mut encoded = Encoded::with_room(rows, 0);
        encoded.columns = memory::long_list(entries);
        for row in 0..rows {
            let count = self.encode(&cells[row * width..][..width], columns, &mut encoded);
            let start = encoded.columns.len();
            cells[start..start + count].copy_from_slice(&self.values[..count]);
            encoded.columns.extend_from_slice(&self.features[..count]);
            encoded.starts.push(start + count);
        }
        cells.truncate(encoded.columns.len());
        cells.shrink_to_fit();
        encoded.values = cells;
        encoded
    }
}
