//! Bad input gives one message and status 2, and nothing is lost.

use std::process::Command;

use crate::common::{DPPSP, mpirun, wait_until};
use crate::{gan, gan_sandbox};

#[test]
fn bad_input_is_reported_once() {
    let sandbox = gan_sandbox();
    sandbox.write("three.edges", "0 1\n1 2\n");
    sandbox.write("split.edges", "0 1\n2 3\n");
    for (more, words) in [
        ("--set solver.alhpa=3", "did you mean `alpha`?"),
        ("--set solver.alpha=-3", "--set solver.alpha=-3"),
        ("--set graph.file=three.edges", "three.edges"),
        ("--set graph.file=split.edges", "split.edges"),
        ("--set data.path=nowhere", "nowhere"),
        ("--set job.start_path=nowhere", "nowhere"),
        (
            "--set solver.method=allreduce --set network.collectives=false",
            "`network.collectives`",
        ),
        (
            &format!("--set output.dir={}", "long".repeat(70)),
            "check the path",
        ),
        ("--resum", "unexpected argument"),
    ] {
        sandbox.mpi(4, &gan("run", more)).refuses(words);
        assert!(!sandbox.path("run").exists(), "{more} left a folder behind");
    }
}

#[test]
fn a_run_is_replaced_only_on_request() {
    let sandbox = gan_sandbox();
    sandbox.dppsp(&gan("run", "")).exits(0);
    let first = sandbox.solution("run");
    sandbox
        .mpi(2, &gan("run", "--set seed=1"))
        .refuses("already holds a run");
    sandbox
        .dppsp(&gan("run", "--overwrite --set data.path=nowhere"))
        .refuses("nowhere");
    assert!(sandbox.solution("run") == first);

    sandbox.write("run/notes.txt", "mine");
    sandbox
        .dppsp(&gan("run", "--overwrite --set solver.rounds=5"))
        .exits(0);
    assert_eq!(sandbox.column("run", "round"), ["5"]);
    assert!(!sandbox.path("run/checkpoints/round-00000040").exists());
    assert_eq!(sandbox.text("run/notes.txt"), "mine");
}

#[test]
fn a_users_own_files_are_never_replaced() {
    let sandbox = gan_sandbox();
    sandbox.write("project/config.toml", "# mine");
    sandbox
        .dppsp(&gan("project", "--overwrite"))
        .refuses("would replace its `config.toml`");
    assert_eq!(sandbox.text("project/config.toml"), "# mine");
}

#[test]
fn two_live_jobs_cannot_share_a_folder() {
    let sandbox = gan_sandbox();
    let endless = gan(
        "run",
        "--resume --set solver.rounds=1000000000 --set output.log_every=100000 --set output.checkpoint_every=0",
    );
    let mut first = sandbox.start(Command::new(DPPSP).args(endless.split_whitespace()));
    wait_until("the first job trains", || {
        sandbox.path("run/metrics.csv").exists()
    });
    sandbox
        .mpi(2, &gan("run", "--overwrite"))
        .refuses("another job is running");
    assert!(first.is_running());
}

#[test]
fn ranks_that_disagree_are_refused() {
    let sandbox = gan_sandbox();
    let mut command = mpirun();
    for (more, separator) in [("--set solver.alpha=3", ":"), ("--set solver.alpha=4", "")] {
        command
            .args(["-n", "2", DPPSP])
            .args(format!("{} {separator}", gan("run", more)).split_whitespace());
    }
    sandbox
        .start(&mut command)
        .finish()
        .refuses("`solver.alpha` is 4.0 on rank 2 but 3.0 on rank 0");

    // The same name, with other content for each rank, as on two hosts.
    let mut command = mpirun();
    let script = "printf %s \"$1\" > edges$$ && exec 9< edges$$ && shift && exec \"$@\"";
    for (edges, separator) in [("0 1\n1 2\n2 3\n", ":"), ("0 2\n2 1\n1 3\n", "")] {
        command.args(["-n", "2", "sh", "-c", script, "sh", edges, DPPSP]);
        command.args(
            format!("{} {separator}", gan("run", "--set graph.file=/dev/fd/9")).split_whitespace(),
        );
    }
    sandbox
        .start(&mut command)
        .finish()
        .refuses("different graphs");
}
