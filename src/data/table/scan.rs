//! The pass over a file that finds its rows and labels, its columns' statistics, and its faults.

use super::Table;
use super::classes::polarity;
use super::column_map::ColumnMap;
use super::indexed::Indexed;
use super::statistics::ColumnStatistics;
use super::totals::Totals;
use crate::data::MAX_SAMPLES;
use crate::data::labels::Labels;
use crate::data::rows::{Row, RowList, RowSource, Skipped, Value};
use crate::data::settings::Target;
use crate::error::{Error, InFile, Result};
use crate::io::memory;
use crate::io::text::cells;

/// The features that are added between two looks at the free memory.
const ENTRIES_BETWEEN_LOOKS: usize = 1 << 22;

/// Which rows a scan keeps.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Keep {
    #[default]
    All,
    Labelled,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Plan {
    pub keep: Keep,
    /// `data.min_count`.
    pub least: Option<usize>,
    /// The shards that all rows make, if this process takes one of them.
    pub shards: Option<usize>,
    /// Whether the columns' roles are known.
    pub is_trained: bool,
    pub target: Target,
}

/// Rows of [`Packed`](super::statistics::Packed) cells.
pub(super) struct PackedRows {
    pub cells: Vec<f64>,
    pub width: usize,
}

#[derive(Default)]
pub(super) struct Scan {
    pub plan: Plan,
    /// For each row that is kept: its label, or "", the number of its line or row, and about how
    /// many of its features are not zero.
    pub labels: Labels,
    /// Labels that are numbers stand here instead, with NaN for none.
    pub outcomes: Vec<f64>,
    pub numbers: Vec<usize>,
    pub lengths: Vec<u32>,
    entries: usize,
    /// One for each feature of a file with columns.
    pub columns: Vec<ColumnStatistics>,
    /// The cells of a file that is one shard, which save a second pass.
    pub packed: Option<PackedRows>,
    /// The lowest and highest index of an indexed file.
    pub indices: Option<[u32; 2]>,
    pub unlabelled: RowList,
    /// Whether a missing label is spelled `None`.
    has_none: bool,
    pub incomplete: RowList,
    /// The places of the columns that those rows lack, each with its count of missing cells.
    pub gaps: Vec<(usize, usize)>,
    pub totals: RowList,
    /// The count of the rows that it has not [retained](Self::retain).
    pub held_out: usize,
    pub skipped: Skipped,
}

impl Scan {
    pub fn of_indexed(file: &Indexed, plan: Plan) -> Result<Self> {
        let mut scan = Self {
            plan: Plan {
                shards: None,
                ..plan
            },
            ..Self::default()
        };
        scan.skipped.faults = file.each(None, |number, label, entries| {
            if let (Some(&(first, _)), Some(&(last, _))) = (entries.first(), entries.last()) {
                let [lowest, highest] = scan.indices.unwrap_or([first, last]);
                scan.indices = Some([lowest.min(first), highest.max(last)]);
            }
            let length = entries.iter().filter(|&&(_, value)| value != 0.0).count();
            let kept = scan
                .keep(number, length)
                .and(scan.push_label(Value::Word(label)));
            kept.map_err(|problem| Error::input(problem).within(file.place(number)))
        })?;
        Ok(scan)
    }

    pub fn of_columns(rows: &mut RowSource, map: &ColumnMap, plan: Plan) -> Result<Self> {
        require_room(rows, map, plan).in_file(&rows.path)?;
        let scan = Self::of_all_rows(rows, map, plan)?;
        // Among words that are no answers, `None` is a class like any other.
        let is_answer = |label: &String| cells::number(label).is_ok() || polarity(label).is_some();
        match map.label {
            Some(label)
                if scan.has_none
                    && plan.target != Target::Numbers
                    && !scan.labels.classes.iter().any(is_answer) =>
            {
                drop(scan);
                rows.keep_none(label);
                Self::of_all_rows(rows, map, plan)
            }
            _ => Ok(scan),
        }
    }

