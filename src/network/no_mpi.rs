//! What stands in for MPI in a build without the feature `mpi`.

use super::launcher::{Launcher, let_the_first_speak};
use super::team::Team;
use crate::error::{Error, Result};

pub(crate) struct Session;

impl Session {
    pub fn start_if_launched() -> Result<(Option<Self>, Team)> {
        Launcher::refuse_if_not_for_mpi(Launcher::most_ranks())?;
        match Launcher::may_have_peers() {
            true => {
                Launcher::detect().inspect(|it| let_the_first_speak(it.rank));
                Err(Error::input(format!(
                    "{}. For the pip package, install an MPI with its headers and libclang, and \
                     then install the package again from its source, with `DPPSP_MPI=1 pip install \
                     --force-reinstall --no-cache-dir`. A Python script also runs under torchrun",
                    Error::missing_feature("a job of several processes", "mpi")
                )))
            }
            false => Ok((None, Team::solo())),
        }
    }

    pub fn is_over() -> bool {
        false
    }
}

impl Team {
    pub(crate) unsafe fn join_by_handle(_handle: i32) -> Result<Self> {
        Err(Error::missing_feature("a communicator", "mpi"))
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
