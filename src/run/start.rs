//! Start-up: from a configuration to a node that is ready for its next round.

use std::time::Instant;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tracing::debug_span;

use super::counters::Counters;
use super::driver::Driver;
use super::ending::Notes;
use super::opening::{self, Opening};
use super::options::{Existing, Outcome, Run};
use super::progress::Progress;
use super::variables::{self, Variables};
use super::{agreement, cores, resume, row, warm_start};
use crate::compute::Buffer;
use crate::config::{Circumstances, Resolved, Schema, Settings};
use crate::error::{Error, Result};
use crate::graph::Mixing;
use crate::io::memory;
use crate::methods::{self, Method, Node};
use crate::network::{Neighbours, Peers, Team, Topic};
use crate::problems::{Setup, Task};
use crate::real::Real;
use crate::store::Identity;

/// One node's whole run, of the task that `build` makes from the problem's own settings.
pub(super) fn run<'a, T: Serialize + DeserializeOwned, S: Real>(
    caller: Run,
    schema: &Schema<T>,
    build: impl FnOnce(&T, &mut Setup) -> Result<Box<dyn Task<S> + 'a>>,
    team: &mut Team,
) -> Result<Outcome> {
    let _rank = debug_span!("node", rank = team.rank()).entered();
    let config = caller.config;
    let (driver, mut neighbours) = team.start_together(|team| {
        let _phase = debug_span!("start-up").entered();
        prepare(caller, schema, build, team).map_err(|error| config.locate(error))
    })?;
    let neighbours = &mut neighbours;
    driver.drive(&mut Peers { team, neighbours })
}