    fn new(columns: impl Iterator<Item = (usize, bool)>, plan: Plan) -> Self {
        let statistics =
            |(slot, (column, is_coded))| ColumnStatistics::new(column, slot, is_coded, plan.least);
        let columns = Vec::from_iter(columns.enumerate().map(statistics));
        let packed = (plan.shards == Some(1)).then(|| PackedRows {
            cells: Vec::new(),
            width: columns.len(),
        });
        Self {
            plan,
            columns,
            packed,
            ..Self::default()
        }
    }

    /// An empty scan of the same columns.
    fn like(&self) -> Self {
        let columns = self.columns.iter().map(|it| (it.column, it.is_coded));
        Self::new(columns, self.plan)
    }

    /// Statistics that pack the same columns, for another pass.
    pub fn fresh_columns(&self) -> Vec<ColumnStatistics> {
        self.like().columns
    }

    fn of_all_rows(rows: &RowSource, map: &ColumnMap, plan: Plan) -> Result<Self> {
        let columns = map.features.iter().map(|at| (*at, map.coded.contains(at)));
        let mut scan = Self::new(columns, plan);
        let mut totals = Totals::new(map.label, map.features.len());
        scan.skipped = rows.each(None, |row, reject| {
            if totals.has(row, rows, &scan.columns) {
                scan.totals.add(row.number);
                return Ok(());
            }
            let label = match (&rows.labels, map.label) {
                (Some(labels), _) => Value::Word(labels.name(row.number - 1)),
                (None, Some(column)) => row.value(column),
                (None, None) => Value::Missing,
            };
            scan.has_none |= label == Value::Missing && map.label.is_some_and(|it| row.is_none(it));
            if plan.keep != Keep::All && label == Value::Missing {
                scan.unlabelled.add(row.number);
                return Ok(());
            }
            if let (Value::Word(word), Some(column)) = (label, map.label)
                && (plan.target, plan.keep) == (Target::Numbers, Keep::Labelled)
            {
                let fix = "the squared loss needs one; check data.label_column and problem.loss";
                let problem = rows.spelling(column).why_not_a_number(word, fix);
                reject(format!("the label {problem}"));
                return Ok(());
            }
            totals.add_label(label);
            let refusal = |problem| Error::input(problem).within(rows.place(row.number));
            scan.add(row).map_err(refusal)?;
            scan.push_label(label)
                .map_err(|problem| refusal(format!("{problem}, so check data.label_column")))
        })?;
        Ok(scan)
    }

    #[inline(always)]
    fn push_label(&mut self, label: Value) -> Result<(), String> {
        if self.plan.target != Target::Numbers {
            return self.labels.push(&label.name().unwrap_or_default());
        }
        self.outcomes.push(match label {
            Value::Number(number) => number,
            Value::Word(word) => word.parse().unwrap_or(f64::NAN),
            Value::Missing => f64::NAN,
        });
        self.labels.push("")
    }

