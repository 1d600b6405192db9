//! Who gets into a run, and what it then computes.

use std::os::unix::fs::PermissionsExt;

use super::{AUC, Study, await_line, free_port};
use crate::common::Sandbox;
use crate::processes::signal;

#[test]
fn four_sites_in_any_order_fit_a_table_as_mpirun_does() {
    for kind in ["auc", "dro-logistic"] {
        let study = Study::of_tables(&AUC.replace("auc", kind), [4, 3]);
        let jobs = Vec::from_iter([3, 1, 0, 2].map(|site| study.start(site, "")));
        study.ends_as_under_mpirun(jobs, "rows.csv");
        assert_eq!(study.sandbox.summary("3/run")["status"], "converged");
        assert!(study.sandbox.text("3/run/report.html").contains("dose"));
    }
}

#[test]
fn four_sites_train_a_gan_as_mpirun_does() {
    let study = Study::of_gan(20, [4, 4]);
    study.ends_as_under_mpirun(study.start_all(), "data");
}

#[test]
fn sites_may_differ_in_processors_paths_and_reading_options() {
    let gan = Study::of_gan(20, [2, 1]);
    let mut portable = gan.command(1, "", "");
    let jobs = [
        gan.start(0, ""),
        gan.sandbox.start(portable.env("DPPSP_SIMD", "portable")),
    ];
    let _ = jobs.map(|job| job.finish().exits(0));
    assert!(gan.sandbox.solution("0/run") == gan.sandbox.solution("1/run"));

    let study = Study::of_tables(AUC, [2, 1]);
    for (list, name) in [
        ("0/sites.toml", "Zürich"),
        ("1/sites.toml", "Zu\u{308}rich"),
    ] {
        (study.sandbox).write(list, study.sandbox.text(list).replace("east", name));
    }
    let odd = study
        .sandbox
        .text("1/rows.csv")
        .replace(',', ";")
        .replace('.', ",");
    let odd = String::from_iter(
        odd.lines()
            .enumerate()
            .map(|(row, line)| format!("id{row};{line}\n")),
    );
    study.sandbox.write("1/odd.csv", odd);
    let own = "--set data.path=1/odd.csv --set data.ignore_columns=['id0']";
    study.ends_as_under_mpirun(vec![study.start(0, ""), study.start(1, own)], "rows.csv");
}

#[test]
fn a_waiting_site_and_check_say_who_is_missing_and_why() {
    let study = Study::of_tables(AUC, [3, 3]);
    let (north, unreached) = (
        study.start(0, ""),
        format!("it does not answer at UDP port {}", study.ports[2].unwrap()),
    );
    await_line(&north, "this site is north");
    let text = study.check(1);
    assert!(
        text.contains("north: it answers, and has the same study"),
        "{text}"
    );
    assert!(text.contains(&format!("south: {unreached}")), "{text}");
    await_line(&north, &format!("waiting for south: {unreached}"));
    signal(north.id(), libc::SIGTERM);
    north.finish().exits(75);
}

#[test]
fn strangers_are_turned_away_and_the_run_goes_on() {
    let study = Study::of_gan(300, [2, 1]);
    let (sandbox, mut jobs) = (&study.sandbox, study.start_all());
    study.await_round(0, 20);
    // The run waits for east's checkpoints, and so outlasts the strangers.
    signal(jobs[1].id(), libc::SIGKILL);
    let other = study
        .start(1, "--resume --set solver.inner.steps=4")
        .finish();
    other.refuses("`solver.inner.steps` is 3 and not 4");

    sandbox.copy("1", "2");
    sandbox.remove("2/my.key");
    sandbox.remove("2/run");
    let key = sandbox.dppsp("keygen 2/my.key").stdout;
    study
        .start(2, "")
        .finish()
        .refuses("does not list this key");
    sandbox.write(
        "2/sites.toml",
        sandbox
            .text("1/sites.toml")
            .replace(&study.keys[1], key.trim()),
    );
    study
        .start(2, "")
        .finish()
        .refuses("it does not list this site's key");

    // A job of two would leave out its data.
    std::fs::remove_dir_all(sandbox.path("2")).unwrap();
    jobs[1] = study.start(1, "--resume");
    let north = study.ends_as_under_mpirun(jobs, "data").remove(0);
    north
        .says("east is turned away")
        .says(&format!("unlisted key {}", key.trim()));
}

#[test]
fn a_second_copy_of_a_running_site_is_turned_away() {
    for listeners in [2, 0] {
        let mut study = Study::of_gan(200, [3, listeners]);
        let _relay = (listeners == 0).then(|| study.relay(free_port()));
        let mut jobs = study.start_all();
        study.await_round(0, 20);
        // The run pauses for north, and so outlasts the copy.
        signal(jobs[0].id(), libc::SIGKILL);
        let copy = study.start(2, "--set output.dir=copy");
        copy.finish().refuses("another process that has this key");
        jobs[0] = study.start(0, "--resume");
        study.ends_as_under_mpirun(jobs, "data");
    }
}

#[test]
fn a_key_is_private_and_is_never_shown() {
    let study = Study::of_tables(AUC, [2, 1]);
    let (sandbox, path) = (&study.sandbox, study.sandbox.path("0/my.key"));
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let text = sandbox.text("0/my.key");
    let secret = text.split_whitespace().last().unwrap();
    sandbox.dppsp("keygen 0/my.key").refuses("already exists");

    let mut outcomes = Vec::from_iter(
        study
            .start_all()
            .into_iter()
            .map(|job| job.finish().exits(0)),
    );
    outcomes.push(sandbox.dppsp("--config 0/my.key").exits(2));
    outcomes.push(
        study
            .start(0, "--set network.sites=0/my.key")
            .finish()
            .exits(2),
    );
    std::fs::set_permissions(&path, PermissionsExt::from_mode(0o644)).unwrap();
    outcomes.push(study.start(0, "").finish().refuses("chmod 600"));
    assert!(!format!("{outcomes:?}").contains(secret));
    for (name, content) in sandbox.files("") {
        assert_eq!(
            String::from_utf8_lossy(&content).contains(secret),
            name == "0/my.key"
        );
    }
}

#[test]
fn a_study_needs_a_key_and_a_key_needs_a_study() {
    let sandbox = Sandbox::new();
    sandbox.write("a.toml", AUC);
    sandbox
        .dppsp("--config a.toml --key my.key")
        .refuses("network.sites is not set");
    sandbox
        .dppsp("--config a.toml --set network.sites=s.toml")
        .refuses("needs --key");
}
