//! Which settings are each site's own, and which make up the study that all sites share.

use toml::Table;

use super::layers::{Flat, flatten};
use super::paths::is_path_key;
use crate::error::{Error, Result};
use crate::io::CONFIG_HEADER;

/// The keys of `[data]` that are no reading options.
const NOT_READING: [&str; 5] = ["batch", "concentration", "min_count", "split", "test_share"];
/// The reading options that define the analysis.
const SHARED_READING: [&str; 3] = ["data.limit", "data.missing", "data.reference"];
const OWN: [&str; 3] = ["job.threads", "network.relay", "network.warn_after"];

/// Whether the key affects a run only through the shard that is read.
pub(crate) fn is_reading_option(key: &str) -> bool {
    let name = key.strip_prefix("data.");
    name.is_some_and(|name| !NOT_READING.contains(&name))
}

pub(crate) fn is_a_sites_own(key: &str) -> bool {
    let is_shared = SHARED_READING
        .iter()
        .any(|name| format!("{key}.").starts_with(&format!("{name}.")));
    is_path_key(key) || OWN.contains(&key) || is_reading_option(key) && !is_shared
}

/// The settings in `table` that all sites must share.
pub(crate) fn study(table: &Table) -> Flat {
    let mut flat = flatten(table);
    flat.retain(|key, _| !is_a_sites_own(key));
    flat
}

/// The `text` of a stored configuration, without a site's own settings.
pub(crate) fn shared_text(text: &str) -> Result<String> {
    let line = |(key, value)| format!("{key} = {value}\n");
    let table = text.parse().map_err(Error::failure)?;
    Ok(CONFIG_HEADER.to_owned() + &String::from_iter(study(&table).into_iter().map(line)))
}
