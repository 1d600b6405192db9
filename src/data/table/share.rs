//! Picks the rows that `data.test_share` holds out.

use super::scan::Scan;
use crate::random::{self, Rng};

/// The rows of the `scan` that are for training, and the held-out ones, both ascending. Each label
/// gives its `share`. No part gets a few rows of one, if there is a `least` count.
pub(super) fn divide(
    scan: &Scan,
    (share, seed): (f64, u64),
    file: usize,
    least: Option<usize>,
) -> [Vec<usize>; 2] {
    let mut stream = random::stream(seed, "test share", &[file as u64]);
    // A row's lot depends on its line alone, whichever other rows a scan has kept.
    let mut line = 0;
    let lot = |&number: &usize| {
        let skipped = number - std::mem::replace(&mut line, number);
        (0..skipped).map(|_| stream.random::<u32>()).last()
    };
    let lots = Vec::from_iter(scan.numbers.iter().map(lot));
    let mut rows = Vec::from_iter(0..lots.len());
    rows.sort_by_key(|&row| (scan.labels.name(row), lots[row]));
    let (mut parts, mut owed) = ([Vec::new(), Vec::new()], 0.0);
    for class in rows.chunk_by(|&a, &b| scan.labels.name(a) == scan.labels.name(b)) {
        owed += share * class.len() as f64;
        let wanted = (owed.round().max(0.0) as usize).min(class.len() - 1);
        let count = match least {
            Some(least) if class.len() < 2 * least => 0,
            Some(least) => wanted.clamp(least, class.len() - least),
            None => wanted,
        };
        owed -= wanted as f64;
        parts[1].extend(&class[..count]);
        parts[0].extend(&class[count..]);
    }
    parts.iter_mut().for_each(|part| part.sort_unstable());
    parts
}
