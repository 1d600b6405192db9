//! Finds the newest round for which every rank's file is whole on some disk of the job.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::set::{CheckpointSet, Member};
use crate::config;
use crate::error::{Error, Result};
use crate::io::{files, text};
use crate::network::Team;
use crate::store::contents;
use crate::store::formats::checkpoint::{Checkpoint, MISSING};
use crate::store::names::{MARKER, checkpoint_name, file_name, rank_of, set_name};

/// A checkpoint file that some rank can read.
#[derive(Clone, Serialize, Deserialize)]
struct ListedFile {
    round: u64,
    rank: usize,
    reader: usize,
    /// Whether the reader would restore it.
    is_own: bool,
    /// The launch that wrote it and its number of ranks, unless its header is damaged.
    origin: Option<(u64, usize)>,
    is_elastic: bool,
}

/// What all ranks together can see of a run's checkpoints.
struct Catalogue {
    files: Vec<ListedFile>,
    marked: BTreeSet<u64>,
}

/// The outcome of the search.
pub(crate) enum Found {
    Whole(CheckpointSet),
    /// There are no files, or only those of a first set that was never finished.
    Nothing,
    /// Every rank has files, but no set of them is whole.
    OnlyDamage,
    /// The run has had a whole set, but some rank's files are on none of these hosts.
    Lost(Error),
}

impl Found {
    pub fn set(&self) -> Option<&CheckpointSet> {
        match self {
            Self::Whole(set) => Some(set),
            _ => None,
        }
    }
}

/// One rank's part in a search.
#[derive(Clone, Copy)]
pub(crate) struct Search {
    /// True on at least one rank for each disk.
    pub looks_for_all: bool,
    /// Whether the rank would restore its own file, and so had best be the one that reads it.
    pub looks_for_own: bool,
    /// Whether the run has never started on this rank's disk.
    pub is_new_host: bool,
    /// The only round that will do.
    pub round: Option<u64>,
}

impl Search {
    pub const ALL: Self = Self {
        looks_for_all: true,
        looks_for_own: false,
        is_new_host: false,
        round: None,
    };
}

/// Looks in the folder `run` as each rank sees it. All ranks call this together.
pub(crate) fn newest_whole(run: &Path, search: Search, team: &mut Team) -> Result<Found> {
    let catalogue = Catalogue::gather(run, search, team)?;
    let (mut doubtful, mut has_damage) = (Vec::new(), false);
    for round in catalogue.rounds() {
        let mut files = catalogue.of_round(round);
        let damage = match verify(run, &mut files, catalogue.marked.contains(&round), team)? {
            Ok(set) => return Ok(Found::Whole(CheckpointSet { doubtful, ..set })),
            Err(Some(damage)) => {
                has_damage |= catalogue.absent_ranks(Some(round)).is_empty();
                damage
            }
            Err(None) if catalogue.marked.contains(&round) => catalogue.gap(run, round),
            Err(None) => continue,
        };
        if team.speaks() {
            tracing::warn!("{damage}; skipping the checkpoint of round {round}");
        }
        doubtful.push(round);
    }
    let is_new_host = team.max(search.is_new_host.into())? > 0.0;
    // A rank runs ahead of the others by no more rounds than there are ranks.
    let span = catalogue.rounds().max().zip(catalogue.rounds().min());
    let was_whole = span.is_some_and(|(newest, oldest)| {
        is_new_host || !catalogue.marked.is_empty() || newest > oldest + catalogue.nodes() as u64
    });
    Ok(match (has_damage, was_whole) {
        (true, _) => Found::OnlyDamage,
        (_, true) => Found::Lost(catalogue.loss(run, team)),
        _ => Found::Nothing,
    })
}

/// The newest whole set in a folder on this host. Failing that, as where each host has a disk of
/// its own, the newest round's whole files. With a `round`, no other will do.
pub(crate) fn newest_within_reach(run: &Path, round: Option<u64>) -> Result<Option<CheckpointSet>> {
    let team = &mut Team::solo();
    let catalogue = Catalogue::gather(
        run,
        Search {
            round,
            ..Search::ALL
        },
        team,
    )?;
    for round in catalogue.rounds() {
        let is_marked = catalogue.marked.contains(&round);
        if let Ok(set) = verify(run, &mut catalogue.of_round(round), is_marked, team)? {
            return Ok(Some(set));
        }
    }
    for round in catalogue.rounds() {
        let files = catalogue.of_round(round);
        if let Ok(set) = read(run, &files.iter().collect::<Vec<_>>(), team)? {
            return Ok(Some(set));
        }
    }
    Ok(None)
}

