//! The statistics of a column, from one pass over a file.

use std::collections::BTreeSet;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::data::labels::spelled;
use crate::data::rows::{Occurrences, Value, answer, boolean, is_date, is_formatted_number};

/// A column with more different words is free text.
pub(super) const MOST_CATEGORIES: usize = 1000;
/// The most different whole numbers that may be categories beside words.
const FEW: usize = 32;
/// A sum is held in this unit, so that it cannot overflow.
const UNIT: f64 = (1u64 << 40) as f64;

/// The part of the statistics that the nodes exchange. It holds no word of the file, but some of
/// its numbers unless it is [disclosed](ColumnStatistics::disclosed).
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Profile {
    pub missing: usize,
    pub numbers: Numbers,
    pub words: Words,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Numbers {
    pub count: usize,
    sum: f64,
    pub range: [f64; 2],
    pub are_whole: bool,
    /// Whether each is above the one before.
    pub rise: bool,
    /// The different ones, if they are two, or few and whole.
    pub few: Option<Vec<f64>>,
    /// The count of the few that are too rare to be told.
    withheld: usize,
    /// Bit k says that k has been seen, which saves searching the few for it.
    #[serde(skip)]
    small: u64,
}

/// All fields but the last two count cells.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Words {
    pub count: usize,
    /// Those that are `true` or `false`; those and yes or no; and those of them that mean 1.
    pub booleans: usize,
    pub answers: usize,
    ones: usize,
    /// The cells that the other counts cover: all, unless the column has too many different words.
    pub studied: usize,
    pub formatted_numbers: usize,
    pub dates: usize,
    /// Those whose word occurs once in its file.
    pub lone: usize,
    /// One for each different word.
    pub checksums: BTreeSet<u32>,
    /// The count of the different words that are too rare to have one.
    pub withheld: usize,
}

pub(super) struct ColumnStatistics {
    /// Whether numbers count as words.
    pub is_coded: bool,
    pub missing: Occurrences,
    numbers: Numbers,
    /// Under `data.min_count`, the cells of each different number by its bits, and how many
    /// different ones are worth counting.
    tally: Option<(HashMap<u64, usize>, usize)>,
    word_count: usize,
    pub words: HashMap<Box<str>, Occurrences>,
}

/// Whether a value that so many cells of `all` have is common, and the rest are rare but there.
pub(super) fn has_rare_exceptions(count: usize, all: usize, least: usize) -> bool {
    count >= least && (1..least).contains(&(all - count))
}

impl ColumnStatistics {
    pub fn new(is_coded: bool, least: Option<usize>) -> Self {
        Self {
            is_coded,
            missing: Occurrences::default(),
            numbers: Numbers::none(),
            tally: least.map(|least| (HashMap::default(), least.max(FEW))),
            word_count: 0,
            words: HashMap::default(),
        }
    }

    /// Takes the value in the line or row with this `number`.
    #[inline(always)]
    pub fn add(&mut self, value: Value, number: usize) {
        match value {
            Value::Missing => self.missing.add(number),
            Value::Number(code) if self.is_coded => self.add_word(&spelled(code), number),
            Value::Number(value) => {
                self.numbers.add(value);
                if let Some((counts, most)) = &mut self.tally {
                    *counts.entry((value + 0.0).to_bits()).or_default() += 1;
                    if counts.len() > *most {
                        self.tally = None;
                    }
                }
            }
            Value::Word(word) => self.add_word(word, number),
        }
    }

    fn add_word(&mut self, word: &str, first: usize) {
        self.word_count += 1;
        if self.words.len() > MOST_CATEGORIES {
            return;
        }
        match self.words.get_mut(word) {
            Some(seen) => seen.count += 1,
            None => {
                _ = self
                    .words
                    .insert(word.into(), Occurrences { count: 1, first })
            }
        }
    }

    pub fn profile(&self) -> Profile {
        let count = |holds: &dyn Fn(&str) -> bool| {
            let words = self.words.iter().filter(|(word, _)| holds(word));
            words.map(|(_, seen)| seen.count).sum()
        };
        let spellings = self.words.keys().map(|word| word.as_bytes());
        let words = Words {
            count: self.word_count,
            booleans: count(&|word| boolean(word).is_some()),
            answers: count(&|word| answer(word).is_some()),
            ones: count(&|word| answer(word) == Some(1.0)),
            studied: count(&|_| true),
            formatted_numbers: count(&is_formatted_number),
            dates: count(&is_date),
            lone: self.words.values().filter(|seen| seen.count == 1).count(),
            checksums: spellings.map(crc32fast::hash).collect(),
            withheld: 0,
        };
        Profile {
            missing: self.missing.count,
            numbers: self.numbers.clone(),
            words,
        }
    }

    /// Each number that at `least` so many cells have, and their count, if there are few in all.
    fn common_numbers(&self, least: usize) -> Vec<(f64, usize)> {
        let counts = self.tally.iter().flat_map(|(counts, _)| counts);
        let common = counts.filter(|(_, count)| **count >= least);
        let mut common =
            Vec::from_iter(common.map(|(&bits, &count)| (f64::from_bits(bits), count)));
        common.sort_by(|a, b| a.0.total_cmp(&b.0));
        common
    }

    fn common_words(&self, least: usize) -> impl Iterator<Item = &str> {
        let common = self
            .words
            .iter()
            .filter(move |(_, seen)| seen.count >= least);
        common.map(|(word, _)| &**word)
    }

