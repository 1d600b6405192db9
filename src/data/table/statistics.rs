//! The statistics of a column, from one pass over a file.

use foldhash::HashMap;

use super::codes::Codes;
use super::profile::{FEW, MOST_CATEGORIES, Numbers, Profile, UNIT, Words};
use crate::data::rows::{Occurrences, Row, Value, answer, boolean, is_date, is_formatted_number};

/// The size of a column's cache of short words, in bits.
const RECENT_BITS: u32 = 9;

/// A cell in the space of a number: a finite one is itself, and a NaN holds the rest in its low bits.
#[derive(Clone, Copy)]
pub(super) struct Packed(pub f64);

impl Packed {
    /// The code of a missing cell. A word's is one more than its place in its column's list.
    const MISSING: u32 = 0;

    fn of_code(code: u32) -> Self {
        Self(f64::from_bits(f64::NAN.to_bits() | u64::from(code)))
    }

    #[inline(always)]
    pub fn code(self) -> Option<usize> {
        self.0.is_nan().then_some(self.0.to_bits() as u32 as usize)
    }
}

pub(super) struct ColumnStatistics {
    /// Its place in the file, and in a packed row.
    pub column: usize,
    pub slot: usize,
    /// Whether numbers count as words.
    pub is_coded: bool,
    pub missing: Occurrences,
    /// Whether a missing cell is spelled `None`, and whether one is spelled `NA`.
    pub has_none: bool,
    pub has_na: bool,
    pub numbers: Numbers,
    pub codes: Codes,
    /// Under `data.min_count`, the cells of each different number by its bits, and how many
    /// different ones are worth counting.
    tally: Option<(HashMap<u64, usize>, usize)>,
    word_count: usize,
    /// The different words in the order of the file, unless it [is cut short](Self::is_cut_short).
    pub words: Vec<(Box<str>, Occurrences)>,
    places: HashMap<Box<str>, u32>,
    /// The places of short cells that were words, by a hash of their bytes. It is empty in a column
    /// of numbers.
    recent: Vec<(u64, u32)>,
}

/// Whether a value that so many cells of `all` have is common, and the rest are rare but there.
pub(super) fn has_rare_exceptions(count: usize, all: usize, least: usize) -> bool {
    count >= least && (1..least).contains(&(all - count))
}

impl ColumnStatistics {
    pub fn new(column: usize, slot: usize, is_coded: bool, least: Option<usize>) -> Self {
        Self {
            column,
            slot,
            is_coded,
            missing: Occurrences::default(),
            has_none: false,
            has_na: false,
            numbers: Numbers::none(),
            codes: Codes::none(),
            tally: least.map(|least| (HashMap::default(), least.max(FEW))),
            word_count: 0,
            words: Vec::new(),
            places: HashMap::default(),
            recent: Vec::new(),
        }
    }

    /// Whether it lists no more words, as they may be free text.
    pub fn is_cut_short(&self) -> bool {
        self.words.len() > MOST_CATEGORIES && !self.is_coded
    }

    /// Takes its cell of the `row`.
    #[inline(always)]
    pub fn add(&mut self, row: Row) -> Packed {
        if !self.recent.is_empty()
            && let Some(bytes) = row.short(self.column)
            && let (known, place) = self.recent[Self::recent_slot(bytes)]
            && known == bytes
        {
            self.word_count += 1;
            self.words[place as usize].1.count += 1;
            return Packed::of_code(place + 1);
        }
        match row.value(self.column) {
            Value::Number(value) if !self.is_coded => {
                self.numbers.add(value);
                self.codes.add(value, row.number);
                if self.tally.is_some() {
                    self.count(value);
                }
                Packed(value)
            }
            Value::Missing => self.add_missing(row),
            Value::Word(word) => self.add_word(word, row),
            Value::Number(_) => self.add_word(&row.category(self.column).unwrap_or_default(), row),
        }
    }

    #[inline(always)]
    fn recent_slot(bytes: u64) -> usize {
        let mixed = (bytes ^ bytes >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (mixed >> (64 - RECENT_BITS)) as usize
    }

    fn count(&mut self, value: f64) {
        if let Some((counts, most)) = &mut self.tally {
            *counts.entry((value + 0.0).to_bits()).or_default() += 1;
            if counts.len() > *most {
                self.tally = None;
            }
        }
    }

    fn add_missing(&mut self, row: Row) -> Packed {
        self.missing.add(row.number);
        self.has_none |= row.is_none(self.column);
        self.has_na |= row.text(self.column) == "NA";
        Packed::of_code(Packed::MISSING)
    }

    /// Free text is left out, so its words need no codes.
    fn add_word(&mut self, word: &str, row: Row) -> Packed {
        self.word_count += 1;
        let place = match self.places.get(word) {
            Some(&place) => place,
            None if self.is_cut_short() => return Packed::of_code(Packed::MISSING),
            None => self.list(word),
        };
        self.words[place as usize].1.add(row.number);
        // The cache is not worth its memory in a short table, which may be very wide.
        if let Some(bytes) = row.short(self.column).filter(|_| self.word_count > 1000) {
            self.recent.resize(1 << RECENT_BITS, (0, 0));
            self.recent[Self::recent_slot(bytes)] = (bytes, place);
        }
        Packed::of_code(place + 1)
    }

    #[cold]
    fn list(&mut self, word: &str) -> u32 {
        let place = self.words.len() as u32;
        self.places.insert(word.into(), place);
        self.words.push((word.into(), Occurrences::default()));
        place
    }

    pub fn profile(&self) -> Profile {
        let count = |holds: &dyn Fn(&str) -> bool| {
            let words = self.words.iter().filter(|(word, _)| holds(word));
            words.map(|(_, seen)| seen.count).sum()
        };
        let spellings = self.words.iter().map(|(word, _)| word.as_bytes());
        let words = Words {
            count: self.word_count,
            booleans: count(&|word| boolean(word).is_some()),
            answers: count(&|word| answer(word).is_some()),
            ones: count(&|word| answer(word) == Some(1.0)),
            studied: count(&|_| true),
            formatted_numbers: count(&is_formatted_number),
            dates: count(&is_date),
            signs: count(&|word| !word.contains(char::is_alphanumeric)),
            lone: self
                .words
                .iter()
                .filter(|(_, seen)| seen.count == 1)
                .count(),
            checksums: spellings.map(crc32fast::hash).collect(),
            withheld: 0,
        };
        let mut numbers = self.numbers.clone();
        numbers.squares = numbers.squares.filter(|squares| squares.is_finite());
        Profile {
            missing: self.missing.count,
            numbers,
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
        // Among few values, two sums would solve for a rare one.
        let has_rare = |(all, _): &(HashMap<_, _>, _)| all.len() > common.len();
        if !sums || self.tally.as_ref().is_some_and(has_rare) {
            numbers.squares = None;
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

    /// Its different words, for a column of categories. With a `least` count, the common ones.
    pub fn categories(&self, least: Option<usize>) -> Vec<String> {
        let mut all = Vec::from_iter(self.common_words(least.unwrap_or(0)).map(str::to_owned));
        all.sort();
        all
    }

    /// The words that `are_odd`, in the order of the file.
    pub fn odd_words(&self, are_odd: impl Fn(&str) -> bool) -> Vec<(&str, Occurrences)> {
        let words = self.words.iter().map(|(word, seen)| (&**word, *seen));
        words.filter(|(word, _)| are_odd(word)).collect()
    }
}
