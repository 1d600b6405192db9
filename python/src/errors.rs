//! The solver's errors as exceptions.

use pyo3::prelude::*;

pyo3::import_exception!(dppsp._errors, Error);

pub fn raised(error: dppsp::Error) -> PyErr {
    Error::new_err((error.to_string(), error.is_known_to_all()))
}
