//! Training from the command line: joins the job, and ends it in the way that its outcome needs.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use super::arguments::Train;
use super::{conclude, signals, sites};
use crate::error::{Error, Result};
use crate::io::interruption;
use crate::network::{self, Launcher, Session, Team};
use crate::run::{Kind, Run};
use crate::store::{Status, Summary};

/// `EX_TEMPFAIL`: the job may be submitted again.
const STOPPED: u8 = 75;

/// Returns the exit status.
pub(super) fn run(arguments: Result<Train>, kinds: &[Kind]) -> u8 {
    if let Ok(arguments @ Train { key: Some(key), .. }) = &arguments {
        return run_site(arguments, key, kinds);
    }
    // With --local-nodes each process is a whole job, so even torchrun may start several.
    let join = || match &arguments {
        Ok(arguments) if arguments.local_nodes.is_some() && !Launcher::may_have_peers() => {
            Ok((None, Team::solo()))
        }
        _ => Session::start_if_launched(),
    };
    let (signalled, (session, mut team)) =
        match signals::catch().and_then(|flag| Ok((flag, join()?))) {
            Ok(joined) => joined,
            Err(error) => return conclude(Err(error)),
        };
    let rank = team.rank();
    // Unwinding would finalise MPI, which waits for ranks that are waiting for this one.
    std::panic::set_hook(Box::new(move |panic| {
        tracing::error!("rank {rank} {}", panic.to_string().replace('\n', " "));
        network::abort(1);
    }));

    let status = match train(arguments, kinds, &signalled, &mut team) {
        Err(error) if session.is_some() && !error.is_known_to_all() => {
            conclude(Err(error.within(format_args!("rank {rank}"))));
            network::abort(1)
        }
        Err(error) if interruption::caused(&error) => {
            if rank == 0 {
                tracing::warn!("{error}");
            }
            STOPPED
        }
        Err(error) if rank > 0 => error.exit_status(),
        Err(error) => conclude(Err(error)),
        Ok(summary) if !team.speaks() => exit_status(&summary),
        Ok(summary) => announce(&summary),
    };
    // A launcher kills all ranks when one exits with a status, so all wait until the first has printed.
    let _ = team.final_barrier(status);
    network::leave(session, team, status);
    status
}

fn run_site(arguments: &Train, key: &Path, kinds: &[Kind]) -> u8 {
    let mut is_signalled = false;
    let outcome = signals::catch().and_then(|signalled| {
        if Launcher::most_ranks() > 1 {
            return Err(Error::input(
                "--key starts one site's process; run it without a launcher",
            ));
        }
        let config = arguments.source.load()?;
        let kind = Kind::choose(kinds, &config)?;
        let outcome = sites::train(kind, config, key, arguments.existing(), &signalled);
        is_signalled = signalled.load(Ordering::Relaxed);
        outcome
    });
    match outcome {
        Ok(summary) => announce(&summary),
        Err(error) if is_signalled => {
            tracing::warn!("{error}");
            STOPPED
        }
        Err(error) => conclude(Err(error)),
    }
}

fn train(
    arguments: Result<Train>,
    kinds: &[Kind],
    signalled: &AtomicBool,
    team: &mut Team,
) -> Result<Summary> {
    let (kind, config, arguments) = team.start_together(|team| {
        let arguments = arguments?;
        if arguments.local_nodes.is_some() && team.size() > 1 {
            return Err(Error::input(
                "--local-nodes takes the place of mpirun; use one or the other",
            ));
        }
        let config = arguments.source.load()?;
        Ok((Kind::choose(kinds, &config)?, config, arguments))
    })?;
    let node = |team: &mut Team| {
        let reason = |_| {
            signalled
                .load(Ordering::Relaxed)
                .then(|| "got a signal".to_owned())
        };
        let run = Run::new(&config)
            .stored(arguments.existing())
            .stop_when(reason);
        Ok((kind.run)(run, team)?.summary)
    };
    match arguments.local_nodes {
        Some(nodes) => Ok(network::on_threads(nodes, node)?.swap_remove(0)),
        None => node(team),
    }
}

fn announce(summary: &Summary) -> u8 {
    match (&summary.reason, summary.status()) {
        (Some(reason), Status::Diverged) => tracing::error!("{reason}"),
        (Some(reason), _) => tracing::warn!("{reason}"),
        (None, _) => {}
    }
    // On one line, since a launcher may mix its lines with those of the log.
    conclude(serde_json::to_string(summary).map_err(Error::failure)).max(exit_status(summary))
}

fn exit_status(summary: &Summary) -> u8 {
    match summary.status() {
        Status::Converged | Status::Finished => 0,
        Status::Diverged => 1,
        Status::Stopped => STOPPED,
    }
}
