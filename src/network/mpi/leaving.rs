//! Takes a rank out of MPI at the end of its job. After a loss that cannot be by finalising, which
//! would wait for the lost ranks.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicPtr, Ordering};

use super::ending::abort;
use super::{Session, ulfm};
use crate::network::team::Team;

/// After [`Team::final_barrier`]. If ranks were lost, it ends the process with `status`.
pub(crate) fn leave(session: Option<Session>, team: Team, status: u8) {
    let lost = team.endpoint.membership.proposed.lost();
    if lost.is_empty() {
        return drop((team, session));
    }
    // The lost ranks may still be running. Under ULFM, survivors that all aborted would kill each
    // other, and the launcher would get no status.
    if !(ulfm::is_on() && team.is_whole_job) {
        abort(status);
    }
    ulfm::end_ranks(lost);
    drop(team);
    // SAFETY: fflush takes a null pointer for all streams, and _exit takes none.
    unsafe {
        libc::fflush(std::ptr::null_mut());
        libc::_exit(status.into())
    }
}

/// The same for a host program that has more to do before it exits, and whose status is not yet
/// known. After a loss, the ranks leave at the very end of their processes.
pub(crate) fn leave_at_exit(session: Option<Session>, team: Team) {
    type Handler = extern "C" fn(c_int, *mut c_void);
    type OnExit = unsafe extern "C" fn(Handler, *mut c_void) -> c_int;
    extern "C" fn handler(status: c_int, team: *mut c_void) {
        // SAFETY: it is the box from below, and the handler runs once.
        let mut team = unsafe { Box::from_raw(team.cast::<Team>()) };
        set_mpi_state(INITIALISED);
        // One rank's leaving may end all, so it waits until the others are as far.
        let status = team.final_barrier(status as u8).unwrap_or(1);
        leave(None, *team, status);
    }
    if team.endpoint.membership.proposed.lost().is_empty() {
        return drop((team, session));
    }
    // SAFETY: these are the types of glibc's `on_exit` and of Open MPI's state.
    let (on_exit, state) = unsafe {
        let state = ulfm::symbol::<*mut i32>(c"ompi_mpi_state");
        (ulfm::symbol::<OnExit>(c"on_exit"), state)
    };
    let is_ours = session.as_ref().is_some_and(Session::finalises);
    std::mem::forget(session);
    let Some(on_exit) = on_exit.filter(|_| is_ours || state.is_some()) else {
        tracing::error!(
            "the job has lost ranks, and with this MPI or C library it has to end before the \
             program's exit status is known, so it ends with 1"
        );
        return leave(None, team, 1);
    };
    STATE.store(state.unwrap_or_default(), Ordering::Relaxed);
    // SAFETY: the handler takes the box back.
    unsafe { on_exit(handler, Box::into_raw(Box::new(team)).cast()) };
}

/// Open MPI's `ompi_mpi_state`, once the job is to be left at exit, and two of its values.
static STATE: AtomicPtr<i32> = AtomicPtr::new(std::ptr::null_mut());
const INITIALISED: i32 = 2;
const FINALISED: i32 = 5;

fn set_mpi_state(value: i32) {
    // SAFETY: it is null or points to Open MPI's variable, which no other thread uses by now.
    if let Some(state) = unsafe { STATE.load(Ordering::Relaxed).as_mut() } {
        *state = value;
    }
}

/// Keeps a host such as mpi4py from finalising after a loss, by making MPI say that it has been.
pub extern "C" fn skip_finalising() {
    set_mpi_state(FINALISED);
}
