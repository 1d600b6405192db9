//! The folder of `dppsp.init(output=...)`.

use std::sync::Mutex;

use dppsp::bindings;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::errors::raised;

/// `None` once it is finished.
#[pyclass]
pub struct ScriptRun(pub Mutex<Option<bindings::ScriptRun>>);

impl ScriptRun {
    fn open(&mut self) -> PyResult<&mut bindings::ScriptRun> {
        let run = self.0.get_mut().ok().and_then(Option::as_mut);
        run.ok_or_else(|| PyRuntimeError::new_err("this run's folder is closed"))
    }
}

#[pymethods]
impl ScriptRun {
    #[staticmethod]
    fn reserved_names() -> Vec<&'static str> {
        bindings::ScriptRun::reserved_names()
    }

    /// The `settings` are JSON.
    fn begin(&mut self, rounds: u64, settings: &str) -> PyResult<()> {
        let table = serde_json::from_str(settings);
        let table = table.map_err(|error| PyValueError::new_err(error.to_string()))?;
        self.open()?.begin(rounds, &table).map_err(raised)
    }

    fn append(&mut self, cells: Vec<(String, f64)>) -> PyResult<()> {
        self.open()?.append(&cells).map_err(raised)
    }

    fn finish(&mut self, reason: Option<String>) -> PyResult<()> {
        let run = self.0.get_mut().ok().and_then(Option::take);
        run.map_or(Ok(()), |run| run.finish(reason)).map_err(raised)
    }
}