impl Catalogue {
    fn gather(run: &Path, search: Search, team: &mut Team) -> Result<Self> {
        let (reader, mut files, mut marked) = (team.rank(), Vec::new(), Vec::new());
        let rounds = contents::set_rounds(run)?.into_iter();
        for round in rounds.filter(|&round| search.round.is_none_or(|only| only == round)) {
            let folder = run.join(set_name(round));
            let names = match search.looks_for_all {
                true => files::list(&folder)?,
                false => Vec::from_iter(search.looks_for_own.then(|| file_name(reader))),
            };
            marked.extend(names.iter().any(|name| name == MARKER).then_some(round));
            // A site never passes a checkpoint on.
            let is_offered = |&rank: &usize| rank == reader || !team.is_site();
            for rank in names
                .iter()
                .filter_map(|name| rank_of(name))
                .filter(is_offered)
            {
                let header = match Checkpoint::peek(&run.join(checkpoint_name(round, rank)))? {
                    Err(MISSING) => continue,
                    file => file.ok().map(|file| file.header),
                };
                let origin = header.as_ref().map(|of| (of.launch, of.identity.nodes));
                let is_own = search.looks_for_own
                    && rank == reader
                    && origin.is_some_and(|(_, nodes)| nodes == team.size());
                files.push(ListedFile {
                    is_own,
                    round,
                    rank,
                    reader,
                    origin,
                    is_elastic: header.is_some_and(|header| header.identity.is_elastic),
                });
            }
        }
        let (files, marked): (Vec<_>, Vec<_>) = team.gather(&(files, marked))?.into_iter().unzip();
        Ok(Self {
            files: files.concat(),
            marked: marked.into_iter().flatten().collect(),
        })
    }

    /// Newest first.
    fn rounds(&self) -> impl Iterator<Item = u64> + use<> {
        let rounds: BTreeSet<u64> = self.files.iter().map(|file| file.round).collect();
        rounds.into_iter().rev()
    }

    /// By rank, and of each rank's copies first the one that it can read itself.
    fn of_round(&self, round: u64) -> Vec<ListedFile> {
        let mut files = self.files.clone();
        files.retain(|file| file.round == round);
        files.sort_by_key(|file| (file.rank, !file.is_own));
        files
    }

    /// The number of ranks that the run last had.
    fn nodes(&self) -> usize {
        let counts = self
            .files
            .iter()
            .filter_map(|file| Some((file.round, file.origin?.1)));
        counts.max().map_or(0, |(_, nodes)| nodes)
    }

    /// The ranks that have no file, whole or damaged, of this round or of any.
    fn absent_ranks(&self, round: Option<u64>) -> Vec<usize> {
        let rank_of =
            |file: &ListedFile| (round.unwrap_or(file.round) == file.round).then_some(file.rank);
        let present: BTreeSet<usize> = self.files.iter().filter_map(rank_of).collect();
        Vec::from_iter((0..self.nodes()).filter(|rank| !present.contains(rank)))
    }

    /// What is wrong with a set that was once complete.
    fn gap(&self, run: &Path, round: u64) -> String {
        match self.absent_ranks(Some(round)).first() {
            Some(&rank) => damaged(run, round, rank, MISSING),
            None => "its files are from different launches".to_owned(),
        }
    }

    fn loss(&self, run: &Path, team: &Team) -> Error {
        let marked = self.marked.last().copied();
        let newest = marked.or(self.rounds().next()).unwrap_or(0);
        let absent = [None, Some(newest)].map(|round| self.absent_ranks(round));
        let cause = match absent.iter().find(|ranks| !ranks.is_empty()) {
            Some(ranks) if team.is_site() => {
                let sites = ranks.iter().filter(|&&rank| rank < team.size());
                return Error::input(format!(
                    "cannot resume: the checkpoint of round {newest} is missing at {}; start there \
                     with --resume and the run's own `output.dir`, or at all sites with --overwrite",
                    text::listed(sites.map(|&rank| team.name(rank)))
                ));
            }
            Some(ranks) => format!(
                "the checkpoint of rank {} ({}) is on none of this job's hosts",
                text::listed(ranks),
                checkpoint_name(newest, ranks[0]).display(),
            ),
            None => "the checkpoints on this job's hosts are from different launches".to_owned(),
        };
        let problem = format!(
            "cannot resume: {cause}; launch on the hosts that the run had, or copy their folders to \
             any of these, or start again with --overwrite"
        );
        Error::in_file(run, problem)
    }
}

