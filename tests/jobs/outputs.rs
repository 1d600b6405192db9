//! The run's folder, and the commands that read it.

use std::process::Command;

use crate::common::{DPPSP, in_repo, mpirun};
use crate::{SIDE, TINY_GAN_PARAMETERS, assert_same_run, gan, gan_sandbox};

#[test]
fn the_folder_is_enough_to_repeat_the_run() {
    let sandbox = gan_sandbox();
    let outcome = sandbox
        .mpi(
            6,
            &gan(
                "run",
                "--set graph.kind=erdos-renyi --set graph.weights=metropolis",
            ),
        )
        .exits(0);
    let summary = sandbox.summary("run");
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&outcome.stdout).unwrap(),
        summary
    );
    assert_eq!(
        (&summary["status"], &summary["nodes"], &summary["steps"]),
        (&"finished".into(), &6.into(), &120.into())
    );
    assert!(
        sandbox
            .text("run/metrics.csv")
            .starts_with("round,steps,seconds,residual,consensus,bytes_sent,")
    );
    assert_eq!(
        sandbox.column("run", "round"),
        ["5", "10", "15", "20", "25", "30", "35", "40"]
    );
    assert_eq!(
        std::fs::read_dir(sandbox.path("run/samples"))
            .unwrap()
            .count(),
        8
    );
    assert!(
        !outcome.stderr.contains(['\r', '\x1b']),
        "a log is not a terminal"
    );

    std::fs::rename(sandbox.path("run"), sandbox.path("moved")).unwrap();
    sandbox
        .mpi(6, "--config moved/config.toml --set output.dir=again")
        .exits(0);
    assert_same_run(&sandbox, "moved", "again");
    sandbox
        .mpi(
            6,
            "--config moved/config.toml --resume --set solver.rounds=45",
        )
        .exits(0)
        .says("resuming from round 40");
}

#[test]
fn check_predicts_the_parameters_and_the_traffic() {
    let sandbox = gan_sandbox();
    let plan = sandbox
        .dppsp("check --config gan.toml --nodes 4 --set data.split=by-label")
        .exits(0)
        .stdout;
    assert!(!sandbox.path("runs").exists());
    sandbox
        .dppsp(&gan("run", "--local-nodes 4 --set solver.rounds=1"))
        .exits(0);
    for line in [
        format!("parameters  {TINY_GAN_PARAMETERS} "),
        format!("bytes per round  {} ", sandbox.summary("run")["bytes_sent"]),
        "shard sizes    100 to 100".to_owned(),
        "the most uneven shard is 0.75 from the whole".to_owned(),
    ] {
        assert!(plan.contains(&line), "`{line}` in:\n{plan}");
    }
}

#[test]
fn samples_need_only_the_runs_folder() {
    let sandbox = gan_sandbox();
    sandbox.dppsp(&gan("run", "")).exits(0);
    std::fs::remove_dir_all(sandbox.path("data")).unwrap();
    sandbox.dppsp("sample run --count 37 --out a.npy").exits(0);
    let bytes = sandbox.bytes("a.npy");
    let array = npyz::NpyFile::new(&bytes[..]).unwrap();
    assert_eq!(array.shape(), [37, 1, SIDE as u64, SIDE as u64]);
    let values: Vec<f32> = array.into_vec().unwrap();
    assert!(values.iter().all(|value| value.abs() <= 1.0) && values[..64] != values[64..128]);

    sandbox
        .dppsp("sample run --count 37 --out b.npy --seed 1")
        .exits(0);
    assert!(sandbox.bytes("b.npy") != bytes);
    sandbox.dppsp("sample run --count 9 --out a.png").exits(0);
    assert!(image::open(sandbox.path("a.png")).unwrap().width() >= 3 * SIDE as u32);
    sandbox
        .dppsp("sample run --out gan.toml")
        .refuses(".png or .npy");
    sandbox
        .dppsp("sample run --count 1000000000000 --out a.npy")
        .refuses("--count");
    sandbox
        .dppsp("sample nowhere --out a.png")
        .refuses("not a run's folder");
}

