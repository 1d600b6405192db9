//! A ruined GAN is no success, and costs no healthy model.

use crate::common::Sandbox;
use crate::pictures::drawn;
use crate::{gan, gan_sandbox};

/// The step grows until it is far too long.
const DOOMED: &str = "--set solver.inner.step=40 --set solver.inner.schedule.warm_up=20000 \
                      --set solver.rounds=2000 --set output.keep_checkpoints=1 --resume";

/// Returns the checkpoint that is left.
#[track_caller]
fn assert_keeps_a_healthy_model(sandbox: &Sandbox, more: &str) -> String {
    let outcome = sandbox
        .mpi(3, &gan("run", &format!("{DOOMED} {more}")))
        .exits(1);
    assert_eq!(sandbox.summary("run")["status"], "diverged");
    assert!(!sandbox.path("run/solution.safetensors").exists());
    let (_, kept) =
        (outcome.stderr.split_once("the last healthy model is in ")).expect(&outcome.stderr);
    let kept = format!("run/{}", kept.split(',').next().unwrap());
    assert_eq!(drawn(sandbox, "run"), drawn(sandbox, &kept));
    let start = format!("--overwrite --set job.start_path={kept} --set solver.rounds=1");
    sandbox.mpi(2, &gan("again", &start)).exits(0);
    kept
}

#[test]
fn a_ruined_run_diverges_and_keeps_its_last_healthy_model_over_resumes() {
    let sandbox = gan_sandbox();
    sandbox
        .mpi(3, &gan("run", &format!("{DOOMED} --set solver.rounds=12")))
        .exits(0);
    let kept = assert_keeps_a_healthy_model(&sandbox, "--set output.checkpoint_every=5");
    assert!(!sandbox.solution("run/earlier-1").is_empty());
    assert_eq!(assert_keeps_a_healthy_model(&sandbox, ""), kept);
}

#[test]
fn ruined_checkpoints_do_not_push_out_the_healthy_one_where_nothing_is_measured() {
    for more in [
        "--set network.collectives=false",
        "--set output.log_every=100000",
    ] {
        let sandbox = gan_sandbox();
        assert_keeps_a_healthy_model(
            &sandbox,
            &format!("{more} --set output.checkpoint_every=20"),
        );
        assert!(
            sandbox
                .path("run/set-aside/checkpoints/round-00002000")
                .exists()
        );
    }
}
