//! What stands in for MPI in a build without the feature `mpi`.

use super::launcher::Launcher;
use super::team::Team;
use crate::error::{Error, Result};

pub(crate) struct Session;

fn missing(purpose: &str) -> Error {
    Error::input(format!(
        "{purpose} needs the Cargo feature `mpi`, which this build of dppsp lacks; build it again \
         with `--features mpi`, or run several nodes in one process with --local-nodes"
    ))
}

impl Session {
    pub fn start_if_launched() -> Result<(Option<Self>, Team)> {
        Launcher::refuse_if_not_for_mpi(Launcher::most_ranks())?;
        match Launcher::may_have_peers() {
            true => Err(missing("a job of several processes")),
            false => Ok((None, Team::solo())),
        }
    }

    pub fn is_over() -> bool {
        false
    }
}

impl Team {
    pub(crate) unsafe fn join_by_handle(_handle: i32) -> Result<Self> {
        Err(missing("a communicator"))
    }
}

pub(crate) fn leave(_session: Option<Session>, _team: Team, _status: u8) {}

pub(crate) fn leave_at_exit(_session: Option<Session>, _team: Team) {}

/// Ends the process with `status`.
pub fn abort(status: u8) -> ! {
    std::process::exit(status.into())
}

/// Only MPI has to be finalised.
pub extern "C" fn skip_finalising() {}

/// Only MPI waits for other processes.
pub fn while_waiting(_chore: fn()) {}
