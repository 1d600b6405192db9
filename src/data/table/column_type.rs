//! Tells from a column's profile what it holds.

use super::encoding::Role;
use super::profile::Profile;

/// The titles of columns that number the rows.
const COUNTERS: [&str; 8] = [
    "index",
    "idx",
    "row",
    "rownames",
    "rownumber",
    "no",
    "nr",
    "key",
];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ColumnType {
    /// Any word among them but `true` and `false` is a fault.
    Numbers,
    YesNo,
    Categories,
    /// Words that recur, but are too many or stand among too many numbers to be sure.
    ManyLevels,
    /// Free text, or codes of which few recur.
    Text,
    Dates,
    Empty,
}

impl ColumnType {
    /// A column that `is_coded` holds categories.
    pub fn of(profile: &Profile, is_coded: bool) -> Self {
        let (numbers, words, present) = (&profile.numbers, &profile.words, profile.present());
        let is_binary = |few: &Vec<f64>| few.iter().all(|&value| value == 0.0 || value == 1.0);
        // A word that is withheld counts once at each node, so it recurs more than it seems to.
        let recur = |kinds: usize, cells: usize| match words.withheld {
            0 => 2 * kinds <= cells,
            _ => 10 * kinds <= 9 * cells,
        };
        match profile.different() {
            _ if present == 0 => Self::Empty,
            _ if is_coded => Self::Categories,
            _ if words.count == words.booleans => Self::Numbers,
            _ if words.count == words.answers && numbers.few.as_ref().is_some_and(is_binary) => {
                Self::YesNo
            }
            _ if 2 * words.dates > words.studied && words.count > numbers.count => Self::Dates,
            _ if are_strays(profile) => Self::Numbers,
            Some(count)
                if recur(count, present) || count <= 10 && (count < present || count < 5) =>
            {
                Self::Categories
            }
            None if recur(words.kinds(), words.studied) => Self::ManyLevels,
            _ => Self::Text,
        }
    }
}

/// The role of such a column, still without its mean or its categories.
pub(super) fn role(kind: ColumnType) -> Role {
    match kind {
        ColumnType::Numbers => Role::Number { mean: 0.0 },
        ColumnType::YesNo => Role::YesNo { mean: 0.0 },
        ColumnType::Categories => Role::OneHot { categories: vec![] },
        _ => Role::LeftOut,
    }
}

/// Whether the words of a column stand where numbers were meant.
fn are_strays(profile: &Profile) -> bool {
    let (numbers, words) = (&profile.numbers, &profile.words);
    let (are_rare, kinds) = (20 * words.count <= profile.present(), words.kinds());
    // A dash among counts may mean 0 or nothing, but it is no category.
    let has_counts = numbers.few.as_ref().is_none_or(|few| few.len() > 2);
    let is_a_sign = kinds == 1 && words.signs == words.count && has_counts;
    if are_rare || is_a_sign || 2 * words.formatted_numbers > words.studied {
        return true;
    }
    match numbers.few.is_some() && numbers.are_whole {
        // Such as 2, 3, 4 and "5 or more", where the word recurs as a category does.
        true => numbers.count >= words.count && words.lone > 0 && kinds <= 8,
        // Many different words beside whole numbers are codes, such as tickets.
        false => kinds <= 3 || numbers.count >= words.count && (kinds <= 8 || !numbers.are_whole),
    }
}

/// Whether a column of numbers seems to name its rows, and not to measure them.
pub(super) fn looks_like_an_id(profile: &Profile, title: &str) -> bool {
    let numbers = &profile.numbers;
    let [lowest, highest] = numbers.range;
    let different = numbers.few.as_ref().map(Vec::len);
    let are_distinct = different.is_none_or(|count| count == numbers.count);
    let are_consecutive = highest - lowest + 1.0 == numbers.count as f64
        && (profile.mean() - (lowest + highest) / 2.0).abs() < 1e-6;
    let lower = title.to_lowercase();
    let mut parts = lower.split(|character: char| !character.is_alphanumeric());
    let is_named = parts.any(|part| part == "id")
        || COUNTERS.contains(&lower.as_str())
        || title.ends_with("Id")
        || title.ends_with("ID") && title.contains(char::is_lowercase);
    let has_pattern = numbers.count >= 10 && (numbers.rise || are_consecutive);
    numbers.are_whole && numbers.count > 2 && are_distinct && (is_named || has_pattern)
}
