//! Elastic mode without faults: its steps, its checkpoints and what it refuses.

use super::{ELASTIC, EXACT, PROBLEMS, assert_answer, table, tables};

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
