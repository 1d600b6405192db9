//! Elastic jobs go on without a rank that pauses, freezes or dies.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::PathBuf;
use std::process::Command;

use serde_json::json;

use crate::common::{DPPSP, Job, Sandbox, example, in_repo, mpirun, variables, wait_until};
use crate::processes::{ranks, signal, wait_until_gone};
use crate::{gan, gan_sandbox};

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

/// Strikes one rank, and checks the survivors' answer and then that of a resumed run.
fn lose(problem: &str, victim: usize, blow: i32, launcher: Command) {
    let sandbox = tables(problem, victim);
    let timeout = if blow == libc::SIGSTOP { 3 } else { 900 };
    let more = format!("{ELASTIC} {ENDLESS} --set network.timeout={timeout}");
    let (job, processes) = start(&sandbox, launcher, &table("run", &more));
    signal(processes[victim], blow);
    wait_for_rows(&sandbox, 5, |residual| {
        residual.is_some_and(|residual| residual < 1e-11)
    });
    signal(processes[3], libc::SIGUSR1);
    let outcome = job.finish().exits(75).says("\nreport: ");
    let losses = outcome.stderr.matches("and is lost").count();
    assert_eq!(losses, 1, "{outcome:?}");
    assert!(outcome.stdout.contains("\"stopped\""), "{outcome:?}");
    wait_until_gone(&processes);

    let summary = sandbox.summary("run");
    assert_eq!(
        (&summary["nodes"], &summary["lost_nodes"]),
        (&json!(4), &json!([victim]))
    );
    assert_eq!(
        summary["added_edges"],
        if victim == 0 {
            json!([])
        } else {
            json!([[victim - 1, victim + 1]])
        }
    );
    assert!(summary["node_steps"][victim].is_null());
    assert!(
        sandbox
            .text("run/report.html")
            .contains(&format!("rank {victim} was lost"))
    );
    let rounds: Vec<u64> = rows(&sandbox)
        .iter()
        .map(|row| row[0].parse().unwrap())
        .collect();
    assert!(
        rounds[0] == 50 && rounds.is_sorted_by(|a, b| a < b),
        "{rounds:?}"
    );
    assert_answer(&sandbox, "left", 3);

    sandbox
        .mpi(
            4,
            &table("run", &format!("--resume {ELASTIC} {ENDLESS} {EXACT}")),
        )
        .exits(0)
        .says("the checkpoint has 3 of the 4 ranks");
    assert_eq!(sandbox.summary("run")["lost_nodes"], json!([]));
    assert_answer(&sandbox, "all", 4);
}

#[test]
fn a_frozen_rank_is_given_up_with_any_mpi() {
    lose(PROBLEMS[0], 0, libc::SIGSTOP, mpirun());
    lose(PROBLEMS[1], 2, libc::SIGSTOP, mpirun());
}

/// Waits until the nodes have solved a problem whose objective is not `earlier`, and gives its own.
fn wait_for_answer(sandbox: &Sandbox, earlier: f64) -> f64 {
    let answer = std::cell::Cell::new(None);
    wait_until("the nodes solve another problem", || {
        let row = rows(sandbox).pop().unwrap_or_default();
        let cell = |column: usize| row.get(column)?.parse::<f64>().ok();
        let is_solved = cell(3).zip(cell(4)).is_some_and(|(a, b)| a.max(b) < 1e-11);
        answer.set(cell(9).filter(|objective| is_solved && (objective - earlier).abs() > 1e-6));
        answer.get().is_some()
    });
    answer.get().unwrap()
}

/// Freezes a rank until the others have given it up, and gives the objective of their own problem.
fn freeze(sandbox: &Sandbox, victim: usize) -> (Job, Vec<u32>, f64) {
    let more = format!("{ELASTIC} {ENDLESS} --set network.timeout=3");
    let (job, processes) = start(sandbox, mpirun(), &table("run", &more));
    let of_all = wait_for_answer(sandbox, f64::INFINITY);
    signal(processes[victim], libc::SIGSTOP);
    (job, processes, wait_for_answer(sandbox, of_all))
}

