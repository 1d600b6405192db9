//! What the Python package needs beyond the public API. It may change in any release.

mod bucket;
#[cfg(feature = "sites")]
mod site;
#[cfg(test)]
mod tests;
mod world;

pub use bucket::{Bucket, Constraint};
#[cfg(feature = "sites")]
pub use site::Site;
pub use world::{Graph, World};

pub use crate::methods::{Gain, least_alpha};
pub use crate::network::{Host, skip_finalising, while_waiting};
pub use crate::run::ScriptRun;
pub use crate::run::exchange::first_not_finite;

use crate::config::Config;
use crate::error::Result;

/// The `dppsp` program with these arguments, the first of which is its name. Returns its status.
pub fn run_program(arguments: Vec<std::ffi::OsString>) -> u8 {
    crate::cli::run_program(&crate::run::Kind::all_built_in(), arguments)
}

/// The most ranks that an MPI launcher has started, by its variables.
pub fn launched_ranks() -> usize {
    crate::network::Launcher::most_ranks()
}

/// How far a time average over about `window` steps moves at its `count`-th step, from 1, if at all.
pub fn average_share(window: u64, count: u64) -> Option<f64> {
    crate::operator::Weights::EvenWindow(window).share(count)
}

/// The values of `graph.kind`.
pub fn graph_kinds() -> Vec<String> {
    let kinds = <crate::graph::Kind as clap::ValueEnum>::value_variants().iter();
    let names = kinds.filter_map(clap::ValueEnum::to_possible_value);
    names.map(|name| name.get_name().to_owned()).collect()
}

/// A configuration from its tables.
pub fn config(tables: toml::Table) -> Result<Config> {
    Config::from_table(tables)
}
