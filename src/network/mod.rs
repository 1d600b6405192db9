//! Messages between nodes, carried by MPI or by threads.

mod collectives;
mod launcher;
mod mpi;
mod neighbours;
mod start_up;
mod team;
mod threads;
mod transport;

pub(crate) use self::mpi::Session;
pub use self::mpi::{abort, while_waiting};
pub(crate) use launcher::Launcher;
pub(crate) use neighbours::{Neighbours, Peers};
pub use team::Team;
pub use threads::on_threads;
pub(crate) use transport::Patience;
