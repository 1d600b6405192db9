//! Validates a configuration and sizes the job, with no training and no MPI.

use indicatif::HumanBytes;

use crate::config::{Circumstances, Config, Schema, Settings};
use crate::data::Survey;
use crate::error::Result;
use crate::graph::Mixing;
use crate::io::text;
use crate::io::text::short;
use crate::methods::{AlphaBounds, Preconditioner};
use crate::network::Team;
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
    let scalar_bytes = size_of::<P::Scalar>();
    let problem = vec![
        format!("kind        {}", P::kind()),
        format!(
            "parameters  {} (x {x}, y {y}), f{}",
            x + y,
            8 * scalar_bytes
        ),
    ];
    let sections = [
        ("Problem", problem),
        (
            "Graph",
            mixing
                .describe()
                .to_string()
                .lines()
                .map(str::to_owned)
                .collect(),
        ),
        (
            "Data",
            (setup.notes.facts.into_iter())
                .chain(footprint.data.iter().flat_map(describe_data))
                .collect(),
        ),
        (
            "Cost",
            describe_cost::<P::Scalar>(settings, &footprint, &mixing),
        ),
        (
            "Step size",
            describe_bounds(footprint.weak_convexity, &mixing),
        ),
    ];
    let shown = sections.into_iter().filter(|(_, lines)| !lines.is_empty());
    Ok(shown
        .map(|(title, lines)| format!("{title}\n  {}", lines.join("\n  ")))
        .collect::<Vec<_>>()
        .join("\n\n"))
}

fn describe_data(survey: &Survey) -> Vec<String> {
    let sizes = || survey.shards.iter().map(|shard| shard.samples);
    let shape: Vec<String> = survey.sample_shape.iter().map(usize::to_string).collect();
    let mut lines = vec![
        format!(
            "samples        {}, each of {} values",
            sizes().sum::<usize>(),
            shape.join("×")
        ),
        format!(
            "shard sizes    {} to {}",
            sizes().min().unwrap_or(0),
            sizes().max().unwrap_or(0)
        ),
    ];
    if survey.classes.is_empty() {
        return lines;
    }
    let totals: Vec<usize> = (0..survey.classes.len())
        .map(|class| {
            survey
                .shards
                .iter()
                .map(|shard| shard.class_counts[class])
                .sum()
        })
        .collect();
    let counts = |counts: &[usize]| {
        let named = survey.classes.iter().zip(counts);
        text::listed(named.map(|(class, count)| format!("{class}: {count}")))
    };
    let worst = survey
        .shards
        .iter()
        .map(|shard| skew(&shard.class_counts, &totals))
        .fold(0.0, f64::max);
    lines.push(format!("labels         {}", counts(&totals)));
    lines.push(format!("label balance  the most uneven shard is {worst:.2} from the whole (total variation; 0 is even)"));
    if survey.shards.len() <= LISTED_SHARDS {
        let shards = survey.shards.iter().enumerate();
        lines.extend(shards.map(|(rank, shard)| {
            format!(
                "rank {rank:<9} {} samples; {}",
                shard.samples,
                counts(&shard.class_counts)
            )
        }));
    }
    lines
}

/// The total variation distance between two histograms.
fn skew(one: &[usize], other: &[usize]) -> f64 {
    let total = |counts: &[usize]| counts.iter().sum::<usize>().max(1) as f64;
    let (one_total, other_total) = (total(one), total(other));
    let gaps = one
        .iter()
        .zip(other)
        .map(|(&a, &b)| (a as f64 / one_total - b as f64 / other_total).abs());
    gaps.sum::<f64>() / 2.0
}

fn describe_cost<S: Real>(
    settings: &Settings,
    footprint: &Footprint,
    mixing: &Mixing,
) -> Vec<String> {
    let show = |bytes: usize| HumanBytes(bytes as u64);
    let reformulated = footprint
        .reformulated_entries
        .filter(|_| settings.solver.has_automatic_steps());
    let (entries, nodes) = (
        reformulated.unwrap_or(footprint.dimensions.total()),
        mixing.nodes(),
    );
    let shards = footprint.data.iter().flat_map(|survey| &survey.shards);
    let shard = shards.map(|shard| shard.bytes).max().unwrap_or(0);
    let degrees = (0..nodes).map(|node| mixing.neighbours(node).len());
    let degree = degrees.max().unwrap_or(0);
    let solver = settings.memory_bytes::<S>(entries, footprint.is_stochastic, degree);
    let (all, busiest) = if settings.solver.needs_collectives() {
        let all = 2 * (nodes - 1) * entries * size_of::<S>() * settings.solver.inner.steps as usize;
        (all, all / nodes)
    } else {
        let message = settings
            .solver
            .message_bytes::<S>(entries, footprint.is_stochastic);
        (2 * mixing.edges().count() * message, degree * message)
    };
    let sets = &settings.constraints;
    let players = [
        (reformulated.unwrap_or(footprint.dimensions.x), sets.x),
        (footprint.dimensions.y, sets.y),
    ];
    let free = players.iter().filter(|(_, set)| set.is_free());
    let preconditioner = match Preconditioner::<S>::most_bytes(entries, free.map(|player| player.0))
    {
        bytes @ 1..
            if settings.solver.is_preconditioned() && footprint.weak_convexity == Some(0.0) =>
        {
            format!(" and up to {} for a preconditioner", show(bytes))
        }
        _ => String::new(),
    };
    vec![
        format!(
            "memory per rank  {} (shard {}, solver {}, problem {}), besides MPI's own{preconditioner}",
            show(shard + solver + footprint.workspace_bytes),
            show(shard),
            show(solver),
            show(footprint.workspace_bytes)
        ),
        format!(
            "bytes per round  {all} ({}) in all, {} from the busiest rank",
            show(all),
            show(busiest)
        ),
    ]
}

fn describe_bounds(weak_convexity: Option<f64>, mixing: &Mixing) -> Vec<String> {
    match weak_convexity {
        None => {
            vec!["ρ is not known for this problem, so the paper gives no bound on alpha".to_owned()]
        }
        Some(0.0) => {
            vec!["ρ = 0 (convex-concave), so every alpha > 0 meets the paper's bounds".to_owned()]
        }
        Some(rho) => {
            let bounds = AlphaBounds::new(rho, mixing.spectrum().smallest);
            vec![
                format!("ρ = {}", short(rho)),
                format!(
                    "alpha < {}: the resolvent has one value (1/ρ)",
                    short(bounds.resolvent)
                ),
                format!(
                    "alpha ≤ {}: Theorems 1 and 2 apply (1/2ρ)",
                    short(bounds.theorems)
                ),
                format!(
                    "alpha ≤ {}: D + T is strongly monotone (Lemma 2)",
                    short(bounds.strongly_monotone)
                ),
            ]
        }
    }
}
