//! Faults that must still end the job under ULFM.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use super::{ELASTIC, ENDLESS, PROBLEMS, start, table, tables, wait_for_rows, with_ulfm};
use crate::common::{DPPSP, Sandbox, example, in_repo, variables};
use crate::processes::{ranks, signal, wait_until_gone};

#[test]
#[ignore = "it needs Open MPI 5"]
fn a_fault_that_would_recur_still_ends_the_job_under_ulfm() {
    let sandbox = Sandbox::new();
    sandbox.write("faulty.toml", "problem = { kind = 'faulty', rank = 2 }");
    for (fault, words) in [
        ("refuse-in-build", "rank 2: the planned refusal"),
        ("panic-in-build", "rank 2 panicked"),
        ("panic", "rank 2 panicked"),
        ("panic-on-thread", "rank 2 panicked"),
        ("error", "rank 2: the planned error"),
        ("not-finite", "rank 2 had a non-finite value"),
    ] {
        let arguments = format!(
            "--config faulty.toml --overwrite {ELASTIC} {ENDLESS} --set problem.fault={fault}"
        );
        let mut launcher = with_ulfm();
        launcher.args(["-n", "4"]).arg(example("faulty"));
        let job = sandbox.start(launcher.args(arguments.split_whitespace()));
        assert_ne!(job.finish().says(words).status, Some(0), "{fault}");
        assert!(!sandbox.path("runs/faulty/solution.safetensors").exists());
    }
}

#[test]
#[ignore = "it needs Open MPI 5"]
fn a_death_in_lockstep_ends_the_job_under_ulfm() {
    for victim in [0, 2] {
        let sandbox = tables(PROBLEMS[0], 0);
        let (job, processes) = start(&sandbox, with_ulfm(), &table("run", ENDLESS));
        signal(processes[victim], libc::SIGKILL);
        job.finish().exits(1).says("a rank has died");
        wait_until_gone(&processes);
    }
}

#[test]
#[ignore = "it needs Open MPI 5"]
fn a_batch_job_whose_ranks_are_all_killed_fails_under_ulfm() {
    let sandbox = tables(PROBLEMS[0], 0);
    symlink(in_repo("scripts"), sandbox.path("scripts")).unwrap();
    let submit = |program: &str, rounds: u64| {
        let (launcher, mut script) = (with_ulfm(), Command::new("bash"));
        script
            .args(["scripts/slurm/elastic.sbatch", "table.toml"])
            .args(["--set", "output.dir=run", "--set"])
            .arg(format!("solver.rounds={rounds}"))
            .envs(variables(&launcher))
            .env("MPIRUN", launcher.get_program())
            .env("DPPSP", program)
            .env("SLURM_NTASKS", "4")
            .env_remove("SLURM_JOB_ID");
        sandbox.start(&mut script)
    };
    submit(DPPSP, 50).finish().exits(0);

    // These ranks die before they touch the folder, which keeps the first launch's summary.
    sandbox.write("dying", "#!/bin/sh\nkill -KILL $$");
    fs::set_permissions(sandbox.path("dying"), Permissions::from_mode(0o755)).unwrap();
    let outcome = submit("./dying", 100).finish();
    assert_ne!(outcome.says("and no summary").status, Some(0));
    assert_eq!(sandbox.summary("run")["status"], "finished");

    let job = submit(DPPSP, 1_000_000_000);
    wait_for_rows(&sandbox, 2, |_| true);
    let processes = ranks(&job);
    assert_eq!(processes.len(), 4);
    for blow in [libc::SIGSTOP, libc::SIGKILL] {
        processes.iter().for_each(|&rank| signal(rank, blow));
    }
    assert_ne!(job.finish().says("and no summary").status, Some(0));
}
