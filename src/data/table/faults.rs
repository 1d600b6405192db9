//! What is wrong with the cells of a file, or may be.

use super::codes::Codes;
use super::encoding::Role;
use super::source::{Body, Source};
use super::statistics::ColumnStatistics;
use crate::data::rows::{Occurrences, RowSource, Value, answer, boolean};
use crate::data::settings::{Missing, Target};
use crate::io::notes::Faults;
use crate::io::records::UNCOMPUTED;
use crate::io::text::{counted, listed};

const NO_STORED_VALUE: &str =
    "a formula has no stored value; open the workbook in a spreadsheet program and save it";

/// The number of the first row that has it, and what it is.
type Fault = (usize, String);

impl Source<'_> {
    /// All that is wrong with the file, given the `roles` of its feature columns.
    pub fn faults<'r>(&self, roles: impl IntoIterator<Item = &'r Role>) -> Faults {
        let (scan, mut faults) = (&self.scan, self.scan.skipped.faults.clone());
        if let Body::Columns(rows, map) = &self.body {
            let mut add = |column: usize, (number, problem): Fault| {
                let (place, name) = (rows.place(number), rows.column_name(column));
                faults.add(format!("{place}: {name}: {problem}"));
            };
            if let Some(label) = map.label {
                (self.faults_of_label(rows, label).into_iter()).for_each(|it| add(label, it));
            }
            for (statistics, role) in scan.columns.iter().zip(roles) {
                let own = self.faults_of(rows, statistics, role).into_iter();
                own.for_each(|fault| add(statistics.column, fault));
            }
        }
        let is_share = self.settings.is_further && self.settings.held_out_share().is_some();
        if scan.numbers.is_empty() && faults.count() == 0 && !is_share {
            let cause = match scan.unlabelled.count {
                0 => "holds no rows of data; check the path",
                _ => "has no row with a label; check data.label_column",
            };
            faults.add(format!("{}: {cause}", self.path.display()));
        }
        faults
    }

    fn faults_of_label(&self, rows: &RowSource, column: usize) -> Vec<Fault> {
        let (scan, mut faults) = (&self.scan, Vec::new());
        if let Some(first) = scan.unlabelled.first()
            && self.settings.missing == Missing::Refuse
        {
            let count = counted(scan.unlabelled.count, "row");
            faults.push((
                first,
                format!("the label is missing ({count} in all); fill it in or remove the row"),
            ));
        }
        if scan.labels.classes.iter().any(|label| label == UNCOMPUTED) {
            let row =
                (0..scan.numbers.len()).find(|&row| scan.label(row) == Value::Word(UNCOMPUTED));
            faults.extend(row.map(|row| (scan.numbers[row], NO_STORED_VALUE.to_owned())));
        }
        // Among many classes a code is one more, and of only two it is what the user has chosen.
        let is_lumped = self.settings.target == Target::TwoClasses && scan.labels.classes.len() > 2;
        if !self.settings.is_for_scores && (is_lumped || self.settings.target == Target::Numbers) {
            let mut codes = Codes::none();
            for (row, &number) in scan.numbers.iter().enumerate() {
                match scan.label(row) {
                    Value::Number(value) => codes.add(value, number),
                    Value::Word(word) => word
                        .parse()
                        .into_iter()
                        .for_each(|it| codes.add(it, number)),
                    Value::Missing => {}
                }
            }
            faults.extend(unsettled(&codes, scan.numbers.len(), rows, column));
        }
        faults
    }

    fn faults_of(&self, rows: &RowSource, column: &ColumnStatistics, role: &Role) -> Vec<Fault> {
        let uncomputed = column.odd_words(|word| word == UNCOMPUTED).pop();
        let uncomputed = uncomputed.map(|(_, seen)| (seen.first, NO_STORED_VALUE.to_owned()));
        let mut faults = Vec::from_iter(uncomputed.or_else(|| stray_words(rows, column, role)));
        let Occurrences { count, first } = column.missing;
        if self.settings.missing == Missing::Refuse && count > 0 && role.is_used() {
            let cells = counted(count, "cell");
            let fix = "fill it in, or set data.missing to \"impute\" or \"drop\"";
            faults.push((
                first,
                format!("the cell is missing ({cells} in all); {fix}"),
            ));
        }
        match role {
            Role::Number { .. } => faults.extend(unsettled(
                &column.codes,
                column.numbers.count,
                rows,
                column.column,
            )),
            Role::OneHot { .. } if !self.scan.plan.is_trained && may_have_na(rows, column) => {
                let problem = "\"NA\" may mark a missing cell, or be a code like the others; list it \
                               in data.missing_words or in data.not_missing";
                faults.push((first, problem.to_owned()));
            }
            _ => {}
        }
        faults
    }
}

/// The suspect `codes` among so many `numbers` of a `column`, of which the settings say nothing.
fn unsettled(codes: &Codes, numbers: usize, rows: &RowSource, column: usize) -> Vec<Fault> {
    let is_open = |(code, _): &(f64, _)| !rows.spelling(column).is_settled(&code.to_string());
    let fault = |(code, seen): (f64, Occurrences)| {
        let problem = format!(
            "{code} stands apart from the other numbers, in {}; if it marks a missing cell, list it \
             in data.missing_words, and otherwise in data.not_missing",
            counted(seen.count, "row")
        );
        (seen.first, problem)
    };
    codes.suspects(numbers).filter(is_open).map(fault).collect()
}

/// Whether `NA` stands beside codes such as `EU`, among which it would be one.
fn may_have_na(rows: &RowSource, column: &ColumnStatistics) -> bool {
    let is_code = |name: &str| name.len() == 2 && name.bytes().all(|it| it.is_ascii_uppercase());
    column.has_na
        && !column.words.is_empty()
        && column.words.iter().all(|(word, _)| is_code(word))
        && !rows.spelling(column.column).is_settled("NA")
}

/// The first row in which a column of numbers has a word, and what is wrong there and further on.
fn stray_words(rows: &RowSource, column: &ColumnStatistics, role: &Role) -> Option<Fault> {
    let strays = match role {
        Role::Number { .. } => column.odd_words(|word| boolean(word).is_none()),
        Role::YesNo { .. } => column.odd_words(|word| answer(word).is_none()),
        Role::OneHot { .. } | Role::LeftOut => return None,
    };
    let ((word, seen), others) = strays.split_first()?;
    let place = |(_, seen): &(_, Occurrences)| format!("{} {}", rows.unit, seen.first);
    let more = match (seen.count, others) {
        (1, []) => String::new(),
        (count, []) => format!(". It stands there {count} times"),
        _ => format!(
            ". There are more such cells at {}",
            listed(others.iter().map(place))
        ),
    };
    let fix = "correct it, or add it to data.missing_words if it marks a missing cell, or name the \
               column in data.category_columns or data.ignore_columns";
    let problem = rows.spelling(column.column).why_not_a_number(word, fix);
    Some((seen.first, problem + &more))
}
