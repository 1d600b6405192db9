//! Chooses the checkpoint to continue from, and refuses changes that would make it another run.

use std::fs::File;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::config::{self, Config, Flat, Resolved, Schema};
use crate::data::Missing;
use crate::error::{Error, Result};
use crate::io::files;
use crate::network::Team;
use crate::store::checkpoint::{self, CheckpointSet, Found, Search};
use crate::store::{CONFIG, Folder, Identity};

/// The keys and the tables that do not affect the iterates. The graph and the input files are
/// compared by content instead, so that they may move.
const MAY_CHANGE: [&str; 6] = [
    "solver.rounds",
    "solver.tolerance",
    "graph",
    "network",
    "job",
    "output",
];

/// It decides the compression, and so does affect them.
const LINK_RATE: &str = "network.link_mbps";

const OTHER_WAY: &str =
    "or start a new run from this one's solution, with `job.start_path` and another `output.dir`";

/// A run that `resumes` goes on with its rule for missing cells, unless the user gives one. All ranks
/// call this together.
pub(super) fn keep_missing_rule<T>(
    resolved: &mut Resolved<T>,
    folder: &Folder,
    resumes: bool,
    team: &mut Team,
) -> Result<()> {
    if resolved.settings.data.missing != Missing::Auto {
        return Ok(());
    }
    let stored = files::read(&folder.path.join(CONFIG))?.filter(|_| resumes);
    let stored = stored.and_then(|bytes| toml::from_slice::<toml::Table>(&bytes).ok());
    let own: Option<Missing> =
        stored.and_then(|it| it.get("data")?.get("missing")?.clone().try_into().ok());
    if let Some(rule) = own.or(team.gather(&own)?.into_iter().flatten().next()) {
        resolved.settings.data.missing = rule;
        resolved.table["data"]["missing"] = toml::Value::try_from(rule).map_err(Error::failure)?;
    }
    Ok(())
}

/// The newest whole set, if this job may continue it up to `rounds`. Only a rank that `resumes`
/// offers its files. All ranks call this together.
pub(super) fn find<T: Serialize + DeserializeOwned>(
    folder: &Folder,
    resumes: bool,
    now: &Identity,
    schema: &Schema<T>,
    rounds: u64,
    team: &mut Team,
) -> Result<Found> {
    let search = Search {
        looks_for_all: resumes && folder.owns_lock(),
        looks_for_own: resumes,
        is_new_host: !resumes || folder.owns_lock() && !folder.is_described()?,
        round: None,
    };
    let found = checkpoint::newest_whole(&folder.path, search, team)?;
    match &found {
        Found::Lost(error) => return Err(error.clone()),
        Found::Whole(set) => {
            refuse_changes(folder, set, now, schema, team)?;
            if set.round > rounds {
                return Err(Error::input(format!(
                    "`solver.rounds` is {rounds}, but the run is already at round {}; raise it to resume",
                    set.round
                )));
            }
        }
        Found::Nothing | Found::OnlyDamage => {}
    }
    Ok(found)
}