#[test]
fn a_lost_rank_that_wakes_is_taken_back_in() {
    let sandbox = tables(PROBLEMS[0], 0);
    let (job, processes, of_survivors) = freeze(&sandbox, 0);
    signal(processes[0], libc::SIGCONT);
    wait_for_answer(&sandbox, of_survivors);
    signal(processes[0], libc::SIGUSR1);
    job.finish().exits(75).says("rank 0 is back");
    assert_eq!(sandbox.summary("run")["lost_nodes"], json!([]));
    assert_answer(&sandbox, "all", 4);
}

#[test]
fn after_a_loss_missing_cells_keep_the_means_of_all_ranks() {
    let sandbox = tables(PROBLEMS[0], 3);
    let texts = [0, 1, 2, 3].map(|rank| sandbox.text(&format!("all-{rank}.csv")));
    let cells = texts.iter().flat_map(|text| text.lines().skip(1));
    let cells: Vec<f64> = cells
        .map(|row| row.split(',').next().unwrap().parse().unwrap())
        .collect();
    let mean = cells.iter().sum::<f64>() / cells.len() as f64;
    sandbox.write("all-0.csv", format!("{},0.5,1\n", texts[0]));
    sandbox.write("left-0.csv", format!("{}{mean},0.5,1\n", texts[0]));
    let (job, processes, _) = freeze(&sandbox, 3);
    signal(processes[0], libc::SIGUSR1);
    job.finish().exits(75);
    assert_answer(&sandbox, "left", 3);
}

#[test]
fn survivors_of_one_class_end_the_job() {
    let sandbox = tables(PROBLEMS[0], 3);
    for name in [0, 1, 2].map(|rank| format!("all-{rank}.csv")) {
        sandbox.write(&name, sandbox.text(&name).replace(",1\n", ",0\n"));
    }
    let more = format!("{ELASTIC} {ENDLESS} --set network.timeout=3");
    let (job, processes) = start(&sandbox, mpirun(), &table("run", &more));
    signal(processes[3], libc::SIGSTOP);
    job.finish().exits(1).says("rows of only one class");
    assert!(!sandbox.path("run/solution.safetensors").exists());
}

#[test]
fn a_rank_that_is_away_until_the_end_is_named() {
    let sandbox = gan_sandbox();
    let (job, processes) = start(
        &sandbox,
        mpirun(),
        &gan("run", &format!("{ELASTIC} {ENDLESS}")),
    );
    signal(processes[2], libc::SIGSTOP);
    wait_for_rows(&sandbox, 10, |residual| residual.is_none());
    signal(processes[0], libc::SIGUSR1);
    signal(processes[2], libc::SIGCONT);
    job.finish().exits(75).says("rank 2 was out of touch");
}

#[test]
#[ignore = "it needs Open MPI 5"]
fn a_rank_that_outlives_the_majority_writes_no_result_under_ulfm() {
    let sandbox = tables(PROBLEMS[0], 0);
    let more = format!("{ELASTIC} {ENDLESS} --set network.timeout=3");
    let (job, processes) = start(&sandbox, with_ulfm(), &table("run", &more));
    for blow in [libc::SIGSTOP, libc::SIGKILL] {
        processes[1..].iter().for_each(|&rank| signal(rank, blow));
    }
    job.finish().exits(1).says("can reach only 1 of 4 ranks");
    assert!(!sandbox.path("run/summary.json").exists());
}

#[test]
#[ignore = "it needs Open MPI 5"]
fn a_killed_or_frozen_rank_is_outlived_under_ulfm() {
    for (victim, problem) in PROBLEMS.into_iter().enumerate() {
        lose(problem, victim, libc::SIGKILL, with_ulfm());
    }
    lose(PROBLEMS[0], 1, libc::SIGSTOP, with_ulfm());
}

