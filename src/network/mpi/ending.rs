//! Ends a job from one rank.

use std::sync::OnceLock;
use std::thread::{self, ThreadId};

use mpi::environment;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

use super::ulfm;

/// The thread that joined MPI. At `Threading::Funneled`, no other may call it.
pub(super) static MPI_THREAD: OnceLock<ThreadId> = OnceLock::new();

pub(super) fn fail(message: &str) -> ! {
    if ulfm::is_on() {
        // All survivors of a death come here, and only the first should speak.
        ulfm::await_turn_to_end();
    }
    tracing::error!("{message}");
    abort(1)
}

/// Ends every rank of the job with `status`. Any thread may call it.
///
/// A rank that fails alone must call this, since the others are waiting for it.
pub fn abort(status: u8) -> ! {
    // Under ULFM, `MPI_Abort` would then cost the job its exit status.
    let is_last = ulfm::is_on() && ulfm::end_other_ranks().is_some();
    match MPI_THREAD.get() {
        // The launcher ends the other ranks when one dies. Exit handlers are skipped, since they
        // would take MPI apart under the thread that is using it.
        // SAFETY: _exit takes no pointers.
        Some(&owner) if is_last || owner != thread::current().id() => unsafe {
            libc::_exit(status.into())
        },
        Some(_) if !environment::is_finalized() => SimpleCommunicator::world().abort(status.into()),
        _ => std::process::exit(status.into()),
    }
}
