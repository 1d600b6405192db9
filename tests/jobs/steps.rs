//! A GAN's steps: the schedule, the automatic size and α, and those taken while messages travel.

use crate::{TINY_GAN_PARAMETERS, assert_same_run, gan, gan_sandbox};

const GRADIENT: &str = "--set solver.inner.method=gradient";

#[test]
fn scheduled_and_automatic_steps_resume_to_the_same_bits() {
    let schedule = "--set solver.inner.schedule={warm_up=60,decay=[40,100]}";
    for more in [
        format!("--set solver.inner.step=0.05 {schedule}"),
        format!("--set solver.inner.step=auto {schedule}"),
        "--set solver.inner.step=auto --set solver.method=gossip".to_owned(),
        "--set solver.inner.step=auto --set solver.inner.method=extragradient".to_owned(),
        format!("--set solver.inner.step=auto --set solver.alpha=auto {schedule}"),
        "--set solver.inner.method=adam --set solver.alpha=auto --set network.link_mbps=10"
            .to_owned(),
    ] {
        let sandbox = gan_sandbox();
        let more = format!("{GRADIENT} {more} --resume");
        sandbox.mpi(3, &gan("whole", &more)).exits(0);
        for rounds in [17, 40] {
            let more = format!("{more} --set solver.rounds={rounds}");
            sandbox.mpi(3, &gan("run", &more)).exits(0);
        }
        assert!(
            sandbox.solution("whole") == sandbox.solution("run"),
            "{more}"
        );
    }
}

#[test]
fn the_automatic_step_trains_where_one_too_long_or_too_short_does_not() {
    let sandbox = gan_sandbox();
    let relu = r#"{ kind = "relu" }"#;
    let normalised = format!(r#"{{ kind = "batch-norm" }}, {relu}"#);
    sandbox.write(
        "gan.toml",
        sandbox.text("gan.toml").replace(relu, &normalised),
    );
    let more = "--set solver.inner.steps=10 --set solver.rounds=200 --set problem.average_steps=200 \
                --set problem.score_every=200 --set output.log_every=200 \
                --set output.checkpoint_every=0";
    let [short, long, automatic] =
        [("0.0001", 0), ("8.0", 1), ("auto", 0)].map(|(step, status)| {
            let more = format!("{GRADIENT} {more} --set solver.inner.step={step}");
            sandbox
                .mpi(3, &gan(&format!("step-{step}"), &more))
                .exits(status);
            sandbox.summary(&format!("step-{step}"))["sliced_wasserstein"]
                .as_f64()
                .unwrap()
        });
    assert!(
        automatic < short.min(long) / 2.0,
        "{short} {long} {automatic}"
    );
}

#[test]
fn the_automatic_step_goes_on_with_other_ranks_and_keeps_all_reduce_in_step() {
    let sandbox = gan_sandbox();
    let more = format!("{GRADIENT} --set solver.inner.step=auto --set solver.method=allreduce");
    for (ranks, rounds) in [(2, 10), (3, 20)] {
        let more = format!("{more} --resume --set solver.rounds={rounds}");
        sandbox
            .mpi(ranks, &gan("run", &more))
            .exits(0)
            .says("the automatic step has come to");
        assert!(sandbox.summary("run")["consensus"].as_f64().unwrap() < 1e-5);
    }
}

#[test]
fn the_links_rate_sets_the_compression_for_good() {
    let sandbox = gan_sandbox();
    let slow = "--set solver.alpha=auto --set network.link_mbps=10";
    sandbox.mpi(3, &gan("run", slow)).exits(0);
    let coarse = "--set solver.alpha=auto --set solver.compression=4-bit --local-nodes 3";
    let threads = gan("threads", coarse);
    sandbox.dppsp(&threads).exits(0);
    assert_same_run(&sandbox, "run", "threads");

    let summary = sandbox.summary("run");
    let each_round = summary["bytes_sent"].as_u64().unwrap() / 40;
    assert!(each_round < 6 * TINY_GAN_PARAMETERS as u64 && summary["steps"] == 120);
    let check = sandbox.dppsp(&format!("check --nodes 3 {}", gan("run", slow)));
    assert!((check.exits(0).stdout).contains(&format!("bytes per round  {each_round} ")));
    sandbox
        .mpi(3, &gan("run", "--resume --set solver.alpha=auto"))
        .refuses("`network.link_mbps` may not change");
}

#[test]
fn a_step_that_cannot_be_stable_is_refused() {
    let more = format!("{GRADIENT} --set solver.inner.step=0.5 --set solver.alpha=0.25");
    (gan_sandbox().dppsp(&gan("run", &more))).refuses("cannot be stable with solver.alpha = 0.25");
}
