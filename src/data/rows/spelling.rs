//! How one column writes its numbers, its categories and its missing cells.

use std::borrow::Cow;

use super::number::{PERCENT, Written};
use super::value::Value;
use crate::data::labels::{bare, spelled};
use crate::data::settings::Mark;
use crate::io::text::{cells, quoted};

/// `usual_value` looks here only after their first characters, so a new one must be added there too.
const MISSING: [&str; 13] = [
    "", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat", "#null!", "\\n",
];

#[derive(Clone, Default)]
pub(in crate::data) struct Spelling {
    /// The decimal mark of an ambiguous number. Without one, `1,656` is a word.
    pub(super) mark: Option<Mark>,
    /// Whether the text `1.656` is not simply a fraction.
    pub(super) doubts_points: bool,
    /// The currency or percent sign of the column's first number, if one has been seen.
    pub(super) unit: Option<Option<&'static str>>,
    /// Whether most of its first cells are numbers.
    pub is_numeric: bool,
    /// Whether its first words hardly recur.
    pub has_ids: bool,
    /// A unit that follows its numbers.
    pub(super) suffix: Option<Box<str>>,
    /// Whether `None` is a category, as beside `Mild` and `Severe`.
    pub keeps_none: bool,
    /// Whether only an empty cell and `?` are missing, as the file declares its categories.
    pub(super) is_literal: bool,
    pub(super) own: Option<Box<OwnWords>>,
}

/// What the settings say of a column's cells.
#[derive(Clone, Default, PartialEq)]
pub(super) struct OwnWords {
    pub missing: Vec<String>,
    pub missing_numbers: Vec<f64>,
    pub not_missing: Vec<String>,
    /// Each word, and the one that it stands for.
    pub synonyms: Vec<(String, String)>,
}

impl Spelling {
    /// Whether a cell such as `-12.5` is that number, with no more ado.
    pub(super) fn is_plain(&self) -> bool {
        self.own.is_none() && !self.doubts_points && self.unit != Some(Some(PERCENT))
    }

    /// Whether the settings say that this word or number is missing, or that it is not.
    pub fn is_settled(&self, word: &str) -> bool {
        let lists = self
            .own
            .iter()
            .flat_map(|own| [&own.missing, &own.not_missing]);
        lists.flatten().any(|it| it.eq_ignore_ascii_case(word))
    }

    pub fn value<'a>(&'a self, cell: &'a str) -> Value<'a> {
        self.value_of(cell, false)
    }

    /// A cell that [`is_stored`](crate::io::text::Cells::is_stored) has a decimal point in any dialect.
    #[inline(always)]
    pub fn value_of<'a>(&'a self, cell: &'a str, is_stored: bool) -> Value<'a> {
        let cell = bare(cell);
        match &self.own {
            None => self.usual_value(cell, is_stored),
            Some(own) => self.own_value(own, cell, is_stored),
        }
    }

