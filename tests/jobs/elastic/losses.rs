//! After a loss, the answer is the survivors' own.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::{
    ELASTIC, ENDLESS, EXACT, PROBLEMS, assert_answer, rows, start, table, tables, wait_for_rows,
    with_ulfm,
};
use crate::common::{Job, Sandbox, mpirun, wait_until};
use crate::processes::{signal, wait_until_gone};
use crate::{gan, gan_sandbox};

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
    // The survivors do not wait for a dead rank, and could finish a short run before it is lost.
    let more = format!("{ELASTIC} {ENDLESS} --set network.link_mbps=10 --set solver.alpha=auto");
    let (job, processes) = start(&sandbox, with_ulfm(), &gan("run", &more));
    for victim in [0, 2] {
        signal(processes[victim], libc::SIGKILL);
        wait_for_rows(&sandbox, 3, |_| true);
    }
    signal(processes[3], libc::SIGUSR1);
    let outcome = job.finish().exits(75);
    let outcome = outcome.says("a new edge between ranks 1 and 3");
    assert!(!outcome.stderr.contains("needs Open MPI 5"));
    let summary = sandbox.summary("run");
    assert_eq!(summary["lost_nodes"], json!([0, 2]));
    let picture = format!(
        "run/samples/round-{:08}.png",
        summary["round"].as_u64().unwrap()
    );
    assert!(sandbox.path(&picture).exists());
    assert_eq!(
        fs::read_dir(sandbox.path("run/checkpoints"))
            .unwrap()
            .count(),
        3
    );
    sandbox.dppsp("sample run --out a.png").exits(0);
}
