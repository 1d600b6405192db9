//! Splits a line of a table into cells, and reads the numbers in them.

use std::borrow::Cow;

use super::quoted;
use super::split::{Cells, Quoting};

/// What stands between the cells of a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Delimiter {
    Byte(u8),
    Spaces,
}

impl Delimiter {
    /// The delimiter of a typical row. The comma comes last, as it may be a decimal mark.
    pub fn of(row: &str) -> Self {
        let unquoted: String = row.trim().split('"').step_by(2).collect();
        let mut marks = b";\t|,".iter();
        let found = marks.find(|mark| unquoted.as_bytes().contains(mark));
        found.map_or(Self::Spaces, |&byte| Self::Byte(byte))
    }

    /// The cells of `row`, without their quotes and the spaces around them.
    pub fn split(self, row: &str) -> Vec<Cow<'_, str>> {
        match (self, row.contains('"')) {
            (Self::Spaces, false) => row.split_whitespace().map(Cow::from).collect(),
            (Self::Byte(byte), false) => {
                let cells = row.split(char::from(byte));
                cells.map(|cell| cell.trim().into()).collect()
            }
            (_, true) => {
                let mut cells = Cells::default();
                cells.split(row, self.byte(), Quoting::Csv);
                let is_kept = |cell: &&str| self != Self::Spaces || !cell.is_empty();
                Vec::from_iter(
                    cells
                        .iter()
                        .filter(is_kept)
                        .map(|cell| cell.to_owned().into()),
                )
            }
        }
    }

    /// What a message calls several of them.
    pub fn plural(self) -> &'static str {
        match self {
            Self::Byte(b';') => "semicolons",
            Self::Byte(b'\t') => "tabs",
            Self::Byte(b'|') => "bars",
            Self::Byte(_) => "commas",
            Self::Spaces => "spaces",
        }
    }

    pub fn byte(self) -> Option<u8> {
        match self {
            Self::Byte(byte) => Some(byte),
            Self::Spaces => None,
        }
    }

    /// The finite number in `cell`. A decimal comma is read where it can mean nothing else.
    pub fn number(self, cell: &str) -> Result<f64, String> {
        let Some((whole, fraction)) = cell.split_once(',') else {
            return number(cell);
        };
        let digits = whole.trim_start_matches(['-', '+', '−']);
        let may_group = fraction.len() == 3 && digits.len() <= 3 && !digits.starts_with('0');
        match number(&format!("{whole}.{fraction}")) {
            Ok(_) if may_group && self != Self::Byte(b';') => Err(format!(
                "the comma in {} may mark decimals or thousands; write plain numbers with a \
                 decimal point",
                quoted(cell)
            )),
            Ok(value) => Ok(value),
            Err(_) => number(cell),
        }
    }
}

/// Whether a line holds no data: blank, an empty spreadsheet row, a rule of dashes, a comment or
/// Excel's `sep=`.
pub(crate) fn is_filler(line: &str) -> bool {
    if let [b'.'..=b'9', ..] | [b'-', b'.'..=b'9', ..] = line.as_bytes() {
        return false;
    }
    if line.bytes().all(|it| b"-=+|:,; \t".contains(&it)) && line.contains("---") {
        return true;
    }
    let content = line.trim_start_matches(|character: char| {
        character.is_whitespace() || ",;\"".contains(character)
    });
    content.is_empty() || (content.starts_with("sep=") && content.len() <= 6) || is_comment(line)
}

/// The lines that hold data, each with its number from 1.
pub(crate) fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    (1..).zip(text.lines()).filter(|(_, line)| !is_filler(line))
}

pub(crate) fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    // A spreadsheet's error in the first cell does not make its row a comment.
    let errors = [
        "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!",
    ];
    let is_error = || errors.iter().any(|error| line.starts_with(error));
    (line.starts_with(['#', '%']) && !is_error()) || line.starts_with("\"# ")
}

/// The finite number that `text` spells, with a decimal point.
pub(crate) fn number(text: &str) -> Result<f64, String> {
    let parsed = text.parse::<f64>();
    match parsed.or_else(|_| text.replace('−', "-").parse()) {
        Ok(value) if value.is_finite() => Ok(value),
        Ok(_) => Err(format!("{} is not a finite number", quoted(text))),
        Err(_) => Err(format!("{} is not a number", quoted(text))),
    }
}