    pub fn label(&self, row: usize) -> Value<'_> {
        match self.outcomes.get(row) {
            Some(number) if number.is_nan() => Value::Missing,
            Some(&number) => Value::Number(number),
            None => Value::Word(self.labels.name(row)),
        }
    }

    /// Forgets all but some ascending `rows`. The columns are then due to be [scanned](Self::repeat)
    /// again.
    pub fn retain(&mut self, rows: &[usize]) -> Result<(), String> {
        let mut scan = Self::new(std::iter::empty(), self.plan);
        for &row in rows {
            scan.push_label(self.label(row))?;
        }
        self.held_out = self.numbers.len() - rows.len();
        (self.labels, self.outcomes) = (scan.labels, scan.outcomes);
        self.numbers = rows.iter().map(|&row| self.numbers[row]).collect();
        self.lengths = rows.iter().map(|&row| self.lengths[row]).collect();
        Ok(())
    }

    /// Scans its rows again, as its columns are spelled now. It `drops` those with a missing cell.
    pub fn repeat(&mut self, rows: &RowSource, drops: bool) -> Result<()> {
        self.packed = None;
        let (mut scan, mut place, mut gaps) = (self.like(), 0, vec![0; self.columns.len()]);
        rows.each(Some(&self.numbers), |row, _| {
            let mut is_complete = true;
            for (column, count) in self.columns.iter().zip(&mut gaps) {
                if drops && column.missing.count > 0 && row.value(column.column) == Value::Missing {
                    (is_complete, *count) = (false, *count + 1);
                }
            }
            place += 1;
            if !is_complete {
                scan.incomplete.add(row.number);
                return Ok(());
            }
            let added = scan.add(row).and(scan.push_label(self.label(place - 1)));
            added.in_file(&rows.path)
        })?;
        let earlier = std::mem::take(self);
        *self = Self {
            unlabelled: earlier.unlabelled,
            totals: earlier.totals,
            held_out: earlier.held_out,
            skipped: earlier.skipped,
            gaps: gaps
                .into_iter()
                .enumerate()
                .filter(|(_, count)| *count > 0)
                .collect(),
            ..scan
        };
        Ok(())
    }

    #[inline(always)]
    fn add(&mut self, row: Row) -> Result<(), String> {
        // Cells that are mostly zeros would take much more memory than the shard.
        let is_full = |rows: &mut PackedRows| {
            rows.cells.len() > 2 * self.entries + ENTRIES_BETWEEN_LOOKS
                || memory::reserve(&mut rows.cells, rows.width).is_err()
        };
        self.packed.take_if(is_full);
        let mut length = 0;
        let cells = self.columns.iter_mut().map(|column| {
            let cell = column.add(row).0;
            length += usize::from(cell != 0.0);
            cell
        });
        match &mut self.packed {
            Some(rows) => rows.cells.extend(cells),
            None => cells.for_each(drop),
        }
        self.keep(row.number, length)
    }

    #[inline(always)]
    fn keep(&mut self, number: usize, length: usize) -> Result<(), String> {
        require_rows(self.numbers.len() + 1)?;
        memory::reserve(&mut self.numbers, 1).map_err(|problem| {
            format!("the list of rows {problem}; split the file with {{rank}}")
        })?;
        self.numbers.push(number);
        self.lengths.push(length as u32);
        let looks = self.entries / ENTRIES_BETWEEN_LOOKS;
        self.entries += length;
        match self.plan.shards {
            Some(shards)
                if self.packed.is_none() && self.entries / ENTRIES_BETWEEN_LOOKS > looks =>
            {
                let bytes = Table::bytes(self.numbers.len(), self.entries);
                memory::require(bytes / shards).map_err(too_large)
            }
            _ => Ok(()),
        }
    }
}

/// Completes the `problem` that [`memory::require`] has with a shard.
pub(super) fn too_large(problem: String) -> String {
    format!("this node's shard {problem}; use more nodes, or set data.limit")
}

#[inline(always)]
fn require_rows(rows: usize) -> Result<(), String> {
    match rows > MAX_SAMPLES {
        true => Err(format!(
            "the limit is {MAX_SAMPLES} rows in a file; split it with {{rank}}"
        )),
        false => Ok(()),
    }
}

/// Refuses at once a file that declares more than would fit.
fn require_room(rows: &RowSource, map: &ColumnMap, plan: Plan) -> Result<(), String> {
    let declared = &rows.declared;
    require_rows(declared.rows)?;
    let non_zero = map
        .features
        .iter()
        .flat_map(|&at| declared.non_zero.get(at));
    let entries = non_zero.map(|&count| count.min(declared.rows)).sum();
    let bytes = plan
        .shards
        .map(|it| Table::bytes(declared.rows, entries) / it);
    memory::require(bytes.unwrap_or(0)).map_err(too_large)
}
