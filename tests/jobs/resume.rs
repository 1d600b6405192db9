//! A resumed run is the same run.

use std::fs;
use std::time::Duration;

use ndarray_rand::rand::{Rng, SeedableRng};

use crate::common::{DPPSP, Sandbox, in_repo, wait_until};
use crate::processes::{ranks, signal, wait_until_gone};
use crate::{assert_same_run, gan, gan_sandbox};

pub fn sets(sandbox: &Sandbox, run: &str) -> Vec<String> {
    let entries = fs::read_dir(sandbox.path(run).join("checkpoints"))
        .into_iter()
        .flatten()
        .flatten();
    let mut names: Vec<String> = entries
        .map(|entry| entry.file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// Kills all ranks `kills` times, a random while after each start. Every other kill waits for a
/// checkpoint to be under way. Returns how many kills left a set half written.
fn kill_and_resume(
    sandbox: &Sandbox,
    arguments: &str,
    kills: usize,
    longest_life: Duration,
) -> usize {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
    let is_half_written = || {
        let newest = sets(sandbox, "run").pop();
        newest.is_some_and(|set| {
            !sandbox
                .path(&format!("run/checkpoints/{set}/COMPLETE"))
                .exists()
        })
    };
    let mut torn = 0;
    for kill in 0..kills {
        let before = sets(sandbox, "run").pop();
        let mut job = sandbox.start_mpi(
            4,
            DPPSP,
            &format!("{arguments} --set output.dir=run --resume"),
        );
        wait_until("the job has moved on", || {
            sets(sandbox, "run").pop() > before || !job.is_running()
        });
        let processes = ranks(&job);
        std::thread::sleep(longest_life.mul_f64(random.random()));
        if kill % 2 == 1 {
            wait_until("a checkpoint is under way", || {
                is_half_written() || !job.is_running()
            });
        }
        processes
            .iter()
            .for_each(|&process| signal(process, libc::SIGKILL));
        assert_ne!(
            job.finish().status,
            Some(0),
            "the run ended before kill {kill}"
        );
        wait_until_gone(&processes);
        torn += usize::from(is_half_written());
    }
    torn
}

fn assert_finishes_like_an_unbroken_run(sandbox: &Sandbox, arguments: &str) {
    sandbox
        .mpi(4, &format!("{arguments} --set output.dir=run --resume"))
        .exits(0)
        .says("resuming from round");
    sandbox
        .mpi(4, &format!("{arguments} --set output.dir=whole"))
        .exits(0);
    assert_same_run(sandbox, "whole", "run");
}

#[test]
fn a_run_that_is_killed_again_and_again_ends_with_the_same_bits() {
    let sandbox = gan_sandbox();
    let arguments = "--config gan.toml --set output.log_every=2 --set output.sample_every=0";
    let endless =
        format!("{arguments} --set output.checkpoint_every=3 --set solver.rounds=1000000000");
    kill_and_resume(&sandbox, &endless, 4, Duration::from_millis(50));
    let reached: u64 = sets(&sandbox, "run").pop().unwrap()["round-".len()..]
        .parse()
        .unwrap();
    let arguments = format!("{arguments} --set solver.rounds={}", reached + 10);
    assert_finishes_like_an_unbroken_run(&sandbox, &arguments);
}

#[test]
#[ignore = "takes minutes, and needs Debian's dataset-fashion-mnist"]
fn the_quick_start_run_survives_twenty_kills() {
    let sandbox = Sandbox::new();
    sandbox.write("gan.toml", fs::read(in_repo("configs/gan.toml")).unwrap());
    let arguments = "--config gan.toml --set output.checkpoint_every=2 --set output.log_every=3";
    let torn = kill_and_resume(&sandbox, arguments, 20, Duration::from_millis(200));
    println!("{torn} of 20 kills fell within the writing of a checkpoint");
    assert!(torn > 0);
    assert_finishes_like_an_unbroken_run(&sandbox, arguments);
}

#[test]
fn a_finished_run_can_be_extended_under_every_method() {
    let methods = ["dppsp", "gossip", "allreduce", "dposg", "malitsky-tam"]
        .map(|method| format!("--set solver.method={method}"));
    for more in methods
        .iter()
        .map(String::as_str)
        .chain(["--set solver.compression=8-bit"])
    {
        let sandbox = gan_sandbox();
        let more = format!("--local-nodes 3 {more}");
        sandbox.dppsp(&gan("whole", &more)).exits(0);
        sandbox
            .dppsp(&gan(
                "run",
                &format!("{more} --resume --set solver.rounds=17"),
            ))
            .exits(0);
        for _ in 0..2 {
            sandbox
                .dppsp(&gan("run", &format!("{more} --resume")))
                .exits(0);
            assert_same_run(&sandbox, "whole", "run");
        }
        assert_eq!(
            sets(&sandbox, "run"),
            ["round-00000020", "round-00000030", "round-00000040"]
        );
    }
}

#[test]
fn an_accelerated_run_resumes_to_the_same_bits() {
    let sandbox = Sandbox::new();
    let config = in_repo("configs/matrix-game.toml");
    let run = |run: &str, more: &str| {
        let mut command = std::process::Command::new(DPPSP);
        command.arg("--config").arg(&config);
        command.args(
            format!("--local-nodes 4 --resume --set output.dir={run} {more}").split_whitespace(),
        );
        sandbox.start(&mut command).finish().exits(0)
    };
    run("whole", "");
    run("run", "--set solver.rounds=23").says("was not met");
    run("run", "--set solver.rounds=61");
    run("run", "");
    assert_eq!(sandbox.summary("run")["status"], "converged");
    assert_same_run(&sandbox, "whole", "run");
}

#[test]
fn damaged_sets_are_passed_over() {
    let sandbox = gan_sandbox();
    sandbox.mpi(3, &gan("whole", "")).exits(0);
    sandbox.mpi(3, &gan("run", "")).exits(0);
    let damage = |set: u32, rank: u32| {
        let name = format!("run/checkpoints/round-{set:08}/rank-{rank:05}.bin");
        let mut bytes = sandbox.bytes(&name);
        bytes[9000] ^= 1;
        sandbox.write(&name, bytes);
    };
    damage(40, 2);
    fs::remove_file(sandbox.path("run/checkpoints/round-00000030/rank-00001.bin")).unwrap();
    let outcome = sandbox.mpi(3, &gan("run", "--resume")).exits(0);
    outcome
        .says("rank-00002.bin is damaged")
        .says("rank-00001.bin is damaged")
        .says("resuming from round 20");
    assert_same_run(&sandbox, "whole", "run");

    [20, 30, 40].into_iter().for_each(|set| damage(set, 0));
    sandbox
        .mpi(3, &gan("run", "--resume"))
        .exits(0)
        .says("starts afresh");
    assert_same_run(&sandbox, "whole", "run");
    assert!(sandbox.solution("run/earlier-1") == sandbox.solution("whole"));
}

#[test]
fn what_may_not_change_is_named() {
    let sandbox = gan_sandbox();
    sandbox.mpi(4, &gan("run", "")).exits(0);
    let before = (
        sandbox.solution("run"),
        sandbox.text("run/config.toml"),
        sets(&sandbox, "run"),
    );
    for (nodes, more, words) in [
        (
            4,
            "--set solver.alpha=30",
            "`solver.alpha` may not change, and is 30.0 but was \"auto\"",
        ),
        (4, "--set seed=2", "`seed` may not change"),
        (4, "--set graph.kind=star", "`graph` may not change"),
        (4, "--set solver.rounds=35", "already at round 40"),
        (3, "--set seed=2", "`seed` may not change"),
    ] {
        sandbox
            .dppsp(&gan(
                "run",
                &format!("--resume --local-nodes {nodes} {more}"),
            ))
            .refuses(words);
    }
    let mut images = sandbox.bytes("data/train-images-idx3-ubyte");
    fs::rename(sandbox.path("data"), sandbox.path("moved")).unwrap();
    images[500] ^= 1;
    sandbox.write("data/train-images-idx3-ubyte", images);
    sandbox.write(
        "data/train-labels-idx1-ubyte",
        sandbox.bytes("moved/train-labels-idx1-ubyte"),
    );
    sandbox
        .mpi(4, &gan("run", "--resume"))
        .refuses("hold other data");
    assert!(
        before
            == (
                sandbox.solution("run"),
                sandbox.text("run/config.toml"),
                sets(&sandbox, "run")
            )
    );
    sandbox
        .mpi(
            4,
            &gan(
                "run",
                "--resume --set data.path=moved --set solver.rounds=45",
            ),
        )
        .exits(0);
}

#[test]
fn a_solution_starts_a_run_on_another_graph() {
    let sandbox = Sandbox::new();
    let config = in_repo("configs/quadratic.toml");
    let run = |more: &str| {
        let mut command = std::process::Command::new(DPPSP);
        sandbox
            .start(
                command
                    .arg("--config")
                    .arg(&config)
                    .args(more.split_whitespace()),
            )
            .finish()
            .exits(0)
    };
    run("--local-nodes 3 --set output.dir=first");
    // One node has no s to find again, so it must stay where it starts.
    run("--set output.dir=still --set job.start_path=first --set solver.rounds=1");
    assert!(sandbox.summary("still")["residual"].as_f64().unwrap() < 1e-7);
    run(
        "--local-nodes 5 --set graph.kind=star --set output.dir=second --set job.start_path=first/solution.safetensors",
    );
    let [first, second] = ["first", "second"].map(|run| sandbox.tensor(run, "x"));
    assert!(first.iter().zip(&second).all(|(a, b)| (a - b).abs() < 1e-6));
}
