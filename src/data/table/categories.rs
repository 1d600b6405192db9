//! Categories that files spell a little differently.

use foldhash::{HashMap, HashSet};
use unicode_normalization::UnicodeNormalization;

use crate::data::labels;

/// What is left of a category without its case, its spaces, a final full stop, the coding of its
/// letters, or a number's spare zeros.
pub(super) fn folded(category: &str) -> String {
    let mut plain = category.nfkc().collect::<String>().to_lowercase();
    plain.retain(|letter| !letter.is_whitespace());
    labels::canonical(plain.trim_end_matches('.'))
}

/// Whether one file may mean different things by two spellings of the `category`, as it does by the
/// codes 0117 and 117, or the genotypes Aa and aa, or AaBb and aabb.
fn is_delicate(category: &str) -> bool {
    let has_inner_capital = |pair: (char, char)| pair.0.is_lowercase() && pair.1.is_uppercase();
    category.chars().filter(|it| it.is_alphabetic()).count() < 3
        || (category.chars().zip(category.chars().skip(1))).any(has_inner_capital)
}

/// The categories of all `files`. Spellings that are alike are one, unless a file may mean both.
pub(super) fn union<'a>(files: impl Iterator<Item = &'a [String]> + Clone) -> Vec<String> {
    let mut told_apart = HashSet::default();
    for file in files.clone() {
        let mut seen = HashSet::default();
        let names = file.iter().map(|name| folded(name));
        let repeated = HashSet::from_iter(names.filter(|name| !seen.insert(name.clone())));
        if (file.iter()).any(|name| is_delicate(name) && repeated.contains(&folded(name))) {
            told_apart.extend(repeated);
        }
    }
    let mut seen = HashSet::default();
    let is_new = |name: &&String| told_apart.contains(&folded(name)) || seen.insert(folded(name));
    labels::union(files.flatten().filter(is_new))
}

/// Finds a word among the known categories: the same one, or else the only one like it.
pub(super) struct Finder<'a> {
    same: HashMap<&'a str, usize>,
    alike: HashMap<String, Option<usize>>,
}

impl<'a> Finder<'a> {
    pub fn new(categories: &'a [String]) -> Self {
        let mut alike = HashMap::default();
        for (place, name) in categories.iter().enumerate() {
            let entry = alike.entry(folded(name));
            entry.and_modify(|only| *only = None).or_insert(Some(place));
        }
        Self {
            same: categories.iter().map(String::as_str).zip(0..).collect(),
            alike,
        }
    }

    pub fn place(&self, word: &str) -> Option<usize> {
        let same = self.same.get(word).copied();
        same.or_else(|| *self.alike.get(&folded(word))?)
    }
}
