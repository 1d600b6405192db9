//! Ordered messages between sites that start, stop and lose their links on their own.
//!
//! Each pair of sites keeps one QUIC connection, directly or through a relay. A message stays with
//! its sender until it is acknowledged, so a new connection goes on where the last one broke off.
//! A new process cannot do that. The others learn that the old one is [gone](Event::Gone), and all
//! sites join again.

#![warn(missing_docs)]

pub mod frame;
mod key;
mod link;
mod mesh;
mod relay;
mod roster;
mod routes;
mod socket;
mod state;

pub use key::Key;
pub use mesh::{Mesh, Options};
pub use relay::serve_relay;
pub use roster::Roster;
pub use state::{Event, Packet, Tally, Traffic};

/// A failure is a message for the user.
pub type Result<T, E = String> = std::result::Result<T, E>;