/// A whole set among one round's `files`. If there is none, the damage that is to blame, if any.
/// An elastic run marks a set that lacks its late and lost ranks, and such a set will do.
fn verify(
    run: &Path,
    files: &mut Vec<ListedFile>,
    is_marked: bool,
    team: &mut Team,
) -> Result<Result<CheckpointSet, Option<String>>> {
    let mut first_damage = None;
    loop {
        // A file with no readable header is looked at too, as it may be of a later format.
        let unreadable = || Some(vec![files.iter().find(|file| file.origin.is_none())?]);
        let elastic = || {
            let first = files.iter().find(|file| file.is_elastic && is_marked)?;
            Some(of_launch(files, first.origin?)).filter(|chosen| !chosen.is_empty())
        };
        let Some(chosen) = one_of_each_rank(files).or_else(unreadable).or_else(elastic) else {
            return Ok(Err(first_damage));
        };
        match read(run, &chosen, team)? {
            Ok(set) => return Ok(Ok(set)),
            Err((index, damage)) => {
                let bad_copy = (chosen[index].rank, chosen[index].reader);
                first_damage.get_or_insert(damage);
                files.retain(|file| (file.rank, file.reader) != bad_copy);
            }
        }
    }
}

/// A file of every rank of one launch, if there are such.
fn one_of_each_rank(files: &[ListedFile]) -> Option<Vec<&ListedFile>> {
    let origins: BTreeSet<(u64, usize)> = files.iter().filter_map(|file| file.origin).collect();
    origins.into_iter().find_map(|origin @ (_, nodes)| {
        Some(of_launch(files, origin)).filter(|chosen| nodes > 0 && chosen.len() == nodes)
    })
}

/// One file of each rank that has any from this launch.
fn of_launch(files: &[ListedFile], origin @ (_, nodes): (u64, usize)) -> Vec<&ListedFile> {
    let is_of_it = |file: &&ListedFile| file.origin == Some(origin) && file.rank < nodes;
    let mut chosen: Vec<_> = files.iter().filter(is_of_it).collect();
    chosen.dedup_by_key(|file| file.rank);
    chosen
}

/// Has each of the `chosen` files checked by its reader. Returns them as a set, or the position
/// and the damage of the first that is not whole.
fn read(
    run: &Path,
    chosen: &[&ListedFile],
    team: &mut Team,
) -> Result<Result<CheckpointSet, (usize, String)>> {
    let (mut members, mut identity, mut damage) = (Vec::new(), None, None);
    for (index, file) in chosen.iter().enumerate() {
        let (round, rank, reader) = (file.round, file.rank, file.reader);
        if reader != team.rank() {
            continue;
        }
        match Checkpoint::open(&run.join(checkpoint_name(round, rank)))? {
            Ok(file) => {
                let inputs = file.header.identity.inputs;
                members.push(Member {
                    rank,
                    reader,
                    inputs,
                });
                identity = identity.or((index == 0).then_some(file.header.identity));
            }
            Err(cause) => damage = damage.or(Some((index, damaged(run, round, rank, cause)))),
        }
    }
    if let Some(damage) = team.gather(&damage)?.into_iter().flatten().min() {
        return Ok(Err(damage));
    }
    let mut members = team.gather(&members)?.concat();
    members.sort_by_key(|member| member.rank);
    if let Some(identity) = identity.as_mut().filter(|_| team.is_site()) {
        identity.config = config::shared_text(&identity.config)?;
    }
    let identity = serde_json::to_vec(&identity).map_err(Error::failure)?;
    let identity = team.broadcast(&identity, chosen[0].reader)?;
    Ok(Ok(CheckpointSet {
        run: run.to_owned(),
        round: chosen[0].round,
        identity: serde_json::from_slice(&identity).map_err(Error::failure)?,
        members,
        doubtful: Vec::new(),
    }))
}

fn damaged(run: &Path, round: u64, rank: usize, cause: &str) -> String {
    let path = run.join(checkpoint_name(round, rank));
    format!("{} is damaged ({cause})", path.display())
}