#[test]
#[ignore = "it needs Open MPI 5"]
fn a_gan_outlives_two_ranks_under_ulfm() {
    let sandbox = gan_sandbox();
    let more = format!("{ELASTIC} --set solver.compression=4-bit --set solver.rounds=1500");
    let (job, processes) = start(&sandbox, with_ulfm(), &gan("run", &more));
    for victim in [0, 2] {
        signal(processes[victim], libc::SIGKILL);
        wait_for_rows(&sandbox, 3, |_| true);
    }
    let outcome = job
        .finish()
        .exits(0)
        .says("a new edge between ranks 1 and 3");
    assert!(!outcome.stderr.contains("needs Open MPI 5"));
    assert_eq!(sandbox.summary("run")["lost_nodes"], json!([0, 2]));
    assert!(sandbox.path("run/samples/round-00001500.png").exists());
    assert_eq!(
        fs::read_dir(sandbox.path("run/checkpoints"))
            .unwrap()
            .count(),
        3
    );
    sandbox.dppsp("sample run --out a.png").exits(0);
}

#[test]
#[ignore = "it needs Open MPI 5"]
fn a_fault_that_would_recur_still_ends_the_job_under_ulfm() {
    let sandbox = Sandbox::new();
    sandbox.write("faulty.toml", "problem = { kind = 'faulty', rank = 2 }");
    for (fault, words) in [
        ("refuse-in-build", "rank 2: the planned refusal"),
        ("panic-in-build", "rank 2 panicked"),
        ("panic", "rank 2 panicked"),
        ("panic-on-thread", "rank 2 panicked"),
        ("error", "rank 2: the planned error"),
        ("not-finite", "rank 2 had a non-finite value"),
    ] {
        let arguments = format!(
            "--config faulty.toml --overwrite {ELASTIC} {ENDLESS} --set problem.fault={fault}"
        );
        let mut launcher = with_ulfm();
        launcher.args(["-n", "4"]).arg(example("faulty"));
        let job = sandbox.start(launcher.args(arguments.split_whitespace()));
        assert_ne!(job.finish().says(words).status, Some(0), "{fault}");
        assert!(!sandbox.path("runs/faulty/solution.safetensors").exists());
    }
}

#[test]
#[ignore = "it needs Open MPI 5"]
fn a_death_in_lockstep_ends_the_job_under_ulfm() {
    for victim in [0, 2] {
        let sandbox = tables(PROBLEMS[0], 0);
        let (job, processes) = start(&sandbox, with_ulfm(), &table("run", ENDLESS));
        signal(processes[victim], libc::SIGKILL);
        job.finish().exits(1).says("a rank has died");
        wait_until_gone(&processes);
    }
}

#[test]
#[ignore = "it needs Open MPI 5"]
fn a_batch_job_whose_ranks_are_all_killed_fails_under_ulfm() {
    let sandbox = tables(PROBLEMS[0], 0);
    symlink(in_repo("scripts"), sandbox.path("scripts")).unwrap();
    let submit = |program: &str, rounds: u64| {
        let (launcher, mut script) = (with_ulfm(), Command::new("bash"));
        script
            .args(["scripts/slurm/elastic.sbatch", "table.toml"])
            .args(["--set", "output.dir=run", "--set"])
            .arg(format!("solver.rounds={rounds}"))
            .envs(variables(&launcher))
            .env("MPIRUN", launcher.get_program())
            .env("DPPSP", program)
            .env("SLURM_NTASKS", "4")
            .env_remove("SLURM_JOB_ID");
        sandbox.start(&mut script)
    };
    submit(DPPSP, 50).finish().exits(0);

    // These ranks die before they touch the folder, which keeps the first launch's summary.
    sandbox.write("dying", "#!/bin/sh\nkill -KILL $$");
    fs::set_permissions(sandbox.path("dying"), Permissions::from_mode(0o755)).unwrap();
    let outcome = submit("./dying", 100).finish();
    assert_ne!(outcome.says("and no summary").status, Some(0));
    assert_eq!(sandbox.summary("run")["status"], "finished");

    let job = submit(DPPSP, 1_000_000_000);
    wait_for_rows(&sandbox, 2, |_| true);
    let processes = ranks(&job);
    assert_eq!(processes.len(), 4);
    for blow in [libc::SIGSTOP, libc::SIGKILL] {
        processes.iter().for_each(|&rank| signal(rank, blow));
    }
    assert_ne!(job.finish().says("and no summary").status, Some(0));
}