#[test]
fn the_report_stands_alone_and_keeps_names_as_text() {
    let sandbox = gan_sandbox();
    let name = "<script>&\"x";
    sandbox.dppsp(&gan(name, "--local-nodes 3")).exits(0);
    sandbox
        .dppsp(&gan("plain", "--set solver.method=gossip"))
        .exits(0);
    sandbox
        .start(Command::new(DPPSP).args(["report", name, "plain", "--out", "both.html"]))
        .finish()
        .exits(0);
    let page = sandbox.text("both.html");
    assert!(page.contains("&lt;script&gt;&amp;") && !page.contains("<script"));
    assert_eq!(page.matches("src=\"data:image/png;base64,").count(), 12);
    assert_eq!(page.matches("src=").count(), 12);
    assert!(!page.contains("href=") && !page.contains("url("));
    for part in [
        "\nsteps\n",
        "\nseconds\n",
        "<h3>consensus</h3>",
        "class=\"waiting\"",
        "method = \"gossip\"",
    ] {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn init_writes_a_configuration_that_trains() {
    let sandbox = gan_sandbox();
    sandbox.dppsp("init starter.toml").exits(0);
    sandbox
        .dppsp("--config starter.toml --set data.path=data --set solver.rounds=1")
        .exits(0);
    assert_eq!(sandbox.summary("runs/starter")["steps"], 25);
    sandbox.dppsp("init gan.toml").refuses("already exists");
}

#[test]
fn score_repeats_the_metrics_and_sees_training_help() {
    let sandbox = gan_sandbox();
    let more = "--set problem.score_every=200 --set solver.rounds=500 --set output.log_every=100";
    sandbox
        .mpi(3, &gan("run", more))
        .exits(0)
        .says("real images score")
        .says("training the networks");
    assert_eq!(
        sandbox
            .column("run", "frechet")
            .iter()
            .map(String::is_empty)
            .collect::<Vec<_>>(),
        [true, false, true, false, false]
    );
    let score = |run: &str| {
        let outcome = sandbox.dppsp(&format!("score {run} --json")).exits(0);
        assert!(!outcome.stderr.contains("training"), "the judge is cached");
        serde_json::from_str::<serde_json::Value>(&outcome.stdout).unwrap()
    };
    sandbox
        .dppsp(&gan("untrained", "--set solver.rounds=1"))
        .exits(0);
    let (trained, untrained) = (score("run"), score("untrained"));
    for column in [
        "g_loss",
        "frechet",
        "classes",
        "classes_worst_node",
        "sliced_wasserstein",
    ] {
        assert_eq!(
            trained[column].as_f64().unwrap(),
            sandbox.summary("run")[column].as_f64().unwrap(),
            "{column}"
        );
    }
    let distances = [&trained["floor"], &trained, &untrained]
        .map(|scores| scores["sliced_wasserstein"].as_f64().unwrap());
    assert!(distances.is_sorted(), "{distances:?}");
    assert!(
        sandbox
            .dppsp("score run")
            .exits(0)
            .stdout
            .contains("real images")
    );
}

#[test]
fn a_terminal_behind_mpirun_gets_a_progress_line() {
    let sandbox = gan_sandbox();
    // `script` runs the command on a terminal, and copies what appears there.
    let line = format!("\"${{MPIRUN:-mpirun}}\" -n 2 \"$DPPSP\" {}", gan("run", ""));
    let mut command = Command::new("script");
    command.args(["--quiet", "--return", "--command", &line, "/dev/null"]);
    command.envs(
        mpirun()
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    command
        .env("DPPSP", DPPSP)
        .env("TERM", "xterm")
        .env("SHELL", "/bin/sh");
    let screen = sandbox.start(&mut command).finish().exits(0).stdout;
    assert!(
        screen.contains("░ round ") && screen.contains(" left"),
        "{screen}"
    );
}

#[test]
fn check_reads_the_held_out_rows() {
    let sandbox = gan_sandbox();
    sandbox.copy(in_repo("configs").to_str().unwrap(), "configs");
    let check =
        |more: &str| sandbox.dppsp(&format!("check --config configs/auc.toml --nodes 2 {more}"));
    assert!(!check("").exits(0).stdout.contains("problem 0 B"));
    check("--set data.test_path=nowhere").refuses("nowhere");
    sandbox.write("other.libsvm", "7 1:0.5\n1 2:0.5\n");
    check("--set data.test_path=other.libsvm").refuses("other.libsvm");
}

#[test]
fn the_debug_log_times_each_phase() {
    let sandbox = gan_sandbox();
    let mut command = Command::new(DPPSP);
    command
        .env("DPPSP_LOG", "debug")
        .args(gan("run", "").split_whitespace());
    let outcome = sandbox.start(&mut command).finish().exits(0);
    for phase in [
        "start-up: problem",
        "rounds: checkpoint round=10",
        "rounds: measure round=5",
        "end",
    ] {
        let start = format!("node rank=0: {phase}: close time.busy=");
        assert!(outcome.stderr.contains(&start), "{}", outcome.stderr);
    }
}
