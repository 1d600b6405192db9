//! Builds a node from its configuration, drives the rounds, and tells the caller of them.

mod accuracy;
pub(crate) mod agreement;
mod alone;
mod archive;
mod check;
mod convergence;
mod cores;
mod counters;
mod driver;
mod ending;
pub(crate) mod exchange;
mod finish;
mod kinds;
mod launch;
mod measure;
mod opening;
mod options;
pub(crate) mod predict;
pub(crate) mod progress;
mod resume;
mod row;
#[cfg(feature = "gan")]
pub(crate) mod saved_gan;
mod script_run;
#[cfg(feature = "sites")]
pub(crate) mod site;
mod sketch;
mod start;
#[cfg(test)]
mod tests;
mod variables;
mod warm_start;

#[cfg(feature = "sites")]
pub(crate) use driver::TIME_LIMIT;
pub use exchange::Exchange;
pub(crate) use kinds::Kind;
pub use launch::train;
pub use options::{Existing, Outcome, Run};
pub use script_run::ScriptRun;
