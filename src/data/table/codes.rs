//! Finds numbers such as −999 that seem to stand for a missing cell.

use crate::data::rows::Occurrences;

/// The sizes of the usual codes for "unknown", "refused" and "does not apply".
const CODES: [f64; 20] = [
    9.0, 77.0, 88.0, 97.0, 98.0, 99.0, 99.9, 99.99, 777.0, 888.0, 997.0, 998.0, 999.0, 999.9,
    999.99, 8888.0, 9998.0, 9999.0, 99999.0, 999_999.0,
];
/// A short code may be a chance outlier unless it occurs so often.
const RECURRING: usize = 3;
/// Fewer other numbers show nothing of a column's range.
const FEWEST: usize = 5;

/// The range of a column's numbers without any codes, and the codes that have been met outside it.
pub(super) struct Codes {
    range: [f64; 2],
    outside: Vec<(f64, Occurrences)>,
}

impl Codes {
    pub fn none() -> Self {
        Self {
            range: [f64::MAX, f64::MIN],
            outside: Vec::new(),
        }
    }

    /// Takes the `value` in the row with this `number`.
    #[inline(always)]
    pub fn add(&mut self, value: f64, number: usize) {
        if value < self.range[0] || value > self.range[1] {
            self.add_outside(value, number);
        }
    }

    #[inline(never)]
    fn add_outside(&mut self, value: f64, number: usize) {
        if value != -1.0 && !CODES.contains(&value.abs()) {
            self.range = [self.range[0].min(value), self.range[1].max(value)];
        } else if let Some((_, seen)) = self.outside.iter_mut().find(|it| it.0 == value) {
            seen.add(number);
        } else {
            self.outside.push((
                value,
                Occurrences {
                    count: 1,
                    first: number,
                },
            ));
        }
    }

    /// The codes that stand apart from the rest of so many `numbers`, by their sign or by far.
    pub fn suspects(&self, numbers: usize) -> impl Iterator<Item = (f64, Occurrences)> {
        let [low, high] = self.range;
        self.outside.iter().copied().filter(move |&(code, seen)| {
            let others = numbers - seen.count;
            let is_far = (low - code).max(code - high) > 2.0 * (high - low);
            // −1 is also the lower end of a short scale.
            let is_only_negative = code < 0.0 && low >= 0.0 && (code < -1.0 || high >= 10.0);
            let is_long = code >= 777.0 || code <= -99.0;
            let has_range = others >= FEWEST && low < high;
            match () {
                () if code == -1.0 => is_only_negative && has_range && seen.count >= RECURRING,
                () if is_long => {
                    is_only_negative
                        || is_far && (others >= FEWEST || others == 0 && seen.count >= FEWEST)
                }
                () => (is_far || is_only_negative) && has_range && seen.count >= RECURRING,
            }
        })
    }
}