fn refuse_changes<T: Serialize + DeserializeOwned>(
    folder: &Folder,
    set: &CheckpointSet,
    now: &Identity,
    schema: &Schema<T>,
    team: &Team,
) -> Result<()> {
    let refuse = |change: &str| {
        Err(Error::input(format!(
            "cannot resume: {change}, {OTHER_WAY}"
        )))
    };
    let before = &set.identity;
    let earlier = Config::from_toml(&before.config)?;
    if earlier.choose_kind(&[&schema.kind]).is_err() {
        return Err(Error::input(
            "cannot resume: `problem.kind` has changed; choose another `output.dir`",
        ));
    }
    let [mut old, mut new] = [
        fixed_settings(schema, &earlier)?,
        fixed_settings(schema, &Config::from_toml(&now.config)?)?,
    ];
    // The checksum of the inputs covers the reading options, and a site has stored no more of them.
    let own = set.members.iter().find(|member| member.rank == team.rank());
    let is_same_data = before.nodes == now.nodes && own.is_some_and(|own| own.inputs == now.inputs);
    for settings in [&mut old, &mut new] {
        settings.retain(|key, _| match config::is_reading_option(key) {
            true => !is_same_data && !team.is_site(),
            false => !(team.is_site() && config::is_a_sites_own(key)),
        });
    }
    let paths = [&mut old, &mut new].map(take_paths);
    if let Some([key, old, new]) = config::first_difference(&old, &new) {
        return refuse(&format!(
            "`{key}` may not change, and is {new} but was {old}; set it back, or give --config \
             the run's own settings, which are in {}",
            folder.path.join(CONFIG).display()
        ));
    }
    if before.split.is_some_and(|split| Some(split) != now.split) {
        return refuse(match before.conditions == now.conditions {
            true => "the data has another shape than before; use the original files",
            false => "the GAN's conditions have changed; use the original classes and nodes",
        });
    }
    // Other ranks have another graph and other shards, so there is nothing to compare with.
    if before.nodes != now.nodes {
        return Ok(());
    }
    if before.graph != now.graph {
        return refuse(
            "the `graph` may not change, and has other edges or weights; use the folder's graph.edges",
        );
    }
    if own.is_some() && !is_same_data {
        return refuse(
            "the files at `data.path` or `problem.path` hold other data than before; use the original ones",
        );
    }
    let [old, new] = &paths;
    for (key, path) in new.iter().filter(|&(key, path)| old.get(key) != Some(path)) {
        if team.speaks() && key.starts_with("problem.") && !is_compared(key, path) {
            tracing::warn!("`{key}` is now {path}, and is taken to hold what it held before");
        }
    }
    Ok(())
}

/// Resolved afresh, so that a key which the checkpoint's release did not have gets its default.
fn fixed_settings<T: Serialize + DeserializeOwned>(
    schema: &Schema<T>,
    config: &Config,
) -> Result<Flat> {
    let mut settings = config::flatten(&config.resolve(schema)?.table);
    settings.retain(|key, _| {
        let table = key.split('.').next().unwrap_or(key);
        let mut free = MAY_CHANGE.iter().chain(schema.may_change);
        key == LINK_RATE || !free.any(|free| [key.as_str(), table].contains(free))
    });
    Ok(settings)
}

/// Takes out the settings that name files, without their quotes.
fn take_paths(settings: &mut Flat) -> Flat {
    let path_in = |key: &str, text: &str| match text.parse().ok()? {
        toml::Value::String(path) => Some(path),
        _ => config::takes_list(key).then(|| text.to_owned()),
    };
    let paths = settings.iter().filter(|(key, _)| config::is_path_key(key));
    let paths: Flat = paths
        .filter_map(|(key, text)| Some((key.clone(), path_in(key, text)?)))
        .collect();
    settings.retain(|key, _| !paths.contains_key(key));
    paths
}

/// Whether [`checksum_of_inputs`] covers this path of `[problem]`.
fn is_compared(key: &str, path: &str) -> bool {
    key.split('.').count() == 2 && Path::new(path).is_file()
}

/// Adds the files that `[problem]` names to the checksum of this rank's shard.
pub(super) fn checksum_of_inputs(
    mut checksum: crc32fast::Hasher,
    table: &toml::Table,
) -> Result<u32> {
    let settings = table.get("problem").and_then(toml::Value::as_table);
    let paths = (settings.into_iter().flatten())
        .filter(|(key, _)| config::is_path_key(key))
        .filter_map(|(_, value)| value.as_str());
    for path in paths.map(Path::new).filter(|path| path.is_file()) {
        let with_file = files::with_retries(path, || {
            let mut longer = checksum.clone();
            files::add_to_checksum(&mut File::open(path)?, &mut longer).map(|()| longer)
        })?;
        checksum = with_file.unwrap_or(checksum);
    }
    Ok(checksum.finalize())
}
