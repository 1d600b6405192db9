//! A solver for min-max problems on a network with no central server.
//!
//! Each node holds a part f_n of the objective. In a round it exchanges its iterate with its graph
//! neighbours, and takes a proximal step. To solve a problem of your own, implement [`Problem`].
//! Then [`main`] is the whole command-line program for it, MPI included, and [`train`] runs it on
//! threads.
//!
//! A program with its own `main` uses [`Run`], which can watch and stop a run, write no files, and
//! take a problem as [`Callbacks`]. One with its own training loop uses [`Exchange`].
//! The page `docs/library.md` has a whole example of each.
//!
//! Three Cargo features are on by default: `mpi` runs jobs of several processes, `gan` has the GAN
//! and the readers of images, and `tables` reads Parquet files and workbooks. With `sites`, [`main`]
//! also runs between separate sites.

#![warn(missing_docs)]
// Shared code has parts that only a feature uses. A build with all of them finds what is really dead.
#![cfg_attr(
    not(all(
        feature = "mpi",
        feature = "gan",
        feature = "tables",
        feature = "sites"
    )),
    allow(dead_code)
)]

#[doc(hidden)]
pub mod bindings;
mod blocks;
mod cli;
mod compute;
mod config;
mod constraints;
mod data;
mod error;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod graph;
mod io;
mod methods;
mod network;
#[cfg(feature = "gan")]
mod nn;
mod operator;
mod problems;
mod random;
mod real;
mod report;
mod run;
mod store;

pub use blocks::Blocks;
#[doc(hidden)]
pub use cli::Allocator;
pub use cli::{built_in_main, main};
pub use config::Config;
pub use data::Table;
pub use error::{Error, Result};
#[cfg(feature = "mpi")]
pub use mpi;
pub use network::{Team, abort, on_threads};
pub use operator::State;
pub use problems::auc::Auc;
pub use problems::dro::DroLogistic;
#[cfg(feature = "gan")]
pub use problems::gan::Gan;
pub use problems::linear::Linear;
pub use problems::quadratic::Quadratic;
pub use problems::{Callbacks, Observation, Problem, Setup};
pub use real::Real;
pub use run::{Exchange, Existing, Outcome, Run, train};
pub use store::{Status, Summary};

/// Runs the code on the manual's page about the library.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct LibraryPage;
