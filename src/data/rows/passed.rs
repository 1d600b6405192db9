//! The rows that a pass over a file has left out.

use crate::io::notes::{Faults, Notes};

/// The most rows of one kind whose numbers are kept.
const LISTED: usize = 1000;

/// Some rows of a file, with the numbers of the first ones.
#[derive(Clone, Default)]
pub(in crate::data) struct RowList {
    pub count: usize,
    numbers: Vec<usize>,
}

impl RowList {
    pub fn add(&mut self, number: usize) {
        self.count += 1;
        self.numbers
            .extend((self.count <= LISTED).then_some(number));
    }

    pub fn first(&self) -> Option<usize> {
        self.numbers.first().copied()
    }

    /// As in "3, 7–9 and 20 more".
    pub fn spelled(&self) -> String {
        let span = |run: &[usize]| match run {
            [first, .., last] => format!("{first}–{last}"),
            _ => run[0].to_string(),
        };
        let spans = Vec::from_iter(self.numbers.chunk_by(|a, b| a + 1 == *b).map(span)).join(", ");
        match self.count - self.numbers.len() {
            0 => spans,
            more => format!("{spans} and {more} more"),
        }
    }
}

/// What a pass over a file met besides sound rows.
#[derive(Default)]
pub(in crate::data) struct Skipped {
    pub comments: RowList,
    pub repeats: RowList,
    pub remarks: RowList,
    /// The rows with cells to the right of the table, which were read without them.
    pub strays: RowList,
    pub faults: Faults,
    /// What the pass had to guess.
    pub notes: Notes,
}
