//! Keeps the solver's objects on the thread that made them, while Python's other threads run.

use std::any::Any;
use std::sync::{Mutex, PoisonError};
use std::thread::{self, ThreadId};

use dppsp::Error;
use pyo3::prelude::*;

use crate::errors::raised;

/// A value that only its own thread uses or drops.
struct Pinned<T>(T);

// SAFETY: `detach` calls its closure on the calling thread, and `ThreadBound` compares the thread
// before it touches the value.
unsafe impl<T> Send for Pinned<T> {}
// SAFETY: nothing reaches the value through a shared reference.
unsafe impl<T> Sync for Pinned<T> {}

/// Runs `work` without the interpreter's lock. `work` must attach before it touches Python.
pub fn detached<T>(py: Python, work: impl FnOnce() -> dppsp::Result<T>) -> PyResult<T> {
    let work = Pinned(work);
    let outcome = py.detach(move || {
        let whole = work;
        Pinned(whole.0())
    });
    outcome.0.map_err(raised)
}

/// What other threads have collected as garbage, until its own thread comes to drop it.
static GARBAGE: Mutex<Vec<(ThreadId, Box<dyn Any + Send>)>> = Mutex::new(Vec::new());

/// The contents of a Python object, which any thread may hold and any may collect.
pub struct ThreadBound<T: 'static> {
    owner: ThreadId,
    /// `None` only while it is dropped.
    value: Option<Pinned<T>>,
}

impl<T> ThreadBound<T> {
    pub fn new(value: T) -> Self {
        Self {
            owner: thread::current().id(),
            value: Some(Pinned(value)),
        }
    }

    pub fn get(&mut self) -> PyResult<&mut T> {
        let current = thread::current().id();
        let mut garbage = GARBAGE.lock().unwrap_or_else(PoisonError::into_inner);
        garbage.retain(|&(owner, _)| owner != current);
        match &mut self.value {
            Some(Pinned(value)) if self.owner == current => Ok(value),
            _ => Err(raised(Error::input(
                "only the thread that called dppsp.init may train; move this call there",
            ))),
        }
    }
}

impl<T> Drop for ThreadBound<T> {
    fn drop(&mut self) {
        if self.owner != thread::current().id() {
            let mut garbage = GARBAGE.lock().unwrap_or_else(PoisonError::into_inner);
            garbage.push((self.owner, Box::new(self.value.take())));
        }
    }
}
