//! MPI's error codes, which the `mpi` crate drops.

use std::ffi::{CStr, c_int};

use mpi::ffi;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, FromRaw};

use super::ending;

pub(super) const SUCCESS: c_int = 0;

pub(super) fn describe(code: c_int) -> String {
    let (mut text, mut length) = ([0u8; ffi::MPI_MAX_ERROR_STRING as usize + 1], 0);
    // SAFETY: the text has the room that MPI asks for. If this fails too, the text stays empty.
    unsafe { ffi::MPI_Error_string(code, text.as_mut_ptr().cast(), &raw mut length) };
    let text = CStr::from_bytes_until_nul(&text).unwrap_or_default();
    format!("MPI reports an error: {}", text.to_string_lossy())
}

/// Ends the job on an error.
pub(super) fn check(code: c_int) {
    if code != SUCCESS {
        ending::fail(&format!("{}, so the job ends", describe(code)));
    }
}

/// A duplicate whose calls return their errors. The original keeps its own handler.
pub(super) fn duplicate(original: &impl Communicator) -> SimpleCommunicator {
    // SAFETY: the handle is used only after the call that made it has succeeded.
    unsafe {
        let mut copy = ffi::RSMPI_COMM_NULL;
        check(ffi::MPI_Comm_dup(original.as_raw(), &raw mut copy));
        check(ffi::MPI_Comm_set_errhandler(copy, ffi::RSMPI_ERRORS_RETURN));
        SimpleCommunicator::from_raw(copy)
    }
}