    fn own_value<'a>(&'a self, own: &'a OwnWords, cell: &'a str, is_stored: bool) -> Value<'a> {
        let cell = own.respell(cell);
        // A short code may mean something else in the other case.
        let is_same =
            |word: &String| word == cell || word.len() > 2 && word.eq_ignore_ascii_case(cell);
        let is_among = |words: &[String]| words.iter().any(is_same);
        match self.usual_value(cell, is_stored) {
            Value::Missing if is_among(&own.not_missing) && !cell.is_empty() => Value::Word(cell),
            Value::Word(_) if is_among(&own.missing) => Value::Missing,
            Value::Number(number) => self.of_number(number),
            value => value,
        }
    }

    /// For a cell that its format stores as a number.
    #[inline(always)]
    pub fn of_number(&self, number: f64) -> Value<'static> {
        let is_listed = |own: &OwnWords| own.missing_numbers.contains(&number);
        match number {
            _ if number.is_nan() || self.own.as_deref().is_some_and(is_listed) => Value::Missing,
            _ if number.is_finite() => Value::Number(number),
            _ => Value::Word("inf"),
        }
    }

    #[inline(always)]
    fn usual_value<'a>(&self, cell: &'a str, is_stored: bool) -> Value<'a> {
        match cell.as_bytes() {
            [] | [b'n' | b'N' | b'#' | b'?' | b'<' | b'\\' | b'.', ..] if self.is_missing(cell) => {
                Value::Missing
            }
            // A currency has a capital or a sign, or stands behind the number.
            [b'a'..=b'z', ..] if !cell.starts_with("kr") => Value::Word(cell),
            [b'A'..=b'Z', b'a'..=b'z', ..] if !cell.starts_with("Rs") => Value::Word(cell),
            _ => self.number(cell, is_stored).unwrap_or(Value::Word(cell)),
        }
    }

    fn is_missing(&self, cell: &str) -> bool {
        let words = &MISSING[..if self.is_literal { 2 } else { MISSING.len() }];
        words.iter().any(|word| word.eq_ignore_ascii_case(cell))
            && !(self.keeps_none && is_none(cell))
    }

    fn number(&self, cell: &str, is_stored: bool) -> Option<Value<'static>> {
        let rest = self.suffix.as_deref().and_then(|it| cell.strip_suffix(it));
        let cell = rest.map_or(cell, str::trim_end);
        let is_quick = is_stored || !self.doubts_points || !cell.contains('.');
        let (number, unit) = match cell.parse::<f64>() {
            Ok(number) if number.is_nan() && !self.is_literal => return Some(Value::Missing),
            Ok(number) if is_quick => (number, None),
            _ => {
                let written = Written::of(cell)?;
                let is_unclear = written.is_ambiguous() && (cell.contains(',') || !is_quick);
                let mark = self.mark.or((!is_unclear).then_some(Mark::Point))?;
                (written.value(mark), written.unit)
            }
        };
        (number.is_finite() && (number == 0.0 || self.admits(unit)))
            .then_some(Value::Number(number))
    }

    /// A bare number may stand among dollars, but not euros. Among percentages it has two meanings.
    fn admits(&self, unit: Option<&str>) -> bool {
        match (self.unit, unit) {
            (None, _) => true,
            (Some(Some(own)), Some(other)) => own == other,
            (Some(own), other) => own != Some(PERCENT) && other != Some(PERCENT),
        }
    }

    /// The cell as a category. The codes `0117` and `117` differ, and so do `250.1` and `250.10`, but
    /// `1.0` is what pandas makes of `1`.
    pub fn category<'a>(&'a self, cell: &'a str, is_stored: bool) -> Option<Cow<'a, str>> {
        let value = self.value_of(cell, is_stored);
        let Value::Number(number) = value else {
            return value.name();
        };
        let cell = (self.own.as_ref()).map_or(bare(cell), |own| own.respell(bare(cell)));
        let code = cell.strip_suffix(".0").unwrap_or(cell);
        let is_plain = code
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.');
        Some(match cells::number(code) {
            Ok(same) if is_plain && same == number => code.into(),
            _ if cell.ends_with(PERCENT) || self.suffix.is_some() => cell.into(),
            _ => spelled(number).into(),
        })
    }

    /// What is wrong with a `word` among numbers, and what settles it. The `fix` is for one that is
    /// no number in any dialect.
    pub fn why_not_a_number(&self, word: &str, fix: &str) -> String {
        let name = quoted(word);
        match Written::of(word) {
            Some(written) if written.is_ambiguous() && self.admits(written.unit) => {
                let (own, other) = if word.contains(',') {
                    (',', '.')
                } else {
                    ('.', ',')
                };
                format!(
                    "the \"{own}\" in {name} may mark decimals or thousands; set data.decimal_mark \
                     to \"{own}\" for decimals, or to \"{other}\" for thousands"
                )
            }
            Some(_) => format!(
                "{name} is not in the unit of the first numbers of its column; write all in one unit"
            ),
            None => format!("{name} is not a number; {fix}"),
        }
    }
}

impl OwnWords {
    fn respell<'a>(&'a self, cell: &'a str) -> &'a str {
        let whole = cell.strip_suffix(".0").unwrap_or(cell);
        let found = self.synonyms.iter().find(|(word, _)| word == whole);
        found.map_or(cell, |(_, meaning)| meaning)
    }
}

pub(in crate::data) fn is_none(cell: &str) -> bool {
    cell.eq_ignore_ascii_case("none")
}
