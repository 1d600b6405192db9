//! Keeps a shard's gradients from giving away fewer rows than `data.min_count`.

use super::Table;
use super::encoding::Encoding;
use super::statistics::has_rare_exceptions;
use crate::data::Target;
use crate::io::notes::Notes;
use crate::io::text::{counted, listed, quoted};

pub(super) fn too_few(count: usize, which: &str, least: usize) -> String {
    format!(
        "has only {} {which}, and sums over fewer than data.min_count = {least} would give them \
         away; check data.label_column, or remove those rows, or agree on a lower count",
        counted(count, "row")
    )
}

impl Table {
    /// Refuses a shard in which a class has some rows, but not at `least` so many.
    pub(super) fn require_classes_of(&self, least: usize) -> Result<(), String> {
        let mut counts = self.class_counts().into_iter().enumerate();
        let Some((class, count)) = counts.find(|(_, count)| (1..least).contains(count)) else {
            return Ok(());
        };
        let which = match self.encoding.target {
            Target::TwoClasses => format!("of the {} class ", ["negative", "positive"][class]),
            Target::Classes => format!(
                "of the class {} ",
                quoted(&self.encoding.class_names()[class])
            ),
            Target::Numbers => String::new(),
        };
        Err(too_few(count, &(which + "on a node"), least))
    }

    /// Gives each row the features and values that `change` leaves in its list.
    fn rewrite(&mut self, mut change: impl FnMut(&mut Vec<(u32, f64)>)) {
        let (mut starts, mut entries) = (vec![0], Vec::with_capacity(self.values.len()));
        for row in 0..self.rows() {
            let mut own = Vec::from_iter(self.entries(row).map(|(at, value)| (at as u32, value)));
            change(&mut own);
            own.sort_by_key(|entry| entry.0);
            entries.extend(own);
            starts.push(entries.len());
        }
        self.starts = starts;
        (self.columns, self.values) = entries.into_iter().unzip();
    }

    /// The rows in none of a column's categories are all rows less those in each. So if they are
    /// fewer than `least`, they get the commonest category. Returns the columns' names.
    fn fill_rare_gaps(&mut self, least: usize) -> Vec<String> {
        let mut counts = vec![0; self.features];
        (self.columns.iter()).for_each(|&feature| counts[feature as usize] += 1);
        let (mut names, mut filled) = (Vec::new(), Vec::new());
        for variable in self.encoding.variables() {
            let first = variable.first_feature;
            let features = first..first + variable.categories.map_or(0, <[_]>::len);
            let gaps = self.rows() - counts[features.clone()].iter().sum::<usize>();
            let usual = features.clone().max_by_key(|&feature| counts[feature]);
            if let Some(usual) = usual.filter(|_| (1..least).contains(&gaps)) {
                names.push(quoted(&variable.name));
                filled.push((features, usual as u32));
            }
        }
        if !filled.is_empty() {
            self.rewrite(|row| {
                for (features, usual) in &filled {
                    if !row
                        .iter()
                        .any(|entry| features.contains(&(entry.0 as usize)))
                    {
                        row.push((*usual, 1.0));
                    }
                }
            });
        }
        names
    }

    /// A feature's gradient would give away the few rows in which it has not its usual value, such
    /// as those of a rare category. So they get that value, unless they are at `least` so many.
    pub(super) fn level_rare_values(&mut self, least: usize, name: &str, notes: &mut Notes) {
        let levelled = self.features_to_level(least);
        let is_kept =
            |entry: &(u32, f64)| levelled.binary_search_by_key(&entry.0, |it| it.0).is_err();
        if !levelled.is_empty() {
            self.rewrite(|row| {
                row.retain(is_kept);
                row.extend(levelled.iter().filter(|(_, value)| *value != 0.0));
            });
        }
        let features = names(&self.encoding, levelled.iter().map(|it| it.0 as usize));
        let features = listed(features.into_iter().chain(self.fill_rare_gaps(least)));
        if features.is_empty() {
            return;
        }
        notes.caution(name, format!(
            "fewer than data.min_count = {least} rows stand out in {features}, so this node takes \
             them for its usual rows there"
        ));
    }

    /// Those features in ascending order, each with its usual value.
    fn features_to_level(&self, least: usize) -> Vec<(u32, f64)> {
        // The usual value has a majority, so Boyer and Moore's vote finds it unless it is zero.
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
            (*zeros, *leaders) = (
                *zeros - 1,
                *leaders + usize::from(value == votes[feature].0),
            );
        }
        let is_usual = |count: usize| has_rare_exceptions(count, self.rows(), least);
        let usual = |(feature, [zeros, leaders]): (usize, [usize; 2])| match () {
            () if is_usual(zeros) => Some((feature as u32, 0.0)),
            () => is_usual(leaders).then_some((feature as u32, votes[feature].0)),
        };
        counts.into_iter().enumerate().filter_map(usual).collect()
    }
}

fn names(encoding: &Encoding, features: impl Iterator<Item = usize>) -> Vec<String> {
    let names = encoding.names().unwrap_or_default();
    let name = |it: usize| {
        names
            .get(it)
            .map_or(format!("feature {}", it + 1), |name| quoted(name))
    };
    features.map(name).collect()
}