#[test]
fn the_others_go_on_while_a_rank_is_paused() {
    let sandbox = gan_sandbox();
    let (job, processes) = start(
        &sandbox,
        mpirun(),
        &gan("run", &format!("{ELASTIC} {ENDLESS}")),
    );
    signal(processes[2], libc::SIGSTOP);
    wait_for_rows(&sandbox, 10, |residual| residual.is_none());
    signal(processes[2], libc::SIGCONT);
    wait_for_rows(&sandbox, 3, |residual| residual.is_some());
    signal(processes[1], libc::SIGUSR1);
    job.finish().exits(75).says("rank 1 got a signal");
    let summary = sandbox.summary("run");
    let steps = |rank: usize| summary["node_steps"][rank].as_u64().unwrap();
    assert_eq!(summary["lost_nodes"], json!([]));
    assert!(steps(2) < steps(0), "{summary}");
    assert!(
        sandbox
            .text("run/report.html")
            .contains(&format!("<td>2</td><td>{}</td>", steps(2)))
    );
}

#[test]
fn a_resumed_run_keeps_its_correction_or_changes_its_mode() {
    for compression in ["none", "4-bit"] {
        let sandbox = tables(PROBLEMS[0], 0);
        let run = |more: &str| {
            let more = format!("--resume --set solver.compression={compression} {more}");
            sandbox.mpi(4, &table("run", &more)).exits(0)
        };
        run(&format!("{ELASTIC} {EXACT}")).says("depends on timing");
        assert_answer(&sandbox, "all", 4);
        let round = sandbox.summary("run")["round"].as_u64().unwrap();
        run(&format!("{ELASTIC} --set solver.rounds={}", round + 2));
        assert!(sandbox.summary("run")["consensus"].as_f64().unwrap() < 1e-9);
        run(&format!("--set solver.rounds={}", round + 4)).says("of the other `network.mode`");
        run(&format!("{ELASTIC} {EXACT}")).says("of the other `network.mode`");
        assert_answer(&sandbox, "all", 4);
    }
}

#[test]
fn without_faults_it_takes_the_steps_of_lockstep() {
    let sandbox = tables(PROBLEMS[0], 0);
    let plain = "--local-nodes 4 --set solver.rounds=7 --set solver.accelerate=false";
    // The path's weights add up to more than a half, and the ring's do not.
    for run in ["lockstep", "elastic"] {
        let more =
            format!("--set network.mode={run} --set network.patience=100 --set graph.kind=ring");
        sandbox
            .dppsp(&table(run, &format!("{plain} {more}")))
            .exits(0);
    }
    let [one, other] = ["lockstep", "elastic"].map(|run| sandbox.tensor(run, "x"));
    assert!(
        one.iter().zip(&other).all(|(a, b)| (a - b).abs() < 1e-12),
        "{one:?} {other:?}"
    );
    assert_eq!(
        sandbox.column("lockstep", "bytes_sent"),
        sandbox.column("elastic", "bytes_sent")
    );
}

#[test]
fn settings_that_cannot_be_elastic_are_refused() {
    let sandbox = tables(PROBLEMS[0], 0);
    for (setting, words) in [
        ("solver.method=gossip", "the baselines run in lockstep"),
        ("network.patience=-1", "or a number of seconds"),
        ("network.patience=long", "or a number of seconds"),
        ("network.mode=async", "lockstep, elastic"),
    ] {
        sandbox
            .dppsp(&table("run", &format!("{ELASTIC} --set {setting}")))
            .refuses(words);
    }
}
