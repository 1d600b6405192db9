//! The network on MPI. This module is the only one that imports `mpi`.

mod backoff;
mod ending;
mod errors;
mod leaving;
mod transport;
mod ulfm;

use std::mem::ManuallyDrop;

use mpi::environment::{self, Threading, Universe};
use mpi::topology::{CommunicatorRelation, SimpleCommunicator};
use mpi::traits::{Communicator, FromRaw};

use super::launcher::Launcher;
use super::team::Team;
use crate::error::{Error, Result};
pub use ending::abort;
pub use leaving::skip_finalising;
pub(crate) use leaving::{leave, leave_at_exit};
use transport::Mpi;

/// How long a rank waits to leave MPI when everything is written.
const FINALISE_SECONDS: u32 = 60;

/// An initialised MPI. Dropping it finalises, which waits for all ranks, so a rank that fails
/// alone must [`abort`] instead.
pub(crate) struct Session {
    universe: Option<Universe>,
}

impl Session {
    /// A lone process needs no MPI.
    pub fn start_if_launched() -> Result<(Option<Self>, Team)> {
        // Before MPI starts, which may hang if two processes claim one rank.
        Launcher::refuse_if_not_for_mpi(Launcher::most_ranks())?;
        match Launcher::may_have_peers() {
            true => Self::start().map(|(session, team)| (Some(session), team)),
            false => Ok((None, Team::solo())),
        }
    }

    pub fn is_over() -> bool {
        environment::is_finalized()
    }

    /// Otherwise the program has initialised MPI itself.
    fn finalises(&self) -> bool {
        self.universe.is_some()
    }

    fn start() -> Result<(Self, Team)> {
        // A program that has initialised MPI itself also finalises it.
        let universe =
            mpi::initialize_with_threading(Threading::Funneled).map(|(universe, _)| universe);
        let world = SimpleCommunicator::world();
        if world.size() == 1 {
            Launcher::refuse_if_of_another_mpi(&library_name())?;
        }
        Launcher::refuse_if_not_for_mpi(world.size() as usize)?;
        Ok((Self { universe }, Team::join(&world)))
    }
}

impl Team {
    /// The ranks of `communicator`, in an MPI that the caller has initialised and will finalise
    /// after dropping the team. dppsp talks on a duplicate, so its messages never meet the caller's.
    /// dppsp deals with errors on the duplicate itself, whatever the caller's error handler.
    /// All those ranks call this together, on a thread that may call MPI.
    pub fn join(communicator: &impl Communicator) -> Self {
        ending::MPI_THREAD.get_or_init(|| std::thread::current().id());
        let (rank, size) = (communicator.rank() as usize, communicator.size() as usize);
        let mut team = Self::new(Mpi::new(communicator), rank, size);
        let relation = communicator.compare(&SimpleCommunicator::world());
        team.is_whole_job = matches!(
            relation,
            CommunicatorRelation::Identical | CommunicatorRelation::Congruent
        );
        team
    }

    /// The same for the communicator with this Fortran handle, which the caller goes on owning.
    ///
    /// # Safety
    /// If MPI is initialised, the handle must be that of a live duplicate of an intracommunicator.
    pub(crate) unsafe fn join_by_handle(handle: i32) -> Result<Self> {
        if !environment::is_initialized() {
            return Err(Error::input(format!(
                "the communicator is not of the MPI that dppsp was built with ({}); build mpi4py \
                 and dppsp with the same one",
                library_name()
            )));
        }
        // SAFETY: the caller's. It is not dropped, which would free it.
        let borrowed = unsafe { SimpleCommunicator::from_raw(mpi::ffi::RSMPI_Comm_f2c(handle)) };
        Ok(Self::join(&*ManuallyDrop::new(borrowed)))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // Finalising has no time limit of its own, and would wait for a frozen rank for ever.
        // SAFETY: alarm takes no pointers; its signal ends the process, and 0 calls it off.
        let end_process_after = |seconds| unsafe { libc::alarm(seconds) };
        end_process_after(FINALISE_SECONDS);
        drop(self.universe.take());
        end_process_after(0);
    }
}

fn library_name() -> String {
    let description = environment::library_version().unwrap_or_default();
    let name = description.split([',', '\n']).next().unwrap_or_default();
    name.split_whitespace().collect::<Vec<_>>().join(" ")
}
