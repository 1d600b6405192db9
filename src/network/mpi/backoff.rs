//! How long to sleep between two polls of MPI.

use std::time::{Duration, Instant};

/// Waits shorter than this only yield: a sleep would cost more than it frees.
const SPIN: Duration = Duration::from_micros(300);
/// A sleep is an eighth of the time since anything moved, up to this.
const LONGEST_SLEEP: Duration = Duration::from_millis(2);
/// MPI does not say whether a transfer has advanced, but a poll that copies data takes this long.
const BUSY_POLL: Duration = Duration::from_micros(4);

pub(super) struct Backoff {
    moved: Instant,
    /// Whether no poll has followed the last sleep.
    is_cold: bool,
}

impl Backoff {
    pub fn new() -> Self {
        Self {
            moved: Instant::now(),
            is_cold: false,
        }
    }

    /// Says that the wait has got on.
    pub fn reset(&mut self) {
        self.moved = Instant::now();
    }

    /// Runs a `poll`. A long message may move in many pieces, each of which needs a poll at both
    /// ends, so one that seems to have moved some puts off the next sleep.
    pub fn watch<T>(&mut self, poll: impl FnOnce() -> T) -> T {
        let (began, outcome) = (Instant::now(), poll());
        // Any poll is slower with cold caches.
        let bound = BUSY_POLL
            * if std::mem::take(&mut self.is_cold) {
                5
            } else {
                1
            };
        if began.elapsed() > bound {
            self.reset();
        }
        outcome
    }

    pub fn rest(&mut self) {
        let idle = self.moved.elapsed();
        self.is_cold = idle >= SPIN;
        match self.is_cold {
            true => std::thread::sleep((idle / 8).min(LONGEST_SLEEP)),
            false => std::thread::yield_now(),
        }
    }
}
