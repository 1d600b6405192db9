//! Finds columns by their titles, whatever the order, the case and the spacing.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

/// What is left of a title without its case and all that may stand for a space. NumPy begins a
/// header with `#`.
pub(in crate::data) fn folded(title: &str) -> String {
    let is_spacing = |it: char| it.is_whitespace() || "_-.#".contains(it);
    let lower = match title.is_ascii() {
        true => title.to_ascii_lowercase(),
        false => title.nfkc().collect::<String>().to_lowercase(),
    };
    let kept = lower.replace(is_spacing, "");
    if kept.is_empty() { lower } else { kept }
}

/// Checksums of a title as it is and [`folded`]. They may leave a node where the title may not, as
/// it may be a row that was taken for the header.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(in crate::data) struct Key([u64; 2]);

impl Key {
    pub fn of(title: &str) -> Self {
        let checksum = |text: &str| {
            let backwards = Vec::from_iter(text.bytes().rev());
            let [high, low] = [text.as_bytes(), &backwards].map(crc32fast::hash);
            u64::from(high) << 32 | u64::from(low)
        };
        Self([checksum(title), checksum(&folded(title))])
    }

    pub fn is_like(self, other: Self) -> bool {
        self.0[1] == other.0[1]
    }
}

/// The place among the `present` titles of each `wanted` one. Equal titles pair off first, in order,
/// and then those that are alike.
pub(in crate::data) fn pair(wanted: &[Key], present: &[Key]) -> Vec<Option<usize>> {
    let (mut places, mut is_taken) = (vec![None; wanted.len()], vec![false; present.len()]);
    for form in 0..2 {
        let mut free: HashMap<u64, Vec<usize>> = HashMap::default();
        for place in (0..present.len()).rev().filter(|&place| !is_taken[place]) {
            free.entry(present[place].0[form]).or_default().push(place);
        }
        for (place, key) in places.iter_mut().zip(wanted) {
            *place = place.or_else(|| free.get_mut(&key.0[form])?.pop());
            place.iter().for_each(|&place| is_taken[place] = true);
        }
    }
    places
}
