//! The filled cells of one sheet.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::rc::Rc;

use calamine::{Data, DataRef, Dimensions};
use foldhash::HashMap;

use crate::error::Result;
use crate::io::memory;
use crate::io::records::{Record, UNCOMPUTED, Visit, Wants};
use crate::io::text::Cells;

/// The rows in which titles are looked for.
const TOP_ROWS: usize = 30;

#[derive(Default)]
pub(super) struct Grid {
    /// Row by row, once sorted.
    cells: Vec<Cell>,
    texts: Vec<Rc<str>>,
    by_text: HashMap<Rc<str>, u32>,
    /// The first column with a cell.
    left: u32,
}

#[derive(Clone, Copy)]
struct Cell {
    /// The row and the column, from 0.
    place: (u32, u32),
    value: Value,
}

#[derive(Clone, Copy, PartialEq)]
enum Value {
    Number(f64),
    /// The result of a formula.
    Computed(f64),
    Text(u32),
}

fn too_large(problem: String) -> String {
    format!("its sheet {problem}")
}

impl Grid {
    pub fn add(
        &mut self,
        place: (u32, u32),
        value: &DataRef,
        is_formula: bool,
    ) -> Result<(), String> {
        let value = match value {
            DataRef::Empty if is_formula => self.text(UNCOMPUTED),
            DataRef::Empty => return Ok(()),
            DataRef::Float(number) if is_formula => Value::Computed(*number),
            DataRef::Float(number) => Value::Number(*number),
            DataRef::SharedString(text) => self.text(text),
            // Its own text would be a count of days, and pass for a measurement.
            DataRef::DateTime(time) if time.is_datetime() => {
                let (year, month, day, hour, minute, ..) = time.to_ymd_hms_milli();
                self.text(&format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}"))
            }
            _ => self.text(&Data::from(value.clone()).to_string()),
        };
        memory::reserve(&mut self.cells, 1).map_err(too_large)?;
        self.cells.push(Cell { place, value });
        Ok(())
    }

    fn text(&mut self, text: &str) -> Value {
        let text = Cells::shortened(text);
        Value::Text(self.by_text.get(text).copied().unwrap_or_else(|| {
            let (number, text) = (self.texts.len() as u32, Rc::<str>::from(text));
            self.by_text.insert(text.clone(), number);
            self.texts.push(text);
            number
        }))
    }

    pub fn sort(&mut self) {
        self.cells.sort_by_key(|cell| cell.place);
        self.cells.dedup_by_key(|cell| cell.place);
        let columns = self.cells.iter().map(|cell| cell.place.1);
        self.left = columns.min().unwrap_or(0);
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    fn rows(&self) -> impl Iterator<Item = &[Cell]> {
        self.cells.chunk_by(|a, b| a.place.0 == b.place.0)
    }

    /// A description has few numbers, and each of its few rows begins with a word of its own.
    pub fn has_table(&self) -> bool {
        let is_number = |cell: &Cell| !matches!(cell.value, Value::Text(_));
        let wide = || self.rows().filter(|row| row.len() > 1);
        let with_numbers = wide().filter(|row| row.iter().any(is_number)).count();
        let mut firsts = Vec::from_iter(wide().filter_map(|row| match row[0].value {
            Value::Text(number) => Some(number),
            _ => None,
        }));
        let all = firsts.len();
        firsts.sort_unstable();
        firsts.dedup();
        2 * with_numbers > self.rows().count() || 2 * firsts.len() < all || all > 200
    }

    /// Whether one of the first rows `is_wanted`.
    pub fn has_row(&self, is_wanted: &dyn Fn(&Cells) -> bool) -> bool {
        let mut cells = Cells::default();
        self.rows().take(TOP_ROWS).any(|row| {
            cells.clear();
            row.iter().for_each(|cell| self.spell(cell, &mut cells));
            is_wanted(&cells)
        })
    }

    /// Some writers store 0 for each formula that they have not computed.
    pub fn doubt_formulas(&mut self) {
        let is_computed = |cell: &Cell| matches!(cell.value, Value::Computed(it) if it != 0.0);
        if !self.cells.iter().any(is_computed) {
            let (zero, word) = (Value::Computed(0.0), self.text(UNCOMPUTED));
            let zeros = self.cells.iter_mut().filter(|cell| cell.value == zero);
            zeros.for_each(|cell| cell.value = word);
        }
    }

    /// Gives the value of a `merged` range to each of its rows that has other cells, and counts
    /// those.
    pub fn fill_down(&mut self, merged: &[Dimensions]) -> Result<usize, String> {
        let rows = Vec::from_iter(self.rows().map(|row| row[0].place.0));
        let (before, mut more) = (self.cells.len(), Vec::new());
        for Dimensions { start, end } in merged {
            if let Ok(found) = self.cells.binary_search_by_key(start, |cell| cell.place) {
                let below = &rows[rows.partition_point(|&row| row <= start.0)..];
                for &row in below.iter().take_while(|&&row| row <= end.0) {
                    let (place, value) = ((row, start.1), self.cells[found].value);
                    memory::reserve(&mut more, 1).map_err(too_large)?;
                    more.push(Cell { place, value });
                }
            }
        }
        if !more.is_empty() {
            self.cells.extend(more);
            self.sort();
        }
        Ok(self.cells.len() - before)
    }

    /// Drops what lies beyond an empty column, if that is very little, and gives its first row.
    pub fn trim(&mut self) -> Option<u32> {
        let mut counts = BTreeMap::<u32, usize>::new();
        (self.cells.iter()).for_each(|cell| *counts.entry(cell.place.1).or_default() += 1);
        let (fullest, mut beyond) = (*counts.values().max()?, self.cells.len());
        let (last, _) = counts.iter().find(|&(column, count)| {
            beyond -= count;
            !counts.contains_key(&column.saturating_add(1)) && beyond <= (fullest / 10).max(1)
        })?;
        let stray = self.cells.iter().find(|cell| cell.place.1 > *last)?.place;
        self.cells.retain(|cell| cell.place.1 <= *last);
        Some(stray.0 + 1)
    }

    fn spell(&self, cell: &Cell, cells: &mut Cells) {
        match cell.value {
            Value::Number(number) | Value::Computed(number) => cells.push_stored(number),
            Value::Text(number) => cells.push(&self.texts[number as usize]),
        }
    }

    pub fn each(&self, wants: Wants, visit: Visit) -> Result<()> {
        let columns = self.cells.iter().map(|cell| cell.place.1 - self.left);
        let (width, mut cells) = (columns.max().unwrap_or(0) as usize + 1, Cells::default());
        for row in self.rows() {
            let number = row[0].place.0 as usize + 1;
            if !wants(number) {
                continue;
            }
            cells.clear();
            for cell in row {
                (cells.len()..(cell.place.1 - self.left) as usize).for_each(|_| cells.push(""));
                self.spell(cell, &mut cells);
            }
            (cells.len()..width).for_each(|_| cells.push(""));
            if cells.used() > 0 && visit(number, Record::Row(&cells))? == ControlFlow::Break(()) {
                break;
            }
        }
        Ok(())
    }
}
