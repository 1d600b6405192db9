//! Validates a configuration and sizes the job, with no training and no MPI.

use indicatif::HumanBytes;

use crate::config::{Circumstances, Config, Schema, Settings};
use crate::data::Survey;
use crate::error::Result;
use crate::graph::Mixing;
use crate::io::text::{listed, short};
use crate::io::usage::Usage;
use crate::methods::{AlphaBounds, Load, Preconditioner};
use crate::network::{Team, Topic};
use crate::problems::{Footprint, Problem, Setup};
use crate::real::Real;

/// Shards are listed one by one up to this many nodes.
const LISTED_SHARDS: usize = 16;

/// The sizes of a job on `nodes` nodes, as text.
pub(super) fn check<P: Problem>(
    config: &Config,
    nodes: usize,
    find_footprint: fn(&P::Settings, &mut Setup, usize) -> Result<Footprint>,
) -> Result<String> {
    let resolved = config.resolve(&Schema::of::<P>())?;
    let settings = &resolved.settings;
    let mixing = Mixing::build(&settings.graph, nodes, settings.seed)?;
    let team = &mut Team::solo();
    let mut setup = settings.setup(1, team);
    let footprint = find_footprint(&resolved.problem, &mut setup, nodes)?;
    setup.notes.warn();
    let run = Circumstances {
        usage: setup.notes.usage,
        dimensions: footprint.dimensions,
        is_stochastic: footprint.is_stochastic,
        weak_convexity: footprint.weak_convexity,
        is_stored: true,
        ..Circumstances::default()
    };
    let warnings = settings.suit(run.dimensions, run.weak_convexity)?;
    for warning in config.unused(&resolved, &run)?.into_iter().chain(warnings) {
        tracing::warn!("{warning}");
    }
    let (x, y) = (footprint.dimensions.x, footprint.dimensions.y);
    let bits = 8 * size_of::<P::Scalar>();
    let problem = format!(
        "kind        {}\nparameters  {} (x {x}, y {y}), f{bits}",
        P::kind(),
        x + y
    );
    let mut data = setup.notes.facts;
    data.extend(
        footprint
            .data
            .iter()
            .flat_map(|it| describe_data(it, settings.data.is_site)),
    );
    let load = settings.load(run.is_stochastic, run.usage.contains(&Usage::Gan), &mixing);
    let cost = describe_cost::<P::Scalar>(settings, &footprint, load, &mixing);
    let sections = [
        ("Problem", problem),
        ("Graph", mixing.describe().to_string()),
        ("Data", data.join("\n")),
        ("Each node's file", setup.notes.by_node.join("\n")),
        ("Cost", cost),
        ("Step size", describe_bounds(run.weak_convexity, &mixing)),
        (
            "What a node sends",
            describe_sending(settings, setup.notes.disclosed),
        ),
    ];
    let shown = sections.iter().filter(|(_, text)| !text.is_empty());
    let indented = shown.map(|(title, text)| format!("{title}\n{text}").replace('\n', "\n  "));
    Ok(Vec::from_iter(indented).join("\n\n"))
}

/// It is empty without `data.min_count`. `disclosed` is what the first node tells of its data.
fn describe_sending(settings: &Settings, disclosed: Vec<String>) -> String {
    let Some(least) = settings.data.min_count else {
        return String::new();
    };
    let mut statistics = format!("sums over at least {least} rows");
    statistics.extend(disclosed.iter().map(|line| format!("\n  {line}")));
    let lines = [
        (Topic::Settings, "all but its paths and reading options"),
        (Topic::DataStatistics, &statistics),
        (
            Topic::Preconditioner,
            "gradients, curvatures and products of features over all its rows, unless the model is a network",
        ),
        (
            Topic::Iterates,
            "its parameters in each round, to its neighbours",
        ),
        (
            Topic::Measures,
            "its parameters, gradient, losses and times at each logged round, and for an AUC the scores of groups of rows",
        ),
        (Topic::Solution, "its last parameters"),
        (
            Topic::Study,
            "for a table, the figures of evaluation.csv, and for standard errors the sums of its features' products",
        ),
    ];
    let lines = lines.map(|(topic, text)| format!("{:<16} {text}\n", topic.name()));
    lines.concat() + "Parameters and gradients can still reveal something of the data."
}

