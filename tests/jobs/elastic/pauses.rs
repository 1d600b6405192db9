//! A paused rank holds nobody up, and is named if its data is missing.

use serde_json::json;

use super::{ELASTIC, ENDLESS, start, wait_for_rows};
use crate::common::{Job, Sandbox, mpirun};
use crate::processes::signal;
use crate::{gan, gan_sandbox};

/// Starts a GAN, and stops rank 2 until the others have logged ten rows without it.
fn pause_rank_2(sandbox: &Sandbox) -> (Job, Vec<u32>) {
    let arguments = gan("run", &format!("{ELASTIC} {ENDLESS}"));
    let (job, processes) = start(sandbox, mpirun(), &arguments);
    signal(processes[2], libc::SIGSTOP);
    wait_for_rows(sandbox, 10, |residual| residual.is_none());
    (job, processes)
}

#[test]
fn a_rank_that_is_away_until_the_end_is_named() {
    let sandbox = gan_sandbox();
    let (job, processes) = pause_rank_2(&sandbox);
    signal(processes[0], libc::SIGUSR1);
    signal(processes[2], libc::SIGCONT);
    job.finish().exits(75).says("rank 2 was out of touch");
}

#[test]
fn the_others_go_on_while_a_rank_is_paused() {
    let sandbox = gan_sandbox();
    let (job, processes) = pause_rank_2(&sandbox);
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
