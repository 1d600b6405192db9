//! The commands for separate sites, and one site's training.

use std::cell::Cell;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::signals;
use crate::config::Config;
use crate::error::{Error, InFile, Result};
use crate::network;
use crate::run::site::{Site, Study};
use crate::run::{Existing, Kind, Run, TIME_LIMIT};
use crate::store::{Status, Summary};

pub(super) fn keygen(path: &Path) -> Result<String> {
    Ok(dppsp_mesh::Key::generate(path).in_file(path)?.public())
}

pub(super) fn relay(list: &Path, address: SocketAddr) -> Result<String> {
    let (roster, signalled) = (network::read_roster(list)?, signals::catch()?);
    tracing::info!("relaying at {address} for {}", roster.names().join(", "));
    let must_stop = || signalled.load(Ordering::Relaxed);
    dppsp_mesh::serve_relay(&roster, address, must_stop).map_err(Error::input)?;
    Ok("the relay has stopped".into())
}

fn study(kind: Kind, config: &Config) -> Result<Study> {
    let (settings, table) = (kind.resolve)(config)?;
    Study::new(config, settings, &table)
}

/// With a `key`, it also calls the other sites.
pub(super) fn check(kind: Kind, config: Config, key: Option<&Path>) -> Result<String> {
    let study = study(kind, &config)?;
    let (names, own) = (study.roster.names(), key.map(|key| study.credentials(key)));
    let own = own.transpose()?;
    let config = config.at_site(own.as_ref().map_or(0, |own| own.rank));
    let text = (kind.check)(&config, names.len()).map_err(|error| config.locate(error))?;
    let unknown = ["give --key to call it", "this site"][usize::from(own.is_some())];
    let mut answers = vec![unknown.to_owned(); names.len()];
    for (rank, answer) in own.map_or(Ok(Vec::new()), |own| study.probe(own))? {
        answers[rank] = answer;
    }
    let line = |(name, answer)| format!("\n  {name}: {answer}");
    let lines = String::from_iter(names.iter().zip(answers).map(line));
    Ok(format!("{text}\n\nSites{lines}"))
}

pub(super) fn train(
    kind: Kind,
    config: Config,
    key: &Path,
    existing: Existing,
    signalled: &Arc<AtomicBool>,
) -> Result<Summary> {
    let study = study(kind, &config)?;
    let credentials = study.credentials(key)?;
    let config = config.at_site(credentials.rank);
    let mut site = Site::open(study, credentials, existing, signalled.clone())?;
    let outcome = train_until_done(kind, &config, existing, &mut site, signalled);
    let left = site.leave(outcome.as_ref().map_or(&[], |(_, members)| members));
    outcome.and_then(|(summary, _)| left.map(|()| summary))
}

/// When another site's process ends, all go back to their newest common checkpoint and wait for it
/// there. Gives the summary, and the members of the run that made it.
fn train_until_done(
    kind: Kind,
    config: &Config,
    existing: Existing,
    site: &mut Site,
    signalled: &AtomicBool,
) -> Result<(Summary, Vec<usize>)> {
    let (has_trained, mut refused_with) = (Cell::new(false), Vec::new());
    loop {
        let mut team = site.join()?;
        let (mesh, is_signalled) = (&site.links.mesh, || signalled.load(Ordering::Relaxed));
        let processes = mesh.processes();
        let reason = |_| {
            has_trained.set(true);
            match () {
                () if is_signalled() && !site.is_elastic => Some("got a signal".to_owned()),
                () if mesh.can_rejoin() => Some("takes a site back in".to_owned()),
                () => None,
            }
        };
        let existing = [existing, Existing::Resume][usize::from(has_trained.get())];
        let run = Run::new(config).stored(existing).stop_when(reason);
        let cause = match (kind.run)(run, &mut team).map(|outcome| outcome.summary) {
            Ok(summary) if is_signalled() || !is_paused(&summary) => {
                if site.is_elastic {
                    let _ = team.final_barrier(0);
                }
                return Ok((summary, team.view().members()));
            }
            Ok(_) => "the run has stopped with a checkpoint for another site".to_owned(),
            Err(error) if is_signalled() => return Err(error),
            Err(error) if site.links.is_broken_off() => error.to_string(),
            // The fault may be that of a site which has just started again, and now ends.
            Err(error)
                if error.is_bad_input() && has_trained.get() && refused_with != processes =>
            {
                refused_with = processes;
                error.to_string()
            }
            Err(error) => return Err(error),
        };
        tracing::warn!("{cause}. This site waits, and goes on once all are there");
    }
}

/// Whether the run has stopped for the sake of one site.
fn is_paused(summary: &Summary) -> bool {
    let is_out_of_time = |reason: &String| reason.contains(TIME_LIMIT);
    summary.status() == Status::Stopped && !summary.reason.iter().any(is_out_of_time)
}
