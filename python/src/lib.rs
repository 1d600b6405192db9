//! `dppsp._core`: Python's types to the solver's, and back. `_core.pyi` describes each part.

mod bucket;
mod config;
mod errors;
mod gloo;
mod script_run;
mod site;
mod solve;
mod threads;
mod world;

use pyo3::prelude::*;

#[pyfunction]
fn run_program(py: Python, arguments: Vec<std::ffi::OsString>) -> u8 {
    py.detach(|| dppsp::bindings::run_program(arguments))
}

#[pyfunction]
fn abort(status: u8) {
    dppsp::abort(status)
}

#[pyfunction]
fn launched_ranks() -> usize {
    dppsp::bindings::launched_ranks()
}

#[pyfunction]
fn graph_kinds() -> Vec<String> {
    dppsp::bindings::graph_kinds()
}

#[pyfunction]
fn average_share(window: u64, count: u64) -> Option<f64> {
    dppsp::bindings::average_share(window, count)
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::bucket::{Bucket, Constraint, Gain, first_not_finite, least_alpha};
    #[pymodule_export]
    use super::script_run::ScriptRun;
    #[pymodule_export]
    use super::site::Site;
    #[pymodule_export]
    use super::world::World;
    #[pymodule_export]
    use super::{abort, average_share, graph_kinds, launched_ranks, run_program};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const HAS_MPI: bool = cfg!(feature = "mpi");
}
