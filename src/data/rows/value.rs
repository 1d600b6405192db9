//! What a cell holds.

use std::borrow::Cow;

use crate::data::labels::{bare, spelled};
use crate::data::settings::{Name, Settings};
use crate::io::text::cells::{self, Delimiter};
use crate::io::text::{Cells, counted};

/// `of_text` looks here only after their first characters, so a new one must be added there too.
const MISSING: [&str; 12] = [
    "", "na", "n/a", "#n/a", "nan", "null", "none", "?", "<na>", "nat", "#null!", "\\n",
];

#[derive(Clone, Copy, PartialEq)]
pub(in crate::data) enum Value<'a> {
    Missing,
    /// It is finite.
    Number(f64),
    Word(&'a str),
}

#[derive(Clone, Copy)]
pub(in crate::data) struct Row<'a> {
    /// Of its line, or of its row in a file that is not text.
    pub number: usize,
    content: Content<'a>,
    spelling: &'a Spelling,
}

#[derive(Clone, Copy)]
pub(super) enum Content<'a> {
    Text(&'a Cells),
    Numbers(&'a [f64]),
}

impl<'a> Content<'a> {
    /// Empty cells beyond the `width` do no harm.
    #[inline]
    pub fn of_width(cells: &'a Cells, width: usize) -> Result<Self, String> {
        if cells.len() == width || cells.len() > width && cells.used() <= width {
            return Ok(Self::Text(cells));
        }
        let count = counted(cells.used().max(cells.len().min(width)), "cell");
        Err(format!(
            "has {count} where the first row has {width}; give every row the same columns"
        ))
    }
}

impl<'a> Row<'a> {
    #[inline(always)]
    pub fn value(self, column: usize) -> Value<'a> {
        self.spelling.value(self.content, column)
    }
}

impl<'a> Value<'a> {
    /// As a label or a category.
    #[inline]
    pub fn name(self) -> Option<Cow<'a, str>> {
        match self {
            Self::Missing => None,
            // The usual labels need no allocation.
            Self::Number(0.0) => Some("0".into()),
            Self::Number(1.0) => Some("1".into()),
            Self::Number(code) => Some(spelled(code).into()),
            Self::Word(word) => Some(word.into()),
        }
    }
}

/// How a file writes numbers and missing values.
pub(in crate::data) struct Spelling {
    delimiter: Delimiter,
    missing_words: Vec<String>,
    missing_numbers: Vec<f64>,
}

impl Spelling {
    pub fn new(delimiter: Delimiter, settings: &Settings) -> Self {
        let words = Vec::from_iter(settings.missing_words.iter().map(Name::to_string));
        Self {
            delimiter,
            missing_numbers: words.iter().flat_map(|word| cells::number(word)).collect(),
            missing_words: words,
        }
    }

    pub(super) fn row<'a>(&'a self, number: usize, content: Content<'a>) -> Row<'a> {
        Row {
            number,
            content,
            spelling: self,
        }
    }

    #[inline(always)]
    fn value<'a>(&self, row: Content<'a>, column: usize) -> Value<'a> {
        let value = match row {
            Content::Text(cells) => match cells.plain_number(column) {
                Some(number) => Value::Number(number),
                None => self.of_text(cells.get(column)),
            },
            Content::Numbers(numbers) => match numbers[column] {
                number if number.is_finite() => Value::Number(number),
                number if number.is_nan() => Value::Missing,
                _ => Value::Word("inf"),
            },
        };
        match value {
            _ if self.missing_words.is_empty() => value,
            Value::Number(number) if self.missing_numbers.contains(&number) => Value::Missing,
            Value::Word(word) if self.missing_words.iter().any(|other| other == word) => {
                Value::Missing
            }
            _ => value,
        }
    }

    #[inline(always)]
    pub fn of_text<'a>(&self, cell: &'a str) -> Value<'a> {
        let cell = bare(cell);
        match cell.as_bytes() {
            // 0xe2 begins the typographic minus sign.
            [b'0'..=b'9' | b'+'..=b'.' | 0xe2, ..] => self.of_digits(cell),
            [] | [b'n' | b'N' | b'#' | b'?' | b'<' | b'\\', ..] if is_missing(cell) => {
                Value::Missing
            }
            _ => Value::Word(cell),
        }
    }

    fn of_digits<'a>(&self, cell: &'a str) -> Value<'a> {
        let number = match cell.parse::<f64>() {
            Ok(number) if number.is_nan() => return Value::Missing,
            Ok(number) => Some(number).filter(|number| number.is_finite()),
            Err(_) if cell.contains([',', '−']) => self.delimiter.number(cell).ok(),
            Err(_) => None,
        };
        number.map_or(Value::Word(cell), Value::Number)
    }

    pub fn why_not_a_number(&self, word: &str) -> String {
        self.delimiter.number(word).err().unwrap_or_default()
    }
}

fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

#[inline(always)]
fn among(pairs: &[[&str; 2]], word: &str) -> Option<f64> {
    let mut words = pairs.as_flattened().iter();
    let place = words.position(|known| known.eq_ignore_ascii_case(word))?;
    Some((place % 2) as f64)
}

/// `true` and `false` are numbers in any column.
pub(in crate::data) fn boolean(word: &str) -> Option<f64> {
    among(&[["false", "true"]], word)
}

/// The same with yes and no, which are numbers in a column of their own.
#[inline]
pub(in crate::data) fn answer(word: &str) -> Option<f64> {
    among(&[["no", "yes"], ["false", "true"], ["n", "y"]], word)
}

/// Whether a word is a number with a currency, a percent sign, grouped digits or a minus sign
/// behind it, or an infinity.
pub(in crate::data) fn is_formatted_number(word: &str) -> bool {
    let is_ornament = |c: char| c.is_whitespace() || "$€£¥₹%(),'’".contains(c);
    word.replace(is_ornament, "")
        .replace('−', "-")
        .trim_end_matches('-')
        .parse::<f64>()
        .is_ok()
}

/// Whether a word starts as 2024-01-31, 31.1.24 or 1/31/2024 do, or is a time of day.
pub(in crate::data) fn is_date(word: &str) -> bool {
    let start = word.split([' ', 'T']).next().unwrap_or(word);
    let has_parts = |mark: char, counts: &[usize]| {
        let is_short = |part: &str| part.len() <= 4 && part.parse::<u16>().is_ok();
        counts.contains(&start.split(mark).count()) && start.split(mark).all(is_short)
    };
    has_parts('-', &[3]) || has_parts('/', &[3]) || has_parts('.', &[3]) || has_parts(':', &[2, 3])
}
