//! Lets a signal end the reading of a long file, when there is nothing to save yet.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use crate::error::{Error, Result};

const MESSAGE: &str = "a signal came while it was read, so the job stops";

/// The program's signal handlers set it.
pub(crate) static SIGNALLED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

pub(crate) fn is_signalled() -> bool {
    SIGNALLED.load(Ordering::Relaxed)
}

/// A reader calls it now and then, with the file's `path`.
pub(crate) fn check(path: &Path) -> Result<()> {
    match is_signalled() {
        true => Err(Error::failure(MESSAGE).within(path.display())),
        false => Ok(()),
    }
}

/// Whether the `error` is that of [`check`], on this node or another.
pub(crate) fn caused(error: &Error) -> bool {
    !error.is_bad_input() && error.to_string().ends_with(MESSAGE)
}
