//! DPPSP on its defaults against each baseline with tuned step sizes: `cargo bench --bench solvers`.
//!
//! Prints Markdown tables. A word after `--` keeps only the problems whose name contains it.

mod synthetic;
mod tuning;

use std::error::Error;
use std::path::Path;

use dppsp::{Auc, DroLogistic, Quadratic};
use tuning::{Outcome, Train, Trial, train};

const GRAPHS: [&str; 3] = ["ring", "erdos-renyi", "complete"];
/// The lengths of run for which the methods that can reach the tolerance are tuned.
const HORIZONS: [u64; 2] = [500, 2500];
/// The rounds that they then get.
const LIMIT: u64 = 40_000;
const COSTS: [&str; 5] = [
    "round",
    "evaluations",
    "bytes_sent",
    "compute_seconds",
    "seconds",
];

/// The baselines get the second in place of the first, as their users would give them.
const RAW: &str = "raw.csv";
const STANDARDISED: &str = "standardised.csv";

type Fallible<T> = Result<T, Box<dyn Error>>;

struct Task {
    name: &'static str,
    train: Train,
    config: String,
}

fn tasks(folder: &Path) -> Fallible<Vec<Task>> {
    let names = ["well.npz", "ill.npz", "game.npz", "table.libsvm", RAW];
    let [well, ill, game, table, raw] = names.map(|name| folder.join(name));
    let mut source = synthetic::Source::new(1);
    source.quadratic(&well, [10, 8], 1.0)?;
    source.quadratic(&ill, [20, 8], 100.0)?;
    source.matrix_game(&game, [8, 6])?;
    source.tables(&[(&table, 240)], 12)?;
    source.raw_table([&raw, &folder.join(STANDARDISED)], 240)?;
    let quadratic = |name, path: &Path, set: &str| Task {
        name,
        train: train::<Quadratic>,
        config: format!(
            "problem = {{ kind = 'quadratic', path = {path:?} }}\nconstraints = {{ x = {set}, y = {set} }}"
        ),
    };
    let data = |name, train, kind: &str, table: &Path, split: &str| Task {
        name,
        train,
        config: format!(
            "problem.kind = '{kind}'\ndata = {{ path = {table:?}, split = '{split}' }}"
        ),
    };
    Ok(vec![
        quadratic(
            "quadratic in a box",
            &well,
            "{ kind = 'box', lower = -0.3, upper = 0.3 }",
        ),
        quadratic("ill-conditioned quadratic", &ill, "{ kind = 'none' }"),
        quadratic("matrix game", &game, "{ kind = 'simplex' }"),
        data("auc", train::<Auc>, "auc", &table, "random"),
        data(
            "dro-logistic, by label",
            train::<DroLogistic>,
            "dro-logistic",
            &table,
            "by-label",
        ),
        data("auc, raw table", train::<Auc>, "auc", &raw, "random"),
        data(
            "dro-logistic, raw table",
            train::<DroLogistic>,
            "dro-logistic",
            &raw,
            "random",
        ),
    ])
}

fn measure(task: &Task, graph: &str, method: &str) -> Fallible<Outcome> {
    let (problem, inner) = match method {
        "dppsp" => (task.config.clone(), ""),
        _ => (
            task.config.replace(RAW, STANDARDISED),
            "solver.inner.steps = 1",
        ),
    };
    let trial = Trial {
        train: task.train,
        config: format!(
            "{problem}\ngraph.kind = '{graph}'\njob.threads = 1\n\
             solver.method = '{method}'\nsolver.tolerance = 1e-8\n{inner}",
        ),
    };
    Ok(match method {
        "dppsp" => trial.timed(None, LIMIT)?,
        // With a fixed step these two settle away from the answer, so they get no long run.
        "gossip" | "dposg" => trial.tuned(&HORIZONS[..1])?,
        "allreduce" => trial.timed(trial.tuned(&HORIZONS[..1])?.steps, LIMIT)?,
        _ => trial.timed(trial.tuned(&HORIZONS)?.steps, LIMIT)?,
    })
}

/// The columns of `COSTS`. They leave out the tests of the tolerance. Bytes include the collectives
/// that choose and refit the preconditioner.
fn costs(outcome: &Outcome) -> [f64; 5] {
    COSTS.map(|column| match column {
        "seconds" => outcome.value("compute_seconds") + outcome.value("wait_seconds"),
        "bytes_sent" => outcome.value(column) + outcome.set_up_bytes as f64,
        _ => outcome.value(column),
    })
}

fn print_row(task: &Task, graph: &str, method: &str, outcome: &Outcome) {
    let steps = outcome
        .steps
        .map_or("auto".to_owned(), |[x, y]| format!("{x:.1e}, {y:.1e}"));
    let [rounds, evaluations, bytes, computing, seconds] = costs(outcome);
    let result = match outcome.converged() {
        true => format!(
            "{rounds} | {evaluations} | {:.3} | {computing:.4} | {seconds:.3}",
            bytes / 1e6
        ),
        false => format!("error {:.0e} after {rounds} | | | |", outcome.error()),
    };
    println!(
        "| {} | {graph} | {method} | {steps} | {result} |",
        task.name
    );
}

fn print_ratios(ratios: &[[f64; 5]]) {
    println!(
        "\n| DPPSP over the best decentralised baseline, where one converged | geometric mean | worst | cases lost |"
    );
    println!("|---|---|---|---|");
    for (index, name) in COSTS.iter().enumerate() {
        let column = || ratios.iter().map(|ratio| ratio[index]);
        let mean = (column().map(f64::ln).sum::<f64>() / ratios.len() as f64).exp();
        let (worst, lost) = (
            column().fold(0.0, f64::max),
            column().filter(|&ratio| ratio > 1.0).count(),
        );
        println!(
            "| {name} | {mean:.2} | {worst:.2} | {lost} of {} |",
            ratios.len()
        );
    }
}

fn main() -> Fallible<()> {
    let filter = std::env::args()
        .skip(1)
        .find(|word| !word.starts_with('-'))
        .unwrap_or_default();
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    println!(
        "| problem | graph | method | steps (x, y) | rounds | evaluations | MB | computing, s | total, s |"
    );
    println!("|---|---|---|---|---|---|---|---|---|");
    let mut ratios = Vec::new();
    for task in tasks(folder)?
        .iter()
        .filter(|task| task.name.contains(&filter))
    {
        let row = |graph, method| {
            measure(task, graph, method).inspect(|outcome| print_row(task, graph, method, outcome))
        };
        for graph in GRAPHS {
            let ours = row(graph, "dppsp")?;
            if !ours.converged() {
                return Err(format!("DPPSP did not solve {} on {graph}", task.name).into());
            }
            let mut best = row(graph, "malitsky-tam")?;
            for method in ["dposg", "gossip"] {
                let other = row(graph, method)?;
                if other.beats(&best) {
                    best = other;
                }
            }
            let ratio = |index: usize| costs(&ours)[index] / costs(&best)[index];
            ratios.extend(best.converged().then(|| std::array::from_fn(ratio)));
        }
        row("complete", "allreduce")?;
    }
    print_ratios(&ratios);
    Ok(())
}