fn describe_data(survey: &Survey, is_site: bool) -> Vec<String> {
    let sizes = || survey.shards.iter().map(|shard| shard.samples);
    let shape = Vec::from_iter(survey.sample_shape.iter().map(usize::to_string)).join("×");
    let total: usize = sizes().sum();
    let [fewest, most] = [sizes().min(), sizes().max()].map(Option::unwrap_or_default);
    let mut lines = vec![
        format!("samples        {total}, each of {shape} values"),
        format!("shard sizes    {fewest} to {most}"),
    ];
    if survey.classes.is_empty() || is_site {
        return lines;
    }
    let histograms = || survey.shards.iter().map(|shard| &shard.class_counts);
    let of_class = |class: usize| histograms().map(|counts| counts[class]).sum();
    let totals: Vec<usize> = (0..survey.classes.len()).map(of_class).collect();
    let named = |counts: &[usize]| {
        let named = survey.classes.iter().zip(counts);
        listed(named.map(|(class, count)| format!("{}: {count}", class.replace('\n', "\\n"))))
    };
    let skews = histograms().map(|counts| skew(counts, &totals));
    let worst = skews.fold(0.0, f64::max);
    lines.push(format!("labels         {}", named(&totals)));
    lines.push(format!("label balance  the most uneven shard is {worst:.2} from the whole (total variation; 0 is even)"));
    if survey.shards.len() <= LISTED_SHARDS {
        for (rank, shard) in survey.shards.iter().enumerate() {
            let (samples, counts) = (shard.samples, named(&shard.class_counts));
            lines.push(format!("rank {rank:<9} {samples} samples; {counts}"));
        }
    }
    lines
}

/// The total variation distance between two histograms.
fn skew(one: &[usize], other: &[usize]) -> f64 {
    let total = |counts: &[usize]| counts.iter().sum::<usize>().max(1) as f64;
    let (one_total, other_total) = (total(one), total(other));
    let gap = |(&a, &b): (&usize, &usize)| (a as f64 / one_total - b as f64 / other_total).abs();
    one.iter().zip(other).map(gap).sum::<f64>() / 2.0
}

fn describe_cost<S: Real>(
    settings: &Settings,
    footprint: &Footprint,
    load: Load,
    mixing: &Mixing,
) -> String {
    let (method, nodes) = (&settings.solver, mixing.nodes());
    let show = |bytes: usize| HumanBytes(bytes as u64);
    let reformulated = footprint
        .reformulated_entries
        .filter(|_| method.has_automatic_steps());
    let entries = reformulated.unwrap_or(footprint.dimensions.total());
    let shards = footprint.data.iter().flat_map(|survey| &survey.shards);
    let shard = shards.map(|shard| shard.bytes).max().unwrap_or(0);
    let solver = method.memory_bytes::<S>(entries, load);
    let (all, busiest) = if method.needs_collectives() {
        let all = 2 * (nodes - 1) * entries * size_of::<S>() * method.inner.steps as usize;
        (all, all / nodes)
    } else {
        let message = method.message_bytes::<S>(entries, load);
        (2 * mixing.edges().count() * message, load.degree * message)
    };
    let sets = &settings.constraints;
    let players = [
        (reformulated.unwrap_or(footprint.dimensions.x), sets.x),
        (footprint.dimensions.y, sets.y),
    ];
    let free = players.iter().filter(|(_, set)| set.is_free());
    let preconditioner = match Preconditioner::<S>::most_bytes(entries, free.map(|player| player.0))
    {
        bytes @ 1.. if method.is_preconditioned() && footprint.weak_convexity == Some(0.0) => {
            format!(" and up to {} for a preconditioner", show(bytes))
        }
        _ => String::new(),
    };
    format!(
        "memory per rank  {} (shard {}, solver {}, problem {}), besides MPI's own{preconditioner}\n\
         bytes per round  {all} ({}) in all, {} from the busiest rank",
        show(shard + solver + footprint.workspace_bytes),
        show(shard),
        show(solver),
        show(footprint.workspace_bytes),
        show(all),
        show(busiest)
    )
}

fn describe_bounds(weak_convexity: Option<f64>, mixing: &Mixing) -> String {
    match weak_convexity {
        None => "ρ is not known for this problem, so the paper gives no bound on alpha".into(),
        Some(0.0) => "ρ = 0 (convex-concave), so every alpha > 0 meets the paper's bounds".into(),
        Some(rho) => {
            let bounds = AlphaBounds::new(rho, mixing.spectrum().smallest);
            format!(
                "ρ = {}\n\
                 alpha < {}: the resolvent has one value (1/ρ)\n\
                 alpha ≤ {}: Theorems 1 and 2 apply (1/2ρ)\n\
                 alpha ≤ {}: D + T is strongly monotone (Lemma 2)",
                short(rho),
                short(bounds.resolvent),
                short(bounds.theorems),
                short(bounds.strongly_monotone)
            )
        }
    }
}
