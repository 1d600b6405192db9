//! Applies an encoding to the packed rows of one file.

use super::categories::Finder;
use super::encoding::{Column, Columns, Role};
use super::scan::PackedRows;
use super::statistics::{ColumnStatistics, Packed};
use crate::data::rows::answer;
use crate::io::memory;

/// Rows in compressed sparse form.
pub(super) struct Encoded {
    pub starts: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
    /// Whether each row had all its cells.
    pub are_whole: Vec<bool>,
}

impl Encoded {
    pub fn with_room(rows: usize, entries: usize) -> Self {
        let mut starts = memory::long_list(rows + 1);
        starts.push(0);
        Self {
            starts,
            columns: memory::long_list(entries),
            values: memory::long_list(entries),
            are_whole: Vec::with_capacity(rows),
        }
    }

    pub fn push(&mut self, entries: impl Iterator<Item = (u32, f64)>, is_whole: bool) {
        for (feature, value) in entries {
            self.columns.push(feature);
            self.values.push(value);
        }
        self.starts.push(self.columns.len());
        self.are_whole.push(is_whole);
    }
}

pub(super) struct Encoder<'a> {
    parts: Vec<Part<'a>>,
    /// The last row's features and values.
    features: Vec<u32>,
    values: Vec<f64>,
}

struct Part<'a> {
    first_feature: u32,
    mean: f64,
    categories: Option<Finder<'a>>,
    /// The feature and the value for each [code](Packed::code) that has been met.
    by_code: Vec<(u32, f64)>,
}

impl Part<'_> {
    #[cold]
    fn learn(&mut self, column: &ColumnStatistics) {
        for (word, _) in &column.words[self.by_code.len() - 1..] {
            let (offset, value) = match &self.categories {
                Some(finder) => finder.place(word).map_or((0, 0.0), |at| (at as u32, 1.0)),
                None => (0, answer(word).unwrap_or(self.mean)),
            };
            self.by_code.push((self.first_feature + offset, value));
        }
    }
}

impl<'a> Encoder<'a> {
    pub fn new(columns: &'a Columns) -> Self {
        let mut next_feature = 0;
        let part = |Column { role, .. }: &'a Column| {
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
                by_code: vec![(first_feature, mean)],
            }
        };
        let parts = Vec::from_iter(columns.used().map(part));
        Self {
            features: vec![0; parts.len()],
            values: vec![0.0; parts.len()],
            parts,
        }
    }

    /// Returns the count of the row's non-zero features, and whether it has all its `cells`. The
    /// `columns` are the used ones, and have packed those.
    #[inline(always)]
    fn encode(&mut self, cells: &[f64], columns: &[ColumnStatistics]) -> (usize, bool) {
        let (mut count, mut is_whole) = (0, true);
        for (part, column) in self.parts.iter_mut().zip(columns) {
            let cell = Packed(cells[column.slot]);
            let (feature, value) = cell.code().map_or((part.first_feature, cell.0), |code| {
                if code >= part.by_code.len() {
                    part.learn(column);
                }
                is_whole &= code > 0;
                part.by_code[code]
            });
            // Zeros are written and then overwritten, since a branch on them is hard to predict.
            (self.features[count], self.values[count]) = (feature, value);
            count += usize::from(value != 0.0);
        }
        (count, is_whole)
    }

    pub fn append(&mut self, cells: &[f64], columns: &[ColumnStatistics], rows: &mut Encoded) {
        let (count, is_whole) = self.encode(cells, columns);
        let entries = self
            .features
            .iter()
            .copied()
            .zip(self.values.iter().copied());
        rows.push(entries.take(count), is_whole);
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
            let (count, is_whole) = self.encode(&cells[row * width..][..width], columns);
            let start = encoded.columns.len();
            cells[start..start + count].copy_from_slice(&self.values[..count]);
            encoded.columns.extend_from_slice(&self.features[..count]);
            encoded.starts.push(start + count);
            encoded.are_whole.push(is_whole);
        }
        cells.truncate(encoded.columns.len());
        cells.shrink_to_fit();
        encoded.values = cells;
        encoded
    }
}
