//! Tells the rows that sum up others from data, as a file is scanned.

use super::profile::{Numbers, UNIT};
use super::statistics::ColumnStatistics;
use crate::data::rows::{Row, RowSource, Value};
use crate::io::records::UNCOMPUTED;

/// The words that begin or end the name of such a row.
const NAMES: [&str; 22] = [
    "total",
    "totals",
    "subtotal",
    "sum",
    "mean",
    "average",
    "avg",
    "overall",
    "summe",
    "gesamt",
    "gesamtergebnis",
    "mittelwert",
    "totale",
    "totaal",
    "totalt",
    "somme",
    "moyenne",
    "suma",
    "Итого",
    "合计",
    "总计",
    "合計",
];
/// Those that count only below one of the others.
const FURTHER_NAMES: [&str; 14] = [
    "median",
    "min",
    "max",
    "minimum",
    "maximum",
    "sd",
    "std",
    "stdev",
    "deviation",
    "variance",
    "count",
    "n",
    "range",
    "se",
];
/// A total may be rounded, or be that of numbers which are shown rounded.
const TOLERANCE: f64 = 5e-3;

pub(super) struct Totals {
    label_column: Option<usize>,
    labels: Numbers,
    /// Each column's sum at the last such row, and then the labels'.
    earlier: Vec<f64>,
    follows_one: bool,
    /// The names that have turned out to be categories, such as that of a total hip replacement.
    harmless: Vec<String>,
}

/// How a row's numbers relate to those above it.
#[derive(Default)]
struct Likeness {
    numbers: usize,
    /// Those that are their column's sum, mean or count.
    fitting: usize,
    /// The sums among them that are larger than any one number above.
    outstanding: usize,
}

fn is_named(text: &str, names: &[&str]) -> bool {
    let mut words = text.split(|it: char| !it.is_alphabetic());
    let is_name = |word: &str| names.iter().any(|name| name.eq_ignore_ascii_case(word));
    text.len() <= 40
        && (words.next().is_some_and(is_name)
            || words.rfind(|it| !it.is_empty()).is_some_and(is_name))
}

fn is_near(value: f64, other: f64) -> bool {
    (value - other).abs() <= TOLERANCE * other.abs()
}

impl Totals {
    pub fn new(label_column: Option<usize>, features: usize) -> Self {
        Self {
            label_column,
            labels: Numbers::none(),
            earlier: vec![0.0; features + 1],
            follows_one: false,
            harmless: Vec::new(),
        }
    }

    /// Takes the label of a row that is kept.
    #[inline]
    pub fn add_label(&mut self, label: Value) {
        if let Value::Number(number) = label {
            self.labels.add(number);
        }
    }

    /// Whether the `row` sums up those above it, which the `columns` have taken.
    #[inline(always)]
    pub fn has(&mut self, row: Row, source: &RowSource, columns: &[ColumnStatistics]) -> bool {
        // Most rows show by their first cell that they are none.
        if let Some(first) = columns.first().filter(|it| it.column == 0)
            && let Value::Number(value) = row.value(0)
            && !is_near(value, first.numbers.sum * UNIT)
        {
            self.follows_one = false;
            return false;
        }
        self.examine(row, source, columns)
    }

    fn examine(&mut self, row: Row, source: &RowSource, columns: &[ColumnStatistics]) -> bool {
        let is_word = |&column: &usize| matches!(row.value(column), Value::Word(_));
        let first = row.first_filled().filter(is_word);
        let is_one = first.is_some_and(|column| self.is_named_one(row, column, source, columns))
            || self.is_bare_sum(row, columns);
        if is_one {
            self.earlier = self.tallies(columns).map(|(_, it)| it.sum).collect();
        }
        self.follows_one = is_one;
        is_one
    }

    fn tallies<'a>(
        &'a self,
        columns: &'a [ColumnStatistics],
    ) -> impl Iterator<Item = (usize, &'a Numbers)> {
        let features = columns.iter().map(|it| (it.column, &it.numbers));
        features.chain(self.label_column.map(|column| (column, &self.labels)))
    }

    /// A name does not prove it, unless it stands in the place of a number.
    fn is_named_one(
        &mut self,
        row: Row,
        column: usize,
        source: &RowSource,
        columns: &[ColumnStatistics],
    ) -> bool {
        let name = row.text(column);
        if !is_named(name, &NAMES) || self.harmless.iter().any(|other| other == name) {
            return self.follows_one && is_named(name, &FURTHER_NAMES);
        }
        let mut likeness = Likeness::default();
        for ((column, above), earlier) in self.tallies(columns).zip(&self.earlier) {
            if let (Value::Number(value), 2..) = (row.value(column), above.count) {
                likeness.add(value, above, *earlier);
            }
        }
        let is_one = source.spelling(column).is_numeric
            || self.follows_one
            || likeness.outstanding > 0 && 2 * likeness.fitting > likeness.numbers
            || likeness.fitting > 1 && likeness.fitting == likeness.numbers;
        if !is_one && self.harmless.len() < 100 {
            self.harmless.push(name.to_owned());
        }
        is_one
    }

    /// Without a name, every number must be a sum. Most rows fail at their first cell.
    #[inline]
    fn is_bare_sum(&self, row: Row, columns: &[ColumnStatistics]) -> bool {
        let mut likeness = Likeness::default();
        for ((column, above), earlier) in self.tallies(columns).zip(&self.earlier) {
            match row.value(column) {
                Value::Missing | Value::Word(UNCOMPUTED) => {}
                Value::Number(_) if above.count == 0 => {}
                Value::Number(value) if is_near(value, above.sum * UNIT) && above.count >= 5 => {
                    likeness.add(value, above, *earlier);
                }
                Value::Word(word) if is_named(word, &NAMES) => {}
                _ => return false,
            }
        }
        likeness.outstanding > 1
    }
}

impl Likeness {
    fn add(&mut self, value: f64, above: &Numbers, earlier: f64) {
        let (sum, count) = (above.sum * UNIT, above.count as f64);
        let is_sum = is_near(value, sum) || is_near(value, sum - earlier * UNIT);
        let is_mean = is_near(value, sum / count) && value != value.round();
        let largest = above.range[0].abs().max(above.range[1].abs());
        self.numbers += 1;
        self.fitting += usize::from(is_sum || is_mean || value == count);
        self.outstanding += usize::from(is_sum && value.abs() > 1.5 * largest);
    }
}
