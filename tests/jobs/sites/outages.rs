//! An absence pauses the run, and does not change its answer.

use std::sync::atomic::Ordering::Relaxed;

use super::{Study, await_line, free_port, proxy};
use crate::processes::signal;

#[test]
fn each_site_in_turn_is_ended_and_resumes() {
    let study = Study::of_gan(400, [3, 3]);
    let mut jobs = study.start_all();
    for (site, how) in [libc::SIGKILL, libc::SIGTERM, libc::SIGKILL]
        .into_iter()
        .enumerate()
    {
        // The first dies before any checkpoint is sure to be there.
        study.await_round(site, 5 + 60 * site);
        signal(jobs[site].id(), how);
        let ended = jobs.remove(site).finish();
        assert_eq!(
            ended.status,
            (how == libc::SIGTERM).then_some(75),
            "{ended:?}"
        );
        jobs.insert(site, study.start(site, "--resume"));
    }
    let north = study.ends_as_under_mpirun(jobs, "data").remove(0);
    north.says("south has left the run");
}

#[test]
fn a_run_outlives_a_cut_link_and_changed_addresses() {
    let study = Study::of_gan(400, [2, 1]);
    let (port, link) = proxy::before(study.ports[0].unwrap());
    study.list_for(1, &[Some(port), None]);
    let jobs = study.start_all();
    study.await_round(0, 20);
    link.is_cut.store(true, Relaxed);
    await_line(&jobs[1], "waiting for north");
    link.is_cut.store(false, Relaxed);
    study.await_round(0, study.round(0) + 20);
    link.address.store(1, Relaxed);
    assert!(study.round(0) < 400);
    let east = study.ends_as_under_mpirun(jobs, "data").remove(1);
    assert!(!east.says("north is there").stderr.contains("has left"));
}

#[test]
fn sites_without_addresses_outlive_a_restart_of_their_relay() {
    let (mut study, port) = (Study::of_gan(400, [2, 0]), free_port());
    let (relay, jobs) = (study.relay(port), study.start_all());
    study.await_round(0, 20);
    drop(relay);
    await_line(&jobs[0], "waiting for east: the relay");
    let _relay = study.relay(port);
    study.ends_as_under_mpirun(jobs, "data");
}

#[test]
fn a_site_that_has_lost_its_folder_is_named_and_the_others_keep_theirs() {
    let study = Study::of_gan(300, [2, 1]);
    let mut jobs = study.start_all();
    study.await_round(1, 30);
    signal(jobs[1].id(), libc::SIGKILL);
    let astray = study.start(1, "--resume --set output.dir=elsewhere");
    astray.finish().refuses("is missing at east");
    jobs[1] = study.start(1, "--resume");
    study.ends_as_under_mpirun(jobs, "data");
}

#[test]
fn an_elastic_run_goes_on_without_a_site_and_takes_it_back() {
    let mut study = Study::of_gan(1_000_000, [3, 3]);
    study.options = "--set network.mode=elastic --set network.timeout=3 \
                     --set output.checkpoint_every=200"
        .into();
    let mut jobs = study.start_all();
    study.await_round(0, 20);
    signal(jobs[0].id(), libc::SIGKILL);
    await_line(&jobs[1], "north has died or does not answer");
    let alone = study.round(1) + 20;
    study.await_round(1, alone);
    jobs[0] = study.start(0, "--resume");
    study.await_round(0, alone + 20);
    assert!(jobs[1].log().contains("goes on once all are there"));
}
