//! A problem whose callbacks are Python's.

use std::cell::RefCell;

use dppsp::{Callbacks, Error, Existing, bindings};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::config;
use crate::threads::detached;

/// The summary as JSON, and x and y unless the run diverged.
pub type Answer = (String, Option<Py<PyArray1<f64>>>, Option<Py<PyArray1<f64>>>);

/// The attributes of `_solve.Problem`.
#[derive(FromPyObject)]
pub struct Problem<'py> {
    x0: PyReadonlyArray1<'py, f64>,
    y0: PyReadonlyArray1<'py, f64>,
    operator: Py<PyAny>,
    sample: Option<Py<PyAny>>,
    weak_convexity: Option<f64>,
    columns: Vec<String>,
    measure: Py<PyAny>,
}

/// Keeps a callback's exception, to be raised again once the solver has returned.
#[derive(Default)]
struct Caller(RefCell<Option<PyErr>>);

impl Caller {
    /// Fills `out` from `callback(z, number)`.
    fn call(
        &self,
        callback: &Py<PyAny>,
        z: &[f64],
        number: u64,
        out: &mut [f64],
    ) -> dppsp::Result<()> {
        Python::attach(|py| {
            let mut fill = || -> PyResult<()> {
                let values = callback.call1(py, (PyArray1::from_slice(py, z), number))?;
                out.copy_from_slice(values.extract::<PyReadonlyArray1<f64>>(py)?.as_slice()?);
                Ok(())
            };
            fill().map_err(|exception| {
                let error = Error::failure(format!("a callback raised {exception}"));
                self.0.replace(Some(exception));
                error
            })
        })
    }
}

impl Problem<'_> {
    pub fn solve(
        &self,
        world: &mut bindings::World,
        config: &Bound<PyAny>,
        existing: &str,
    ) -> PyResult<Answer> {
        let (py, config, caller) = (config.py(), config::read(config), &Caller::default());
        let existing = match existing {
            "resume" => Existing::Resume,
            "overwrite" => Existing::Overwrite,
            _ => Existing::Refuse,
        };
        let callbacks = self.callbacks(caller)?;
        let outcome = detached(py, || world.solve(config, existing, callbacks));
        let outcome = caller.0.take().map_or(outcome, Err)?;
        let summary = serde_json::to_string(&outcome.summary).unwrap_or_default();
        let tensor = |name| Some(PyArray1::from_vec(py, outcome.tensor(name)?).unbind());
        Ok((summary, tensor("x"), tensor("y")))
    }

    fn callbacks<'a>(&'a self, caller: &'a Caller) -> PyResult<Callbacks<'a, f64>> {
        let (x, y) = (self.x0.as_slice()?, self.y0.as_slice()?);
        let mut callbacks = Callbacks::new("python", x, y, |z, out| {
            caller.call(&self.operator, z, 0, out)
        });
        if let Some(sample) = &self.sample {
            callbacks = callbacks.sampling(|number, z, out| caller.call(sample, z, number, out));
        }
        if !self.columns.is_empty() {
            callbacks = callbacks.measuring(self.columns.clone(), |at| {
                let mut values = vec![0.0; self.columns.len()];
                caller.call(&self.measure, at.mean, at.round, &mut values)?;
                at.team.mean(&mut values).map(|()| values)
            });
        }
        Ok(callbacks.weakly_convex(self.weak_convexity))
    }
}
