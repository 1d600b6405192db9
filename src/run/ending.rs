//! Why and how a run ends.

use serde::{Deserialize, Serialize};

use super::row::Row;
use crate::problems::Health;
use crate::store::Status;

/// What one node has noticed, which the others learn when the run ends.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Notes {
    pub rank: usize,
    /// The first round that gave a value that is not finite.
    pub broke_at: Option<u64>,
    pub stop_reason: Option<String>,
    /// The method's warning, until the nodes next measure together.
    pub warning: Option<String>,
}

impl Notes {
    pub fn of(rank: usize) -> Self {
        Self {
            rank,
            ..Self::default()
        }
    }

    pub fn asks_to_stop(&self) -> bool {
        self.broke_at.is_some() || self.stop_reason.is_some()
    }
}

/// What is due after a round.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub is_last: bool,
    pub is_stopping: bool,
    /// Whether this is a logged round at which the nodes measure together.
    pub is_measured: bool,
    /// Whether no iterate is known to have broken. In lockstep, a node knows only of its own.
    pub is_finite: bool,
}

impl Moment {
    pub const LOGGED: Self = Self {
        is_last: false,
        is_stopping: false,
        is_measured: true,
        is_finite: true,
    };

    pub fn must_end(self) -> bool {
        self.is_last || self.is_stopping
    }

    /// How the run ends at this row, if it does, given whether the tolerance `is_met`.
    pub fn status(self, row: &Row, is_met: bool) -> Option<Status> {
        let errors = [row.residual, row.consensus];
        // A stop between logged rounds must not end a run that would have gone on unbroken.
        let is_tested = self.is_last || self.is_measured;
        let is_refuted = is_tested && row.refutation.is_some();
        let is_ruined = matches!(row.health, Health::Ruined(_));
        if !errors.iter().all(|error| error.is_finite()) || is_refuted || is_ruined {
            Some(Status::Diverged)
        } else if is_tested && is_met {
            Some(Status::Converged)
        } else if self.is_last {
            Some(Status::Finished)
        } else {
            self.is_stopping.then_some(Status::Stopped)
        }
    }
}

/// The final status, given every node's notes, and why the run broke off if it did.
pub(super) fn verdict(
    status: Status,
    row: &Row,
    is_stored: bool,
    notes: &[Notes],
) -> (Status, Option<String>) {
    let diverged = |what: String, round: u64| {
        let reason = format!(
            "diverged: {what} a non-finite value (NaN or infinity) in round {round}; lower \
             `solver.inner.step` or `solver.alpha`, and look for extreme values in the data"
        );
        (Status::Diverged, Some(reason))
    };
    // NaN spreads to the neighbours, so the cause is where it came first.
    let broken = each(notes, |notes| notes.broke_at);
    if let Some((rank, round)) = broken.min_by_key(|&(_, round)| round) {
        return diverged(format!("rank {rank} had"), round);
    }
    let round = row.round;
    let reason = match status {
        Status::Diverged => match (&row.refutation, &row.health) {
            (Some(cause), _) => Some(format!("diverged: in round {round} {cause}")),
            (_, Health::Ruined(symptom)) => Some(format!(
                "diverged: by round {round} {symptom}; leave `solver.inner.step` and `solver.alpha` \
                 at \"auto\", and raise `problem.penalty`"
            )),
            _ => return diverged("the residual has".to_owned(), round),
        },
        Status::Stopped => {
            let first = each(notes, |notes| notes.stop_reason.clone()).next();
            let way_on = if is_stored {
                " with a checkpoint, so continue with --resume"
            } else {
                ""
            };
            first.map(|(rank, reason)| {
                format!("rank {rank} {reason}; stopped after round {round}{way_on}")
            })
        }
        Status::Finished | Status::Converged => None,
    };
    (status, reason)
}

/// Why a run that took all its rounds has not converged, given the cause of a `stall`.
pub(super) fn shortfall(
    row: &Row,
    tolerance: f64,
    stall: Option<String>,
    is_stored: bool,
) -> String {
    let mut text = format!(
        "the tolerance {tolerance:e} was not met in {} rounds",
        row.round
    );
    if let Some(accuracy) = row.accuracy.filter(|_| row.absolute_error() < tolerance) {
        text += &format!(" by the relative error, which is {:.1e}", accuracy.error);
    } else if row.gap >= tolerance {
        text += &format!(", and the duality gap is {:.1e}", row.gap);
    }
    match stall {
        Some(stall) => format!("{text}; {stall}"),
        None if is_stored => format!("{text}; raise `solver.rounds` and continue with --resume"),
        None => format!("{text}; raise `solver.rounds`"),
    }
}

/// The ranks for which `pick` finds something, with what it finds.
fn each<T>(
    notes: &[Notes],
    pick: impl Fn(&Notes) -> Option<T>,
) -> impl Iterator<Item = (usize, T)> {
    notes
        .iter()
        .filter_map(move |notes| Some((notes.rank, pick(notes)?)))
}
