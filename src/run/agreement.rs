//! Refuses a job whose ranks would not be solving the same problem.

use super::options::Existing;
use crate::blocks::Blocks;
use crate::config::{self, Flat, Settings};
use crate::error::{Error, Result};
use crate::graph::Mixing;
use crate::network::{Neighbours, Team};

/// The first rank whose `value` differs from rank 0's, with both values.
fn odd_one_out<T>(value: T, team: &mut Team) -> Result<Option<(usize, T, T)>>
where
    T: PartialEq + serde::Serialize + serde::de::DeserializeOwned,
{
    let mut all = team.gather(&value)?;
    let rank = all.iter().position(|other| *other != all[0]);
    Ok(rank.map(|rank| (rank, all.swap_remove(rank), all.swap_remove(0))))
}

/// The same for a table. Whole tables travel only when their checksums differ.
pub(crate) fn odd_table(table: Flat, team: &mut Team) -> Result<Option<(usize, Flat, Flat)>> {
    match odd_one_out(crc32fast::hash(format!("{table:?}").as_bytes()), team)? {
        Some(_) => odd_one_out(table, team),
        None => Ok(None),
    }
}

pub(super) fn same_version(version: &str, team: &mut Team) -> Result<()> {
    match odd_one_out(version.to_owned(), team)? {
        Some((rank, theirs, first)) => Err(Error::input(format!(
            "rank {rank} runs dppsp {theirs} but rank 0 runs {first}; install the same version on every host"
        ))),
        None => Ok(()),
    }
}

pub(crate) fn same_settings(
    table: &toml::Table,
    existing: Option<Existing>,
    team: &mut Team,
) -> Result<()> {
    same_version(env!("CARGO_PKG_VERSION"), team)?;
    let mut mine: Flat = match team.is_site() {
        true => config::study(table),
        false => config::flatten(table),
    };
    // Hosts may differ in their cores; results do not depend on it.
    mine.remove("job.threads");
    // Each may also have its own disk, under a name of its own.
    mine.remove("output.dir");
    for (option, choice) in [
        ("--resume", Existing::Resume),
        ("--overwrite", Existing::Overwrite),
    ] {
        // A site that has started again resumes, whatever the others once did.
        let is_given = existing == Some(choice) && !team.is_site();
        mine.insert(option.to_owned(), is_given.to_string());
    }
    mine.insert(
        "the writing of files".to_owned(),
        existing.is_some().to_string(),
    );
    let Some((rank, theirs, first)) = odd_table(mine, team)? else {
        return Ok(());
    };
    let [key, there, here] = config::first_difference(&theirs, &first).unwrap_or_default();
    Err(Error::input(format!(
        "the ranks have different configurations: `{key}` is {there} on rank {rank} but {here} on \
         rank 0; give every rank the same file and options"
    )))
}

/// Builds the graph unless it is `given`. It must come out the same on all ranks.
pub(crate) fn connect(
    settings: &Settings,
    given: Option<Mixing>,
    team: &mut Team,
) -> Result<Neighbours> {
    let build = || Mixing::build(&settings.graph, team.size(), settings.seed);
    let mixing = given.map_or_else(build, Ok)?;
    match odd_one_out(graph_checksum(&mixing), team)? {
        Some((rank, ..)) => Err(Error::input(format!(
            "the ranks have different graphs: rank {rank}'s edges or weights are not rank 0's; \
             copy the same graph file to every host"
        ))),
        None => {
            let mut neighbours = Neighbours::new(mixing, settings.network.patience(), team);
            neighbours.link_mbps = settings.network.link_mbps;
            Ok(neighbours)
        }
    }
}

pub(super) fn same_dimensions(dimensions: Blocks<usize>, team: &mut Team) -> Result<()> {
    match odd_one_out(dimensions, team)? {
        Some((rank, theirs, first)) => Err(Error::input(format!(
            "x and y have {} and {} entries on rank {rank} but {} and {} on rank 0; give every \
             node data of the same shape",
            theirs.x, theirs.y, first.x, first.y
        ))),
        None if dimensions.total() == 0 => Err(Error::input("the problem has no variables")),
        None => Ok(()),
    }
}

/// Refuses sites whose `job.start_path` gives another `start`, or that differ in having one.
pub(super) fn same_start<T>(start: T, team: &mut Team) -> Result<()>
where
    T: PartialEq + serde::Serialize + serde::de::DeserializeOwned,
{
    odd_one_out(start, team)?.map_or(Ok(()), |(rank, ..)| {
        Err(Error::input(format!(
            "{} and {} would start from different points; give `job.start_path` the same solution \
             at every site, or at none",
            team.name(0),
            team.name(rank)
        )))
    })
}

pub(crate) fn graph_checksum(mixing: &Mixing) -> u32 {
    let mut checksum = crc32fast::Hasher::new();
    for (n, m, weight) in mixing.edges() {
        checksum.update(bytemuck::cast_slice(&[
            n as u64,
            m as u64,
            weight.to_bits(),
        ]));
    }
    checksum.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::on_threads;

    #[test]
    fn different_versions_are_refused() {
        let versions = ["0.1.0", "0.1.0", "0.2.0"];
        let error = on_threads(3, |team| same_version(versions[team.rank()], team)).unwrap_err();
        assert!(error.is_bad_input());
        assert!(
            error
                .to_string()
                .contains("rank 2 runs dppsp 0.2.0 but rank 0 runs 0.1.0")
        );
        on_threads(2, |team| same_version(versions[team.rank()], team)).unwrap();
    }
}
