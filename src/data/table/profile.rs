//! What the nodes tell each other of a column.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::io::text::short;

/// More different words are categories only if the user says so.
pub(super) const MOST_CATEGORIES: usize = 1000;
/// The most different whole numbers that may be categories beside words.
pub(super) const FEW: usize = 32;
/// A sum is held in this unit, so that it cannot overflow.
pub(super) const UNIT: f64 = (1u64 << 40) as f64;

/// The part of the statistics that the nodes exchange. It holds no word of the file, but some of
/// its numbers unless it is disclosed under `data.min_count`.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Profile {
    pub missing: usize,
    pub numbers: Numbers,
    pub words: Words,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Numbers {
    pub count: usize,
    pub sum: f64,
    /// The sum of the squares, unless it is withheld.
    pub squares: Option<f64>,
    pub range: [f64; 2],
    pub are_whole: bool,
    /// Whether each is above the one before.
    pub rise: bool,
    /// The different ones, if they are two, or few and whole.
    pub few: Option<Vec<f64>>,
    /// The count of the few that are too rare to be told.
    pub withheld: usize,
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
    pub ones: usize,
    /// The cells that the other counts cover: those with one of the first so many different words.
    pub studied: usize,
    pub formatted_numbers: usize,
    pub dates: usize,
    /// Those with no letter or digit, such as `-`.
    pub signs: usize,
    /// Those whose word occurs once in its file.
    pub lone: usize,
    /// One for each different word.
    pub checksums: BTreeSet<u32>,
    /// The count of the different words that are too rare to have one.
    pub withheld: usize,
}

impl Words {
    /// The count of the different ones that were studied.
    pub fn kinds(&self) -> usize {
        self.checksums.len() + self.withheld
    }
}

impl Numbers {
    pub fn none() -> Self {
        Self {
            count: 0,
            sum: 0.0,
            squares: Some(0.0),
            range: [f64::MAX, f64::MIN],
            are_whole: true,
            rise: true,
            few: Some(Vec::new()),
            withheld: 0,
            small: 0,
        }
    }

    #[inline(always)]
    pub fn add(&mut self, value: f64) {
        self.count += 1;
        self.sum += value / UNIT;
        if let Some(squares) = &mut self.squares {
            *squares += (value / UNIT).powi(2);
        }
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
    /// That of labels which are numbers. It has their sums, and none of them.
    pub fn of_sums(values: impl Iterator<Item = f64>) -> Self {
        let mut numbers = Numbers::none();
        values.for_each(|value| numbers.add(value));
        (numbers.range, numbers.few) = (Numbers::none().range, None);
        numbers.squares = numbers.squares.filter(|squares| squares.is_finite());
        Self {
            missing: 0,
            numbers,
            words: Words::default(),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.missing += other.missing;
        let (ours, theirs) = (&mut self.numbers, &other.numbers);
        ours.count += theirs.count;
        ours.sum += theirs.sum;
        ours.squares = ours.squares.zip(theirs.squares).map(|(a, b)| a + b);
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
        ours.signs += theirs.signs;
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
        let count = self.numbers.few.as_ref()?.len() + self.numbers.withheld + self.words.kinds();
        Some(count).filter(|&count| count <= MOST_CATEGORIES)
    }

    /// The numbers' standard deviation, if it is known.
    pub fn spread(&self) -> Option<f64> {
        let Numbers { sum, count, .. } = self.numbers;
        let (mean, square) = (sum / count as f64, self.numbers.squares? / count as f64);
        // Rounding hides a spread that is much smaller than the mean.
        Some((square - mean * mean).max(1e-12 * square).sqrt() * UNIT).filter(|it| it.is_finite())
    }

    /// The mean and the standard deviation, as words.
    pub fn summary(&self) -> String {
        let spread = self.spread().filter(|&it| it > 1e-5 * self.mean().abs());
        format!(
            "mean {} ± {}",
            short(self.mean()),
            short(spread.unwrap_or(0.0))
        )
    }

    /// Of the numbers, with yes as 1 and no as 0.
    pub fn mean(&self) -> f64 {
        let count = (self.numbers.count + self.words.answers).max(1) as f64;
        let mean = (self.numbers.sum + self.words.ones as f64 / UNIT) / count * UNIT;
        mean.clamp(f64::MIN, f64::MAX)
    }
}
