//! What the cells of a table show of the way in which its numbers are written.

use std::ops::ControlFlow;

use foldhash::HashSet;

use super::dialect::{Dialect, Line};
use super::number::Written;
use super::spelling::Spelling;
use super::value::Value;
use crate::data::labels::bare;
use crate::data::settings::Mark;
use crate::error::Result;
use crate::io::records::Records;

/// So much is looked at, and then only as much more as it takes to find the decimal mark.
const ROWS: usize = 1000;
const CELLS: usize = 1 << 18;

/// A cell, and the number of its line or row.
pub(super) type Example = (usize, String);

#[derive(Clone, Default)]
pub(super) struct ColumnEvidence {
    /// The first cells that are numbers only under a decimal point, and only under a comma.
    shown: [Option<Box<Example>>; 2],
    /// The first cells such as `1.656`, and such as `1,656`.
    pub ambiguous: [Option<Box<Example>>; 2],
    /// The currency or percent sign of its first number other than 0.
    pub unit: Option<Option<&'static str>>,
    pub numbers: usize,
    pub words: usize,
    /// The checksums of the different words.
    pub different: HashSet<u32>,
    /// What follows the number in each word so far, as in `3.5 mg`. It is empty once one differs.
    pub suffix: Option<Box<str>>,
}

/// The one mark that some of the `columns` show, with the first cell that does.
pub(super) fn only_mark(columns: &[ColumnEvidence]) -> Option<(Mark, &Example)> {
    let first = |mark: Mark| {
        let examples = columns
            .iter()
            .flat_map(|it| it.shown[mark as usize].as_deref());
        examples.min_by_key(|(number, _)| number)
    };
    match (first(Mark::Point), first(Mark::Comma)) {
        (Some(example), None) => Some((Mark::Point, example)),
        (None, Some(example)) => Some((Mark::Comma, example)),
        _ => None,
    }
}

pub(super) fn gather(records: &Records, dialect: &Dialect) -> Result<Vec<ColumnEvidence>> {
    let mut columns = vec![ColumnEvidence::default(); dialect.width];
    let (mut rows, mut has_mark) = (0, false);
    let may_group = records.may_group_by_points();
    // A schema has few numbers as text, so its first rows must show that more are worth reading.
    let mut needs_mark = may_group && (records.delimiter.is_some() || records.is_grid);
    let mut wants = |number| number >= dialect.heading.first;
    (records.each)(&mut wants, &mut |number, record| {
        if let Line::Data(cells) = dialect.classify(record) {
            let is_early = rows < ROWS && rows * dialect.width < CELLS;
            for (column, evidence) in columns.iter_mut().enumerate() {
                let cell = bare(cells.get(column));
                let is_stored = cells.is_stored(column);
                if is_early || !is_stored && cell.contains(['.', ',']) {
                    evidence.add((number, cell), is_stored, &dialect.spellings[column]);
                    has_mark |= evidence.shown.iter().any(Option::is_some);
                    let [point, comma] = evidence.ambiguous.each_ref().map(Option::is_some);
                    needs_mark |= comma || point && may_group;
                }
            }
            rows += 1;
            if !is_early && (has_mark || !needs_mark) {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(columns)
}

impl ColumnEvidence {
    /// The unit that all cells end in, unless they are so few that they may be categories. Rows that
    /// are not for training `need_no_proof`, since it is known which columns are numbers.
    pub fn common_suffix(&self, need_no_proof: bool) -> Option<Box<str>> {
        let (different, has_decimals) =
            (self.different.len(), self.shown.iter().any(Option::is_some));
        let are_many =
            different > 10 && 2 * different > self.words || different > 32 && has_decimals;
        (self.suffix.clone()).filter(|it| !it.is_empty() && (are_many || need_no_proof))
    }

    /// Gives the number in a word that has one before the column's suffix.
    fn add_word(&mut self, word: &str) -> Option<Written> {
        self.words += 1;
        if self.different.len() < ROWS {
            self.different.insert(crc32fast::hash(word.as_bytes()));
        }
        let (start, end) = word.rsplit_once(' ').unwrap_or_default();
        let written = Written::of(start).filter(|_| !end.starts_with(char::is_numeric));
        let suffix = self.suffix.get_or_insert_with(|| end.into());
        if written.is_none() || **suffix != *end {
            *suffix = Box::default();
        }
        written.filter(|_| !suffix.is_empty())
    }

    fn add(&mut self, (number, cell): (usize, &str), is_stored: bool, spelling: &Spelling) {
        let written = match (spelling.value(cell), Written::of(cell)) {
            (Value::Missing, _) => return,
            (_, Some(written)) => {
                self.numbers += 1;
                written
            }
            (Value::Number(_), None) => return,
            (Value::Word(word), None) => match self.add_word(word) {
                Some(written) => written,
                None => return,
            },
        };
        if written.value(Mark::Point) != 0.0 {
            self.unit.get_or_insert(written.unit);
        }
        let example = match written.shows() {
            // A stored number tells nothing of how its neighbours were typed.
            _ if is_stored => return,
            Some(mark) => &mut self.shown[mark as usize],
            None if written.is_ambiguous() => &mut self.ambiguous[usize::from(cell.contains(','))],
            None => return,
        };
        example.get_or_insert_with(|| Box::new((number, cell.to_owned())));
    }
}
