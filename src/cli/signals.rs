//! Signals that ask the job to stop with a checkpoint.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1, SIGXFSZ};
use signal_hook::flag;

use crate::error::{Error, Result};
use crate::io::interruption;

/// The shell's status for a process ended by SIGINT.
const INTERRUPTED: i32 = 130;

/// Returns the flag that such a signal sets.
pub(super) fn catch() -> Result<Arc<AtomicBool>> {
    let signalled = Arc::clone(&interruption::SIGNALLED);
    signalled.store(false, Ordering::Relaxed);
    let attempt = || -> std::io::Result<()> {
        // A second Ctrl-C ends the process at once.
        let interrupted = Arc::<AtomicBool>::default();
        flag::register_conditional_shutdown(SIGINT, INTERRUPTED, interrupted.clone())?;
        flag::register(SIGINT, interrupted)?;
        // Caught, a file-size limit becomes a write error like a full disk.
        flag::register(SIGXFSZ, Arc::default())?;
        for signal in [SIGINT, SIGTERM, SIGUSR1] {
            flag::register(signal, signalled.clone())?;
        }
        Ok(())
    };
    attempt().map_err(|error| Error::failure(error).within("cannot catch signals"))?;
    Ok(signalled)
}
