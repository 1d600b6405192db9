//! Messages between nodes. A transport moves them, an endpoint knows who is there, and collectives
//! and the graph's edges are written once on top of that.

#[cfg(feature = "sites")]
mod absences;
mod body;
mod channel;
mod chore;
mod collectives;
mod detector;
mod endpoint;
mod event_queue;
mod hosted;
mod launcher;
mod link_meter;
mod lockstep;
mod membership;
mod message;
#[cfg_attr(not(feature = "mpi"), path = "no_mpi.rs")]
mod mpi;
mod neighbours;
mod reconfiguration;
mod recovery;
#[cfg(test)]
pub(crate) mod simulation;
#[cfg(feature = "sites")]
mod sites;
mod start_up;
mod team;
mod threads;
mod transport;
mod waiting;

pub(crate) use self::mpi::{Session, leave, leave_at_exit};
pub use self::mpi::{abort, skip_finalising};
pub(crate) use body::Body;
pub(crate) use channel::{Channel, Metadata, Pair};
pub use chore::while_waiting;
pub(crate) use endpoint::Patience;
pub use hosted::Host;
pub(crate) use launcher::Launcher;
pub(crate) use lockstep::Started;
pub(crate) use membership::View;
pub(crate) use message::Topic;
pub(crate) use neighbours::{Neighbours, Peers};
pub(crate) use recovery::{Call, STALE};
#[cfg(all(feature = "sites", fuzzing))]
pub(crate) use sites::format;
#[cfg(feature = "sites")]
pub(crate) use sites::{Credentials, Links, read_roster};
pub use team::Team;
pub use threads::on_threads;

/// The names in a list of sites, by rank.
#[cfg(feature = "gan")]
pub(crate) fn site_names(list: &std::path::Path) -> crate::Result<Vec<String>> {
    #[cfg(feature = "sites")]
    return Ok(read_roster(list)?.names());
    #[cfg(not(feature = "sites"))]
    Err(crate::Error::missing_feature(list.display(), "sites"))
}
