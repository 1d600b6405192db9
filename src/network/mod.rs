//! Messages between nodes, carried by MPI or by threads.

mod body;
mod collectives;
mod company;
mod launcher;
mod line;
mod mailbox;
mod meeting;
mod mpi;
mod neighbours;
mod post;
#[cfg(test)]
pub(crate) mod simulation;
mod start_up;
mod team;
mod threads;
mod transport;

pub(crate) use self::mpi::{Session, leave};
pub use self::mpi::{abort, while_waiting};
pub(crate) use body::Body;
pub(crate) use company::{Company, Shared};
pub(crate) use launcher::Launcher;
pub(crate) use line::{Line, Pair};
pub(crate) use meeting::{Call, STALE, assemble, meet};
pub(crate) use neighbours::{Neighbours, Peers};
pub(crate) use post::Terms;
pub use team::Team;
pub use threads::on_threads;
pub(crate) use transport::Patience;
