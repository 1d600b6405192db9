//! Which settings are each site's own, and which make up the study that all sites share.

use toml::Table;

use super::layers::{Flat, flatten};
use super::paths::is_path_key;
use crate::error::{Error, Result};
use crate::io::CONFIG_HEADER;

/// The keys of `[data]` that are no reading options.
const SHARED_DATA: [&str; 5] = ["batch", "concentration", "min_count", "split", "test_share"];
const OWN: [&str; 3] = ["job.threads", "network.relay", "network.warn_after"];

pub(crate) fn is_a_sites_own(key: &str) -> bool {
    let is_reading_option = |name| !SHARED_DATA.contains(&name);
    is_path_key(key)
        || OWN.contains(&key)
        || key.strip_prefix("data.").is_some_and(is_reading_option)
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
