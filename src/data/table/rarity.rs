//! Finds what a shard's sums would give away, as fewer rows than `data.min_count` stand behind it.

use super::Table;
use super::objection::Objection;
use super::source::{Body, Source};
use super::statistics::has_rare_exceptions;
use crate::io::text::{counted, listed, quoted};

impl Source<'_> {
    /// Tells this node's user which words and gaps are behind its own `objection`.
    pub(super) fn point_out(&self, objection: Option<&Objection>, least: usize) {
        let (Some(Objection::RareValues(places)), Body::Columns(rows, _)) = (objection, &self.body)
        else {
            return;
        };
        for column in places.iter().map(|&place| &self.scan.columns[place]) {
            let words = column.words.iter().map(|(word, seen)| (quoted(word), seen));
            let cells = words.chain([("a missing cell".to_owned(), &column.missing)]);
            let rare = cells.filter(|(_, seen)| (1..least).contains(&seen.count));
            let rare = listed(
                rare.map(|(cell, seen)| format!("{cell} in {}", counted(seen.count, "row"))),
            );
            if !rare.is_empty() {
                tracing::info!(
                    "{}: {} has {rare}",
                    self.path.display(),
                    rows.column_name(column.column)
                );
            }
        }
    }
}

impl Table {
    /// Whether a class has some rows, but not at `least` so many.
    pub(super) fn has_rare_class(&self, least: usize) -> bool {
        (self.class_counts().iter()).any(|count| (1..least).contains(count))
    }

    /// A feature's gradient would give away the few rows in which it has not its usual value. The
    /// rows in none of a column's categories are all rows less those in each.
    pub(super) fn objection(&self, least: usize) -> Option<Objection> {
        if self.has_rare_class(least) {
            return Some(Objection::RareClass);
        }
        let (counts, rows) = (self.usual_counts(), self.rows());
        let is_rare = |count: usize| (1..least).contains(&count);
        let mut places = Vec::from_iter(self.flaws.iter().map(|flaw| flaw.column));
        for (place, variable) in self.encoding.variables().iter().enumerate() {
            let own = &counts[variable.features()];
            let levels = || own.iter().map(|[zeros, _]| rows - zeros);
            let stands_out = match variable.categories {
                Some(_) => levels().any(is_rare) || is_rare(rows - levels().sum::<usize>()),
                None => own[0]
                    .iter()
                    .any(|&it| has_rare_exceptions(it, rows, least)),
            };
            places.extend(stands_out.then_some(place));
        }
        places.sort_unstable();
        places.dedup();
        (!places.is_empty()).then_some(Objection::RareValues(places))
    }

    /// For each feature, the rows that have 0, and those that have the other value with a majority.
    fn usual_counts(&self) -> Vec<[usize; 2]> {
        // Boyer and Moore's vote.
        let mut votes = vec![(0.0, 0u32); self.features];
        let entries = || self.columns.iter().map(|&it| it as usize).zip(&self.values);
        for (feature, &value) in entries() {
            votes[feature] = match votes[feature] {
                (leader, lead) if leader == value => (leader, lead + 1),
                (_, 0) => (value, 1),
                (leader, lead) => (leader, lead - 1),
            };
        }
        let mut counts = vec![[self.rows(), 0]; self.features];
        for (feature, &value) in entries() {
            let [zeros, leaders] = &mut counts[feature];
            *zeros -= 1;
            *leaders += usize::from(value == votes[feature].0);
        }
        counts
    }
}
