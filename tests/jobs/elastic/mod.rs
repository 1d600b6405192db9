//! Elastic jobs go on without a rank that pauses, freezes or dies.

mod losses;
mod pauses;
mod settings;
mod ulfm;

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::common::{DPPSP, Job, Sandbox, mpirun, variables, wait_until};
use crate::processes::ranks;

const ELASTIC: &str = "--set network.mode=elastic";
const ENDLESS: &str = "--set solver.rounds=1000000000";
const EXACT: &str = "--set solver.tolerance=1e-11";
/// With a given α, `dro-logistic` keeps all the samples' weights on each node.
const PROBLEMS: [&str; 3] = [
    "problem.kind = 'auc'",
    "problem.kind = 'dro-logistic'",
    "problem.kind = 'dro-logistic'\nsolver.alpha = { x = 2.0, y = 0.02 }",
];

/// Four unlike shards of unequal size on a path, and as `left-*.csv` those without the `lost` one.
fn tables(problem: &str, lost: usize) -> Sandbox {
    let sandbox = Sandbox::in_memory();
    for rank in 0..4 {
        let row = |row: usize| {
            let label = usize::from(row.is_multiple_of(rank + 2));
            let [a, b] = [1, 2].map(|column| ((row * 7 + rank * 3) as f64 * column as f64).sin());
            format!(
                "{},{},{label}\n",
                a + (label * rank) as f64 / 2.0,
                b - label as f64
            )
        };
        let text = "a,b,y\n".to_owned() + &(0..12 + 3 * rank).map(row).collect::<String>();
        sandbox.write(&format!("all-{rank}.csv"), &text);
        if rank != lost {
            sandbox.write(
                &format!("left-{}.csv", rank - usize::from(rank > lost)),
                text,
            );
        }
    }
    let rest = "data.path = 'all-{rank}.csv'\ngraph.kind = 'path'\noutput.log_every = 50";
    sandbox.write("table.toml", format!("{problem}\n{rest}"));
    sandbox
}

fn table(run: &str, more: &str) -> String {
    format!("--config table.toml --set output.dir={run} {more}")
}

#[track_caller]
fn assert_answer(sandbox: &Sandbox, shards: &str, nodes: usize) {
    let more = format!("--overwrite --local-nodes {nodes} --set data.path={shards}-{{rank}}.csv");
    sandbox
        .dppsp(&table("right", &format!("{more} {EXACT}")))
        .exits(0);
    let [found, right] = ["run", "right"].map(|run| sandbox.tensor(run, "x"));
    assert!(
        found.iter().zip(&right).all(|(a, b)| (a - b).abs() < 1e-7),
        "{found:?} {right:?}"
    );
    let [found, right] =
        ["run", "right"].map(|run| sandbox.summary(run)["objective"].as_f64().unwrap());
    assert!((found - right).abs() < 1e-7, "{found} {right}");
}

/// The whole rows of `metrics.csv`.
fn rows(sandbox: &Sandbox) -> Vec<Vec<String>> {
    let text = fs::read_to_string(sandbox.path("run/metrics.csv")).unwrap_or_default();
    let lines = text
        .split_inclusive('\n')
        .skip(1)
        .filter(|line| line.ends_with('\n'));
    lines
        .map(|line| line.split(',').map(str::to_owned).collect())
        .collect()
}

fn wait_for_rows(sandbox: &Sandbox, count: usize, holds: impl Fn(Option<f64>) -> bool) {
    let before = rows(sandbox).len();
    wait_until("the metrics grow", || {
        let later = rows(sandbox).into_iter().skip(before);
        later.filter(|row| holds(row[3].parse().ok())).count() >= count
    });
}

/// A launcher of Open MPI 5 from the folder `ULFM_MPI`, for the binary that was built with another.
fn with_ulfm() -> Command {
    let folder =
        PathBuf::from(std::env::var_os("ULFM_MPI").expect("scripts/test.sh sets ULFM_MPI"));
    let mut command = Command::new(folder.join("bin/mpirun"));
    command
        .envs(variables(&mpirun()))
        .env("LD_LIBRARY_PATH", folder.join("lib"))
        .args(["--with-ft", "ulfm"]);
    command
}

fn start(sandbox: &Sandbox, mut launcher: Command, arguments: &str) -> (Job, Vec<u32>) {
    let job = sandbox.start(
        launcher
            .args(["-n", "4", DPPSP])
            .args(arguments.split_whitespace()),
    );
    wait_for_rows(sandbox, 2, |_| true);
    let processes = ranks(&job);
    assert_eq!(processes.len(), 4);
    (job, processes)
}
