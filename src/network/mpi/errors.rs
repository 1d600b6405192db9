//! Makes every MPI error end the job. The `mpi` crate drops all error codes, which is only sound
//! while errors are fatal: they are not on a communicator from mpi4py, nor under ULFM.
//!
//! A handler on dppsp's own communicators covers the calls on them. The two that MPI may report
//! to the caller's handler instead, duplicating and testing a request, have their codes checked.

use std::ffi::{CStr, c_int};

use mpi::ffi;
use mpi::point_to_point::Status;
use mpi::request::{Request, Scope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Communicator, FromRaw};

use super::{abort, ulfm};

pub(super) const SUCCESS: c_int = 0;

pub(super) fn check(code: c_int) {
    if code != SUCCESS {
        end_job(code);
    }
}

fn end_job(code: c_int) -> ! {
    if ulfm::is_on() {
        // All survivors of a death come here, and only the first should speak.
        ulfm::await_turn_to_end();
    }
    let (mut text, mut length) = ([0u8; ffi::MPI_MAX_ERROR_STRING as usize + 1], 0);
    // SAFETY: the text has the room that MPI asks for. If this fails too, the text stays empty.
    unsafe { ffi::MPI_Error_string(code, text.as_mut_ptr().cast(), &raw mut length) };
    let text = CStr::from_bytes_until_nul(&text).unwrap_or_default();
    tracing::error!(
        "MPI reports an error ({}), so the job ends. If a rank has died or cannot be reached, \
         continue with --resume; only the rounds of `network.mode = \"elastic\"` outlive that",
        text.to_string_lossy()
    );
    abort(1)
}

/// A duplicate on which an error ends the job. The original keeps its own handler.
pub(super) fn duplicate(original: &impl Communicator) -> SimpleCommunicator {
    type Handler = extern "C" fn(*mut ffi::MPI_Comm, *mut c_int);
    extern "C" fn on_error(_: *mut ffi::MPI_Comm, code: *mut c_int) {
        // SAFETY: MPI passes the address of the code.
        end_job(unsafe { *code })
    }
    // SAFETY: each handle is used only after the call that made it has succeeded. MPI passes a
    // handler further arguments, which C's conventions let it ignore.
    unsafe {
        let (mut copy, mut handler) = (ffi::RSMPI_COMM_NULL, ffi::RSMPI_ERRORS_RETURN);
        let function = std::mem::transmute::<Handler, ffi::MPI_Comm_errhandler_function>(on_error);
        check(ffi::MPI_Comm_dup(original.as_raw(), &raw mut copy));
        check(ffi::MPI_Comm_create_errhandler(function, &raw mut handler));
        check(ffi::MPI_Comm_set_errhandler(copy, handler));
        check(ffi::MPI_Errhandler_free(&raw mut handler));
        SimpleCommunicator::from_raw(copy)
    }
}

/// The status of a request that is complete, or else the request.
pub(super) fn test<'a, D: ?Sized, S: Scope<'a>>(
    request: Request<'a, D, S>,
) -> Result<Status, Request<'a, D, S>> {
    let (mut raw, mut done) = (request.as_raw(), 0);
    // SAFETY: a status is plain numbers, and the request leaves its scope only once it is complete.
    unsafe {
        let mut status = std::mem::zeroed();
        check(ffi::MPI_Test(&raw mut raw, &raw mut done, &raw mut status));
        if done == 0 {
            return Err(request);
        }
        request.into_raw();
        Ok(Status::from_raw(status))
    }
}
