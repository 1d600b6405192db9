//! The command line: arguments to library calls, and errors to messages and exit statuses.

mod allocator;
mod arguments;
#[cfg(feature = "gan")]
mod gan;
mod graph;
mod log;
mod signals;
#[cfg_attr(not(feature = "sites"), path = "no_sites.rs")]
mod sites;
mod tools;
mod train;

use std::ffi::OsString;
use std::io::{ErrorKind, Write};
use std::process::ExitCode;

use clap::Parser;

use crate::error::{Error, Result};
use crate::io::text::printable;
use crate::network::Launcher;
use crate::problems::Problem;
use crate::run::Kind;
use crate::run::predict::Request;
pub use allocator::Allocator;
use arguments::{Arguments, Command};
pub(crate) use log::install as install_log;

/// The whole `dppsp` program for the problem `P`: the same options, MPI, checkpoints and outputs.
///
/// Return its result from `main`. It installs signal handlers, a panic hook and a logger.
pub fn main<P: Problem>() -> ExitCode {
    run_program(&[Kind::of::<P>()], std::env::args_os().collect()).into()
}

/// The `dppsp` program with its built-in problems.
#[doc(hidden)]
pub fn built_in_main() -> ExitCode {
    run_program(&Kind::all_built_in(), std::env::args_os().collect()).into()
}

/// Returns the exit status.
pub(crate) fn run_program(kinds: &[Kind], arguments: Vec<OsString>) -> u8 {
    install_log();
    match Arguments::try_parse_from(arguments) {
        Ok(arguments) => match arguments.command {
            Some(command) => conclude(run_command(command, kinds)),
            None => train::run(Ok(arguments.train), kinds),
        },
        // Through the ranks' agreement, so that the message comes once.
        Err(error) if error.use_stderr() && Launcher::may_have_peers() => {
            let message = error.to_string();
            let message = message.trim_start_matches("error: ").trim_end();
            train::run(Err(Error::input(message)), kinds)
        }
        Err(error) => error.exit(),
    }
}

fn run_command(command: Command, kinds: &[Kind]) -> Result<String> {
    match command {
        Command::Check { source, nodes, key } => {
            let config = source.load()?;
            let kind = Kind::choose(kinds, &config)?;
            let data = (kind.resolve)(&config)?.0.data;
            let nodes = nodes.unwrap_or_else(|| data.paths_present());
            match key.is_some() || data.is_site {
                true => sites::check(kind, config, key.as_deref()),
                false => (kind.check)(&config, nodes).map_err(|error| config.locate(error)),
            }
        }
        Command::Keygen { file } => sites::keygen(&file),
        Command::Relay { sites, listen } => sites::relay(&sites, listen),
        Command::Graph(command) => command.run(),
        #[cfg(feature = "gan")]
        Command::Sample(request) => gan::sample(request),
        #[cfg(feature = "gan")]
        Command::Score {
            run,
            samples,
            json,
            set,
        } => gan::score(&run, samples.as_deref(), &set, json),
        #[cfg(not(feature = "gan"))]
        Command::Sample(_) | Command::Score { .. } => {
            Err(Error::missing_feature("this command", "gan"))
        }
        Command::Predict {
            run,
            data,
            out,
            keep,
            set,
        } => {
            let request = Request {
                run: &run,
                rows: &data,
                keep: &keep,
                overrides: &set,
            };
            tools::predict(request, &out)
        }
        Command::Init { file, kind } => tools::init(kinds, kind.as_deref(), file),
        Command::Report { runs, out } => tools::report(&runs, out),
    }
}

/// Prints a command's result or its error, and returns the exit status.
fn conclude(outcome: Result<String>) -> u8 {
    let print = |text: String| match writeln!(std::io::stdout(), "{}", printable(text.trim_end())) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::failure(error).within("cannot write to standard output"))
        }
        _ => Ok(()),
    };
    let Err(error) = outcome.and_then(print) else {
        return 0;
    };
    tracing::error!("{error}");
    error.exit_status()
}
