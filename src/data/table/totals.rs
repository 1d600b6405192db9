//! Tells the rows that sum up others from data, as a file is scanned.

use super::profile::{Numbers, UNIT};
use super::statistics::ColumnStatistics;
use crate::data::rows::{Row, RowSource, Value};
use crate::io::records::UNCOMPUTED;

/// The words that begin or end the name of such a row.
const NAMES: &str = "total totals subtotal sum mean average avg overall summe gesamt \
    gesamtergebnis mittelwert durchschnitt totale totaal totalt somme moyenne suma Итого 合计 总计 合計";
/// Those that count only below one of the others.
const FURTHER_NAMES: &str =
    "median min max minimum maximum sd std stdev deviation variance count n range se";
/// A total may be that of numbers which are shown rounded.
const TOLERANCE: f64 = 5e-3;

pub(super) struct Totals {
    label_column: Option<usize>,
    labels: Numbers,
    /// Each column's sum at the last such row, and then the labels'.
    earlier: Vec<f64>,
    follows_one: bool,
    names: [Vec<&'static str>; 2],
    /// The names that have turned out to be categories, such as that of a total hip replacement.
    harmless: Vec<String>,
}

/// How a row's numbers relate to those above it.
#[derive(Default)]
struct Likeness {
    numbers: usize,
    /// Those that are their column's sum, mean or count.
    fitting: usize,
    /// Those of them that no row of data would have: a sum far above any one number, or a fraction
    /// below whole numbers.
    outstanding: usize,
}

fn words(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    let words = text.split(|it: char| !it.is_alphabetic());
    words.filter(|word| !word.is_empty())
}

fn is_named(text: &str, names: &[&str]) -> bool {
    let is_name = |word: &str| names.iter().any(|name| name.eq_ignore_ascii_case(word));
    let mut words = words(text);
    text.len() <= 40
        && (words.next().is_some_and(is_name) || words.next_back().is_some_and(is_name))
}

fn is_near(value: f64, other: f64) -> bool {
    (value - other).abs() <= TOLERANCE * other.abs()
}

/// Whether the `value` is the mean of the numbers `above`, rounded to one decimal or more.
fn is_mean(value: f64, above: &Numbers) -> bool {
    let gap = (value - above.sum * UNIT / above.count as f64).abs();
    let is_step = |step: &f64| (value / step - (value / step).round()).abs() < 1e-6;
    let step = || [1e-1, 1e-2, 1e-3, 1e-4].into_iter().find(is_step);
    gap <= 0.051 && gap <= 0.51 * step().unwrap_or(1e-5)
}

impl Totals {
    pub fn new(label_column: Option<usize>, features: usize) -> Self {
        Self {
            label_column,
            labels: Numbers::none(),
            earlier: vec![0.0; features + 1],
            follows_one: false,
            names: [NAMES, FURTHER_NAMES].map(|all| all.split(' ').collect()),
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
            && !is_mean(value, &first.numbers)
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
            || self.is_one_by_numbers(row, columns);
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

    /// A name does not prove it, unless it stands in the place of a number or an id.
    fn is_named_one(
        &mut self,
        row: Row,
        column: usize,
        source: &RowSource,
        columns: &[ColumnStatistics],
    ) -> bool {
        let (name, spelling) = (row.text(column), source.spelling(column));
        if !is_named(name, &self.names[0]) || self.harmless.iter().any(|other| other == name) {
            return self.follows_one && is_named(name, &self.names[1]);
        }
        let mut likeness = Likeness::default();
        for ((column, above), earlier) in self.tallies(columns).zip(&self.earlier) {
            if let (Value::Number(value), 2..) = (row.value(column), above.count) {
                likeness.add(value, above, *earlier);
            }
        }
        let is_bare =
            words(name).all(|it| it.eq_ignore_ascii_case("grand") || is_named(it, &self.names[0]));
        let is_one = spelling.is_numeric
            || spelling.has_ids && is_bare
            || self.follows_one
            || likeness.outstanding > 0 && 2 * likeness.fitting > likeness.numbers;
        if !is_one && self.harmless.len() < 100 {
            self.harmless.push(name.to_owned());
        }
        is_one
    }

    /// Under any other name, every number must fit. Most rows fail at their first.
    fn is_one_by_numbers(&self, row: Row, columns: &[ColumnStatistics]) -> bool {
        let (mut likeness, mut words) = (Likeness::default(), 0);
        for ((column, above), earlier) in self.tallies(columns).zip(&self.earlier) {
            match (row.value(column), above.count) {
                (Value::Missing | Value::Word(UNCOMPUTED), _) | (Value::Number(_), 0) => {}
                (Value::Word(_), 0) if Some(column) == self.label_column => return false,
                (Value::Word(_), _) => words += 1,
                (Value::Number(value), 5..) => likeness.add(value, above, *earlier),
                (Value::Number(_), _) => return false,
            }
            if words > 1 || likeness.fitting < likeness.numbers {
                return false;
            }
        }
        likeness.outstanding > 1
    }
}

impl Likeness {
    fn add(&mut self, value: f64, above: &Numbers, earlier: f64) {
        let sum = above.sum * UNIT;
        let is_sum = is_near(value, sum) || is_near(value, sum - earlier * UNIT);
        let is_mean = is_mean(value, above);
        let largest = above.range[0].abs().max(above.range[1].abs());
        let is_large = (is_sum || value == above.count as f64) && value.abs() > 2.5 * largest;
        self.numbers += 1;
        self.fitting += usize::from(is_sum || is_mean || is_large);
        self.outstanding +=
            usize::from(is_large || is_mean && above.are_whole && value != value.round());
    }
}
