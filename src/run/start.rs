//! Start-up: from a configuration to a node that is ready for its next round.

use std::path::Path;
use std::time::Instant;

use super::checkpoint::{Checkpoints, Identity};
use super::driver::{Run, Tally};
use super::folder::{self, Folder};
use super::progress::Progress;
use super::recorder::Recorder;
use super::{Existing, agreement, cores, resume};
use crate::config::{Config, Resolved, Settings};
use crate::error::{Error, Result};
use crate::graph::Mixing;
use crate::methods::{self, Method, Node};
use crate::network::Team;
use crate::nn::Buffer;
use crate::problems::Problem;
use crate::real::Real;
use crate::tensor;

/// Everything that can refuse the run comes before the first change to an existing folder.
pub(super) fn prepare<P: Problem>(
    config: &Config,
    existing: Existing,
    team: &mut Team,
) -> Result<(P, Run<P::Scalar>)> {
    let launched = Instant::now();
    let resolved = config.resolve::<P>()?;
    let Resolved {
        settings, table, ..
    } = &resolved;
    agreement::same_settings(table, existing, team)?;
    // Once now, so that a slip in the numbers does not wait for the data to load.
    settings.solver.validate(&settings.constraints, None)?;
    connect(settings, team)?;

    let folder = match team.rank() {
        0 => Some(Folder::claim(&settings.output.dir, existing)?),
        _ => None,
    };
    let threads = cores::threads(settings.job.threads, team)?;
    let mut setup = settings.setup(threads, team);
    let mut problem = P::build(&resolved.problem, &mut setup)?;
    let inputs = resume::checksum_of_inputs(setup.checksum, table)?;
    agreement::same_dimensions(problem.dimensions(), team)?;
    let warnings = settings.suit(problem.dimensions(), problem.weak_convexity())?;

    let identity = Identity::new(folder::saved_config(&resolved)?, team.mixing(), inputs);
    let mut checkpoints = Checkpoints::new(&settings.output, identity, team);
    let found = match existing {
        Existing::Resume => resume::newest_usable::<P>(&checkpoints, settings.solver.rounds, team)?,
        _ => None,
    };
    let start_path = settings
        .job
        .start_path
        .as_deref()
        .filter(|_| found.is_none());
    let mut method = build_method(settings, start_path, &mut problem, team)?;
    let mut tally = Tally::default();
    if let Some(round) = found {
        checkpoints.restore(round, tally.state(&mut *method, &mut problem))?;
        team.bytes_sent = tally.bytes_sent;
    }

    // Fails if any rank has refused the run, so that the folder stays as it was.
    team.meet()?;
    let recorder = match folder {
        Some(folder) => {
            make_way(&folder, &checkpoints, existing, found)?;
            folder.describe_run(&checkpoints.identity.config, team.mixing())?;
            announce::<P>(&problem, &*method, threads, team);
            warnings
                .iter()
                .for_each(|warning| tracing::warn!("{warning}"));
            let solver = &settings.solver;
            let progress = Progress::new(tally.round, solver.rounds, solver.tolerance.is_some());
            Some(Recorder::open(folder, &problem.columns(), found, progress)?)
        }
        None => None,
    };
    let run = Run {
        kind: P::kind(),
        settings: resolved.settings,
        method,
        tally,
        checkpoints,
        recorder,
        launched,
        warning: None,
    };
    Ok((problem, run))
}

/// Leaves in the folder only what belongs to a run that is at `resumed_round`.
fn make_way(
    folder: &Folder,
    checkpoints: &Checkpoints,
    existing: Existing,
    resumed_round: Option<u64>,
) -> Result<()> {
    match (resumed_round, existing) {
        (Some(round), _) => {
            folder.rewind_to(round)?;
            checkpoints.discard_after(round)
        }
        (None, Existing::Resume) => folder.set_aside(!checkpoints.complete().is_empty()),
        (None, _) => folder.clear(),
    }
}

fn connect(settings: &Settings, team: &mut Team) -> Result<()> {
    let mixing = Mixing::build(&settings.graph, team.size(), settings.seed)?;
    agreement::same_graph(&mixing, team)?;
    team.connect(mixing);
    team.set_patience(settings.network.patience());
    Ok(())
}

fn build_method<S: Real>(
    settings: &Settings,
    start_path: Option<&Path>,
    problem: &mut dyn Problem<Scalar = S>,
    team: &mut Team,
) -> Result<Box<dyn Method<S>>> {
    let mut z = Buffer::zeros(problem.dimensions().total());
    problem.start(&mut z);
    if let Some(path) = start_path {
        let file = if path.is_dir() {
            path.join(folder::SOLUTION)
        } else {
            path.to_owned()
        };
        problem
            .start_from(&tensor::read(&file)?, &mut z)
            .map_err(|error| Error::in_file(&file, error))?;
    }
    let constraints = &settings.constraints;
    methods::build(
        &settings.solver,
        z,
        &mut Node {
            problem,
            constraints,
            team,
        },
    )
}

fn announce<P: Problem>(problem: &P, method: &dyn Method<P::Scalar>, threads: usize, team: &Team) {
    let mixing = team.mixing();
    tracing::info!(
        "{}: {} parameters; nodes {}, edges {}, threads per node {threads}; {}",
        P::kind(),
        problem.dimensions().total(),
        mixing.nodes(),
        mixing.edges().count(),
        method.describe(),
    );
    mixing
        .notes()
        .iter()
        .for_each(|note| tracing::info!("{note}"));
}
