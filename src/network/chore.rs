//! Lets a host program attend to its signals during a long wait.

use std::cell::Cell;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

static CHORE: OnceLock<fn()> = OnceLock::new();
const BETWEEN_CHORES: Duration = Duration::from_millis(100);

/// Has `chore` called now and then while a node waits.
pub fn while_waiting(chore: fn()) {
    CHORE.get_or_init(|| chore);
}

pub(super) fn run_if_due() {
    thread_local!(static LAST: Cell<Instant> = Cell::new(Instant::now()));
    if let Some(chore) = CHORE.get()
        && LAST.get().elapsed() >= BETWEEN_CHORES
    {
        LAST.set(Instant::now());
        chore();
    }
}
