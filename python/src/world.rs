//! The job that this process is a rank of.

use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::path::PathBuf;

use dppsp::bindings::{self, Graph};
use numpy::{Element, PyReadwriteArray1};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::errors::raised;
use crate::gloo::Gloo;
use crate::script_run::ScriptRun;
use crate::threads::{ThreadBound, detached};
use crate::{config, solve};

/// The status of a program that Ctrl-C ended.
const INTERRUPTED: u8 = 130;

/// A wait cannot be given up, so an exception from a signal's handler ends the job.
fn attend_to_signals() {
    Python::try_attach(|py| {
        if let Err(exception) = py.check_signals() {
            exception.display(py);
            dppsp::abort(INTERRUPTED);
        }
    });
}

#[derive(FromPyObject)]
pub enum Floats<'py> {
    Single(PyReadwriteArray1<'py, f32>),
    Double(PyReadwriteArray1<'py, f64>),
}

fn on_entries<S: Element>(
    py: Python,
    array: &mut PyReadwriteArray1<S>,
    work: impl FnOnce(&mut [S]) -> dppsp::Result<()>,
) -> PyResult<()> {
    let entries = array.as_slice_mut()?;
    detached(py, || work(entries))
}

/// `None` once it has left. It is never dropped: only `leave` may finalise MPI, which waits for all
/// ranks.
#[pyclass]
pub struct World(ManuallyDrop<ThreadBound<Option<bindings::World>>>);

impl World {
    pub fn start(
        py: Python,
        join: impl FnOnce() -> dppsp::Result<bindings::World>,
    ) -> PyResult<Self> {
        bindings::while_waiting(attend_to_signals);
        let world = detached(py, join)?;
        Ok(Self(ManuallyDrop::new(ThreadBound::new(Some(world)))))
    }

    pub fn joined(&mut self) -> PyResult<&mut bindings::World> {
        let ended = || PyRuntimeError::new_err("dppsp has left its job, as Python is exiting");
        self.0.get()?.as_mut().ok_or_else(ended)
    }
}

#[pymethods]
impl World {
    #[new]
    fn new(py: Python, communicator: Option<i32>) -> PyResult<Self> {
        // SAFETY: the package passes only the handle of a duplicate that it has just made.
        Self::start(py, || unsafe { bindings::World::join(communicator) })
    }

    #[staticmethod]
    fn on_gloo(py: Python, group: Py<PyAny>, rank: usize, size: usize) -> PyResult<Self> {
        Self::start(py, || bindings::World::hosted(Gloo(group), rank, size))
    }

    fn connect(&mut self, config: &Bound<PyAny>, graph: Option<Graph>) -> PyResult<()> {
        let (py, config, world) = (config.py(), config::read(config), self.joined()?);
        detached(py, || world.connect(config, graph))
    }

    fn place(&mut self) -> PyResult<(usize, usize)> {
        Ok(self.joined()?.place())
    }

    fn neighbours(&mut self) -> PyResult<Vec<usize>> {
        Ok(self.joined()?.neighbours().to_vec())
    }

    fn lost(&mut self) -> PyResult<Vec<usize>> {
        Ok(self.joined()?.lost())
    }

    fn graph_checksum(&mut self) -> PyResult<u32> {
        Ok(self.joined()?.graph_checksum())
    }

    fn bytes_sent(&mut self) -> PyResult<u64> {
        Ok(self.joined()?.bytes_sent())
    }

    fn waited(&mut self) -> PyResult<f64> {
        Ok(self.joined()?.waited())
    }

    fn claim_output(&mut self, py: Python, path: PathBuf) -> PyResult<Option<ScriptRun>> {
        let world = self.joined()?;
        let run = detached(py, || world.claim_output(&path))?;
        Ok(run.map(|run| ScriptRun(Some(run).into())))
    }

    fn gather(&mut self, py: Python, bytes: &[u8]) -> PyResult<Vec<Vec<u8>>> {
        let world = self.joined()?;
        detached(py, || world.gather(bytes))
    }

    fn await_end(&mut self, py: Python) -> PyResult<bool> {
        let world = self.joined()?;
        detached(py, || world.await_end())
    }

    fn announce(&mut self, py: Python, activity: &str) -> PyResult<()> {
        let world = self.joined()?;
        detached(py, || world.announce(activity))
    }

    fn agree(
        &mut self,
        py: Python,
        subject: &str,
        facts: BTreeMap<String, String>,
    ) -> PyResult<()> {
        let world = self.joined()?;
        detached(py, || world.agree(subject, facts))
    }

    #[pyo3(signature = (values, are_parameters, weight=None))]
    fn mean(
        &mut self,
        py: Python,
        mut values: Floats,
        are_parameters: bool,
        weight: Option<f64>,
    ) -> PyResult<()> {
        let world = self.joined()?;
        match &mut values {
            Floats::Single(values) => {
                on_entries(py, values, |all| world.mean(all, weight, are_parameters))
            }
            Floats::Double(values) => {
                on_entries(py, values, |all| world.mean(all, weight, are_parameters))
            }
        }
    }

    fn absence_warning(&mut self, py: Python) -> PyResult<Option<String>> {
        let world = self.joined()?;
        detached(py, || world.absence_warning())
    }

    fn sending(&mut self, config: &Bound<PyAny>) -> PyResult<(String, u64)> {
        let world = self.joined()?;
        (config::read(config).and_then(|config| world.sending(&config))).map_err(raised)
    }

    fn move_messages(&mut self) -> PyResult<()> {
        self.joined()?.move_messages().map_err(raised)
    }

    fn warn_of_slow_link(&mut self, py: Python) -> PyResult<()> {
        let world = self.joined()?;
        detached(py, || world.warn_of_slow_link())
    }

    fn take_from_first(&mut self, py: Python, mut values: Floats) -> PyResult<()> {
        let world = self.joined()?;
        match &mut values {
            Floats::Single(values) => on_entries(py, values, |all| world.take_from_first(all)),
            Floats::Double(values) => on_entries(py, values, |all| world.take_from_first(all)),
        }
    }

    fn solve(
        &mut self,
        problem: solve::Problem,
        config: &Bound<PyAny>,
        existing: &str,
    ) -> PyResult<solve::Answer> {
        problem.solve(self.joined()?, config, existing)
    }

    fn leave(&mut self, py: Python) -> PyResult<()> {
        let world = self.0.get()?.take();
        // SAFETY: it takes a function that uses no Python. The last to be added runs first, so this
        // comes before mpi4py's.
        unsafe { pyo3::ffi::Py_AtExit(Some(bindings::skip_finalising)) };
        detached(py, || world.map_or(Ok(()), bindings::World::leave))
    }
}
