//! This process as one of several separate sites.

use std::mem::ManuallyDrop;
use std::path::PathBuf;

use dppsp::bindings;
use pyo3::prelude::*;

use crate::config;
use crate::threads::{ThreadBound, detached};
use crate::world::World;

/// It is never dropped, since a forked child has no thread to end.
#[pyclass]
pub struct Site(ManuallyDrop<ThreadBound<bindings::Site>>);

#[pymethods]
impl Site {
    #[new]
    fn new(config: &Bound<PyAny>, key: PathBuf) -> PyResult<Self> {
        let (py, config) = (config.py(), config::read(config));
        let site = detached(py, || bindings::Site::open(config?, &key))?;
        Ok(Self(ManuallyDrop::new(ThreadBound::new(site))))
    }

    fn folder(&mut self) -> PyResult<PathBuf> {
        Ok(self.0.get()?.folder().into())
    }

    fn join(&mut self, py: Python) -> PyResult<World> {
        let site = self.0.get()?;
        World::start(py, || site.join())
    }

    fn is_broken_off(&mut self) -> PyResult<bool> {
        Ok(self.0.get()?.is_broken_off())
    }

    fn can_rejoin(&mut self) -> PyResult<bool> {
        Ok(self.0.get()?.can_rejoin())
    }

    fn leave(&mut self, py: Python, members: Vec<usize>) -> PyResult<()> {
        let site = self.0.get()?;
        detached(py, || site.leave(&members))
    }
}