    /// The profile without any value, or any sum of values, that fewer than `least` cells stand
    /// behind. It has its `sums` only if asked.
    pub fn disclosed(&self, least: usize, sums: bool) -> Profile {
        let (mut profile, common) = (self.profile(), self.common_numbers(least));
        let Profile {
            missing,
            numbers,
            words,
        } = &mut profile;
        let unless_rare = |count: usize| if count < least { 0 } else { count };
        if numbers.count < least {
            *numbers = Numbers::none();
        }
        if let Some(few) = &mut numbers.few {
            numbers.withheld = few.len() - common.len();
            *few = common.iter().map(|&(value, _)| value).collect();
        }
        let is_usual =
            |(_, count): &&(f64, usize)| has_rare_exceptions(*count, numbers.count, least);
        if let Some((value, _)) = common.iter().find(is_usual) {
            numbers.sum = value / UNIT * numbers.count as f64;
        }
        if words.count < least {
            *words = Words::default();
        }
        let all = std::mem::take(&mut words.checksums).len();
        words.checksums.extend(
            self.common_words(least)
                .map(|word| crc32fast::hash(word.as_bytes())),
        );
        (words.withheld, words.lone) =
            (all.saturating_sub(words.checksums.len()), words.lone.min(1));
        words.ones = match has_rare_exceptions(words.ones, words.answers, least) {
            true => words.answers,
            false => unless_rare(words.ones),
        };
        if !sums {
            (numbers.sum, words.ones) = (0.0, 0);
        }
        (*missing, numbers.range) = (unless_rare(*missing), Numbers::none().range);
        profile
    }

    /// Its different values, for a column of categories. With a `least` count, the common ones.
    pub fn categories(&self, least: Option<usize>) -> Vec<String> {
        let numbers = match least {
            Some(least) => self.disclosed(least, false).numbers.few,
            None => self.numbers.few.clone(),
        };
        let words = self.common_words(least.unwrap_or(0)).map(str::to_owned);
        let mut all = Vec::from_iter(numbers.into_iter().flatten().map(spelled).chain(words));
        all.sort();
        all
    }

    /// The words that `are_odd`, in the order of the file.
    pub fn odd_words(&self, are_odd: impl Fn(&str) -> bool) -> Vec<(&str, Occurrences)> {
        let words = self.words.iter().map(|(word, &seen)| (&**word, seen));
        let mut odd: Vec<_> = words.filter(|(word, _)| are_odd(word)).collect();
        odd.sort_by_key(|(_, seen)| seen.first);
        odd
    }
}

impl Numbers {
    fn none() -> Self {
        Self {
            count: 0,
            sum: 0.0,
            range: [f64::MAX, f64::MIN],
            are_whole: true,
            rise: true,
            few: Some(Vec::new()),
            withheld: 0,
            small: 0,
        }
    }

    #[inline]
    fn add(&mut self, value: f64) {
        self.count += 1;
        self.sum += value / UNIT;
        self.rise &= value > self.range[1];
        if value < self.range[0] || value > self.range[1] {
            self.range = [self.range[0].min(value), self.range[1].max(value)];
        }
        if self.are_whole || self.few.is_some() {
            let whole = value as i64;
            self.are_whole &= value == whole as f64;
            let bit = u64::from(self.are_whole && (0..64).contains(&whole)) << (whole & 63);
            if self.small & bit == 0 {
                self.small |= bit;
                self.remember(value);
            }
        }
    }

    #[inline]
    fn remember(&mut self, value: f64) {
        // Without an early exit the search vectorises, and has no branch to mispredict.
        let finds = |found, &known: &f64| found | (known == value);
        if let Some(few) = self
            .few
            .as_mut()
            .filter(|few| !few.iter().fold(false, finds))
        {
            few.push(value);
            if few.len() > if self.are_whole { FEW } else { 2 } {
                self.few = None;
            }
        }
    }
}

impl Profile {
    pub fn merge(&mut self, other: &Self) {
        self.missing += other.missing;
        let (ours, theirs) = (&mut self.numbers, &other.numbers);
        ours.count += theirs.count;
        ours.sum += theirs.sum;
        ours.range[0] = ours.range[0].min(theirs.range[0]);
        ours.range[1] = ours.range[1].max(theirs.range[1]);
        ours.are_whole &= theirs.are_whole;
        ours.rise &= theirs.rise;
        ours.withheld += theirs.withheld;
        match &theirs.few {
            Some(few) => few.iter().for_each(|&value| ours.remember(value)),
            None => ours.few = None,
        }
        let (ours, theirs) = (&mut self.words, &other.words);
        ours.count += theirs.count;
        ours.booleans += theirs.booleans;
        ours.answers += theirs.answers;
        ours.ones += theirs.ones;
        ours.studied += theirs.studied;
        ours.formatted_numbers += theirs.formatted_numbers;
        ours.dates += theirs.dates;
        // A word that is alone in one file may well recur in the others.
        ours.lone = ours.lone.min(theirs.lone);
        ours.checksums.extend(&theirs.checksums);
        ours.withheld += theirs.withheld;
    }

    /// The cells that are not missing.
    pub fn present(&self) -> usize {
        self.numbers.count + self.words.count
    }

    /// The number of different values, if they are not many.
    pub fn different(&self) -> Option<usize> {
        let withheld = self.numbers.withheld + self.words.withheld;
        let count = self.numbers.few.as_ref()?.len() + self.words.checksums.len() + withheld;
        Some(count).filter(|&count| count <= MOST_CATEGORIES)
    }

    /// Of the numbers, with yes as 1 and no as 0.
    pub fn mean(&self) -> f64 {
        let count = (self.numbers.count + self.words.answers).max(1) as f64;
        let mean = (self.numbers.sum + self.words.ones as f64 / UNIT) / count * UNIT;
        mean.clamp(f64::MIN, f64::MAX)
    }
}
