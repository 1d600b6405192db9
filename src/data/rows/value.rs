//! What a cell holds.

use std::borrow::Cow;

use super::number::Written;
use crate::data::labels::spelled;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::data) enum Value<'a> {
    Missing,
    /// It is finite.
    Number(f64),
    Word(&'a str),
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

/// Whether a word would be a number in another dialect or unit, or is an infinity.
pub(in crate::data) fn is_formatted_number(word: &str) -> bool {
    Written::of(word).is_some() || word.parse::<f64>().is_ok()
}

/// Whether a word starts as 2024-01-31, 31.1.24 or 1/31/2024 do, or is a time of day.
pub(in crate::data) fn is_date(word: &str) -> bool {
    let start = word.split([' ', 'T']).next().unwrap_or(word);
    // A time may end in a fraction of a second.
    let seconds = start.split_once('.').filter(|(time, _)| time.contains(':'));
    let start = seconds.map_or(start, |(time, _)| time);
    let has_parts = |mark: char, counts: &[usize]| {
        let is_short = |part: &str| part.len() <= 4 && part.parse::<u16>().is_ok();
        counts.contains(&start.split(mark).count()) && start.split(mark).all(is_short)
    };
    has_parts('-', &[3]) || has_parts('/', &[3]) || has_parts('.', &[3]) || has_parts(':', &[2, 3])
}