/// Everything that can refuse the run comes before the first change to a run in the folder.
fn prepare<'c, 'a, T: Serialize + DeserializeOwned, S: Real>(
    mut caller: Run<'c>,
    schema: &Schema<T>,
    build: impl FnOnce(&T, &mut Setup) -> Result<Box<dyn Task<S> + 'a>>,
    team: &mut Team,
) -> Result<(Driver<'c, 'a, S>, Neighbours)> {
    let launched = Instant::now();
    let mut resolved = caller.config.resolve(schema)?;
    let Resolved {
        settings, table, ..
    } = &resolved;
    if settings.network.sites.is_some() && !team.is_site() {
        return Err(Error::input(
            "network.sites makes this one site's process, which needs --key FILE. To run all nodes \
             here, add --set network.sites= and give each its own file with {rank} in data.path",
        ));
    }
    team.set_topic(Topic::Settings);
    agreement::same_settings(table, caller.existing, team)?;
    // Once now, so that a slip in the numbers does not wait for the data to load.
    settings.solver.validate(&settings.constraints, None)?;
    let connect = || agreement::connect(settings, caller.graph.take(), team);
    let mut neighbours = debug_span!("graph").in_scope(connect)?;
    let claim = |existing| opening::claim(&settings.output.dir, existing, team);
    let mut folder = caller.existing.map(claim).transpose()?;
    let is_elastic = team.patience().is_elastic;
    if let Some(folder) = folder.as_mut().filter(|_| is_elastic) {
        folder.find_successors(team)?;
    }

    if let Some(folder) = &folder {
        let resumes = caller.existing == Some(Existing::Resume);
        resume::keep_missing_rule(&mut resolved, folder, resumes, team)?;
    }

    let settings = &resolved.settings;
    let cores = cores::share_out(settings.job.threads, team)?;
    team.set_topic(Topic::DataStatistics);
    let mut setup = settings.setup(cores.threads, team);
    let mut task = debug_span!("problem").in_scope(|| build(&resolved.problem, &mut setup))?;
    let Setup {
        checksum,
        encoding,
        notes,
        ..
    } = setup;
    team.set_topic(Topic::Settings);
    task.constrain(&mut resolved.settings.constraints);
    let settings = &resolved.settings;
    if team.speaks() {
        notes.log();
    } else if settings.data.min_count.is_some() {
        // The first node has not heard of what is in this one's file.
        notes.warn();
    }
    let inputs = resume::checksum_of_inputs(checksum, &resolved.table)?;
    agreement::same_dimensions(task.dimensions(), team)?;
    let warnings = settings.suit(task.dimensions(), task.weak_convexity())?;
    let columns = row::columns(task.columns())?;

    let open = |(folder, existing)| {
        let pictures = task.pictures();
        let identity = Identity {
            config: opening::saved_config(&resolved)?,
            nodes: team.size(),
            graph: agreement::graph_checksum(&neighbours.mixing),
            inputs,
            split: Some(task.dimensions().x),
            image_shape: pictures.as_ref().map(|it| it.shape),
            pixel_range: pictures.as_ref().and_then(|it| it.pixel_range),
            conditions: pictures.and_then(|it| it.conditions),
            form: None,
            is_elastic,
        };
        let (graph, rounds) = (neighbours.mixing.edge_list(), settings.solver.rounds);
        Opening::new(folder, existing, identity, graph, schema, rounds, team)
    };
    let mut opening = folder.zip(caller.existing).map(open).transpose()?;
    let set = opening.as_ref().and_then(Opening::set);
    let run = Circumstances {
        usage: notes.usage,
        dimensions: task.dimensions(),
        is_stochastic: task.is_stochastic(),
        weak_convexity: task.weak_convexity(),
        is_stored: opening.is_some(),
        is_resumed: set.is_some(),
        never_times_out: team.nodes_in_process() > 1,
    };
    let warnings = [caller.config.unused(&resolved, &run)?, warnings].concat();
    if team.is_site() && set.is_none() {
        agreement::same_start(settings.job.start_path.is_some(), team)?;
    }
    let is_resized = set.is_some_and(|set| !set.fits(team.size(), is_elastic));
    // A reformulation may drop y, so until then only x is sure to be needed.
    let (least, in_process) = (task.dimensions().x, team.nodes_in_process());
    require_memory(settings, &*task, [least, in_process], &neighbours.mixing)?;
    let mut z = Buffer::zeros(task.dimensions().total());
    task.start(&mut z);
    match (set, &settings.job.start_path) {
        (Some(set), _) if is_resized => variables::load_mean(set, &mut z, team)?,
        (None, Some(path)) => {
            let looks_for_all =
                cores.is_first_on_host || opening.as_ref().is_some_and(Opening::owns_lock);
            warm_start::load(path, looks_for_all, &schema.kind, &mut *task, &mut z, team)?;
            if team.is_site() {
                let x = bytemuck::cast_slice(&z[..task.dimensions().x]);
                agreement::same_start(crc32fast::hash(x), team)?;
            }
        }
        _ => {}
    }
    team.set_topic(Topic::Preconditioner);
    let (mut settings, continued) = (resolved.settings, set.filter(|_| !is_resized));
    let given = settings.clone();
    let sent_before = team.collective_bytes;
    let peers = Peers {
        team,
        neighbours: &mut neighbours,
    };
    let choose = || Variables::choose(&mut settings, &mut *task, &mut z, continued, peers);
    let mut variables = debug_span!("variables").in_scope(choose)?;
    if z.len() > least {
        require_memory(&settings, &*task, [z.len(), 1], &neighbours.mixing)?;
    }
    let node = &mut Node {
        operator: &mut variables.preconditioner.around(&mut *task),
        constraints: &settings.constraints,
        peers: Peers {
            team,
            neighbours: &mut neighbours,
        },
    };
    let mut method =
        debug_span!("method").in_scope(|| methods::build(&settings.solver, z, node))?;
    neighbours.set_up_bytes = team.collective_bytes - sent_before;
    team.set_topic(Topic::Settings);
    let mut counters = Counters::default();
    counters.trend.see(method.iterate(), task.dimensions().x);
    let state = counters.state(&mut *method, &mut *task, &mut variables);
    match set {
        Some(set) if is_resized => set.carry_over(state, team)?,
        Some(set) => set.restore(team.rank(), state)?,
        None => {}
    }
    neighbours.bytes_sent = counters.bytes_sent;
    if let Some(opening) = &mut opening {
        opening.identity.form = variables.form()?;
    }
    variables.put_away();

    let keep = settings.output.keep_checkpoints;
    let archive = opening
        .map(|opening| opening.finish(&columns, keep, team))
        .transpose()?;
    let progress = team.speaks().then(|| {
        announce(&schema.kind, &*method, cores.threads, &neighbours);
        team.announce();
        warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        Progress::new(counters.round, &settings.solver)
    });
    let driver = Driver {
        caller,
        kind: schema.kind.clone(),
        settings,
        given,
        columns,
        encoding,
        task,
        variables,
        method,
        // A resumed run logs its first round again.
        observed: counters.round.saturating_sub(1),
        counters,
        archive,
        progress,
        launched,
        notes: Notes::of(team.id()),
        view: team.view().clone(),
    };
    Ok((driver, neighbours))
}

/// For so many `entries` on each of so many `nodes`.
fn require_memory<S: Real>(
    settings: &Settings,
    task: &dyn Task<S>,
    [entries, nodes]: [usize; 2],
    mixing: &Mixing,
) -> Result<()> {
    let load = settings.load(task.is_stochastic(), task.is_network(), mixing);
    let bytes = settings.solver.memory_bytes::<S>(entries, load);
    memory::require(bytes.saturating_mul(nodes)).map_err(|problem| {
        let source = settings
            .data
            .path
            .as_ref()
            .map(|_| format!("{}: ", settings.data.name().display()));
        Error::input(format!(
            "{}solving for {entries} parameters {problem}; give each rank more, or use fewer \
             features, numbered without gaps, or a smaller model",
            source.unwrap_or_default()
        ))
    })
}

fn announce<S: Real>(kind: &str, method: &dyn Method<S>, threads: usize, neighbours: &Neighbours) {
    let mixing = &neighbours.mixing;
    tracing::info!(
        "{kind}: {} parameters; nodes {}, edges {}, threads per node {threads}; {}",
        method.iterate().len(),
        mixing.nodes(),
        mixing.edges().count(),
        method.describe(),
    );
    mixing
        .notes()
        .iter()
        .for_each(|note| tracing::info!("{note}"));
}
