//! What stands in for the sites' commands in a build without the feature `sites`.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::run::{Existing, Kind};
use crate::store::Summary;

fn refuse<T>() -> Result<T> {
    Err(Error::missing_feature("work between sites", "sites"))
}

pub(super) fn keygen(_: &Path) -> Result<String> {
    refuse()
}

pub(super) fn relay(_: &Path, _: SocketAddr) -> Result<String> {
    refuse()
}

pub(super) fn check(_: Kind, _: Config, _: Option<&Path>) -> Result<String> {
    refuse()
}

pub(super) fn train(
    _: Kind,
    _: Config,
    _: &Path,
    _: Existing,
    _: &Arc<AtomicBool>,
) -> Result<Summary> {
    refuse()
}
