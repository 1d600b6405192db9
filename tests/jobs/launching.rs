//! Commands with the variables that launchers set, as in the first task of `srun --pty -n 4`.

use std::process::Command;

use crate::common::{DPPSP, Job, Outcome, Sandbox, mpirun, variables};
use crate::{gan, gan_sandbox};

const STEP: &str = "SLURM_JOB_ID=7 SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 \
                    SLURM_PTY_PORT=1 SLURM_TASK_PID=$$";
const PMIX: &str = "PMIX_NAMESPACE=slurm.pmix.7.0 PMIX_RANK=0";
const PMI2: &str = "PMI_JOBID=7.0 PMI_SIZE=4 PMI_RANK=0 PMI_FD=99";

const INTERACTIVE: &str = "bash --norc -i";
const SCRIPT: &str = "bash";

/// Has `shell` run `line` on a terminal. In `line`, TRAIN stands for a run into the folder `run`.
fn in_task(sandbox: &Sandbox, pmi: &str, shell: &str, line: &str) -> Outcome {
    let train = format!("\"$DPPSP\" {}", gan("run", "--overwrite"));
    let line = line.replace("TRAIN", &train);
    sandbox.write("line.sh", format!("{{ {line}; }} >out 2>err\nexit $?"));
    let launcher = mpirun();
    let mut terminal = Command::new("script");
    terminal
        .args(["--quiet", "--return", "--command"])
        .arg(format!("exec env {STEP} {pmi} {shell} line.sh"))
        .arg("/dev/null")
        .envs(variables(&launcher))
        .env("MPIRUN", launcher.get_program())
        .env("SHELL", "/bin/sh")
        .env("HISTFILE", "")
        .env("DPPSP", DPPSP);
    Outcome {
        status: sandbox.start(&mut terminal).finish().status,
        stdout: sandbox.text("out"),
        stderr: sandbox.text("err"),
    }
}

#[test]
fn a_run_typed_into_the_shell_is_alone() {
    let sandbox = gan_sandbox();
    sandbox.write("wrapper.sh", "\"$@\"; exit $?");
    for pmi in ["", PMIX, PMI2] {
        for (line, nodes) in [
            ("TRAIN", 1),
            ("TRAIN --local-nodes 3", 3),
            ("summary=$(TRAIN)", 1),
            ("sh wrapper.sh TRAIN --local-nodes 2", 2),
            ("setsid --fork TRAIN | cat", 1),
        ] {
            in_task(&sandbox, pmi, INTERACTIVE, line).exits(0);
            assert_eq!(sandbox.summary("run")["nodes"], nodes, "{pmi} {line}");
        }
        in_task(&sandbox, pmi, INTERACTIVE, "TRAIN --bogus").refuses("unexpected argument");
    }
}

#[test]
fn mpirun_typed_into_the_shell_is_a_launch() {
    let sandbox = gan_sandbox();
    // Without the job's id, mpirun does not look for the rest of an allocation.
    let line = "env -u SLURM_JOB_ID \"$MPIRUN\" -n 4 TRAIN";
    for pmi in ["", PMI2] {
        in_task(&sandbox, pmi, INTERACTIVE, line).exits(0);
        assert_eq!(sandbox.summary("run")["nodes"], 4);
    }
}

#[test]
fn a_real_step_without_pmi_is_refused_on_a_terminal_too() {
    let sandbox = gan_sandbox();
    // Without the job's id, Open MPI leaves the complaint to dppsp.
    for (shell, line) in [
        (SCRIPT, "exec env -u SLURM_JOB_ID TRAIN"),
        (SCRIPT, "env -u SLURM_JOB_ID TRAIN"),
        (SCRIPT, "timeout 1000 env -u SLURM_JOB_ID TRAIN"),
        (INTERACTIVE, "env -u SLURM_JOB_ID SLURM_STEP_ID=1 TRAIN"),
    ] {
        in_task(&sandbox, "", shell, line).refuses("rank 0 of 1");
    }
    assert!(!sandbox.path("run").exists());
}

#[test]
fn a_step_of_one_task_ignores_the_pmi_of_the_shell() {
    let sandbox = gan_sandbox();
    let line = "SLURM_STEP_ID=1 SLURM_STEP_NUM_TASKS=1 TRAIN";
    in_task(&sandbox, PMI2, INTERACTIVE, line).exits(0);
    assert_eq!(sandbox.summary("run")["nodes"], 1);
}

fn with_variables(sandbox: &Sandbox, variables: &str, more: &str) -> Job {
    let mut command = Command::new("env");
    command.args(variables.split_whitespace()).arg(DPPSP);
    sandbox.start(command.args(gan("run", more).split_whitespace()))
}

#[test]
fn processes_that_mpi_cannot_see_are_refused() {
    const OTHER_MPI: &str = "each believes that it is rank 0 of 1";
    const NO_MPI: &str = "`mpirun -n 4 dppsp ...`";
    let sandbox = gan_sandbox();
    let cases = [
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0", "--mpi=pmix"),
        ("MV2_COMM_WORLD_SIZE=4 MV2_COMM_WORLD_RANK=0", OTHER_MPI),
        ("JSM_NAMESPACE_SIZE=4 JSM_NAMESPACE_RANK=0", OTHER_MPI),
        ("FLUX_JOB_SIZE=4 FLUX_TASK_RANK=0", OTHER_MPI),
        ("PALS_LOCAL_SIZE=4 PALS_RANKID=0", OTHER_MPI),
        ("ALPS_APP_PE=3", OTHER_MPI),
        ("PALS_RANKID=0 WORLD_SIZE=4 RANK=0", NO_MPI),
        ("WORLD_SIZE=4 RANK=0", NO_MPI),
        ("WORLD_SIZE=4 RANK=3", NO_MPI),
        ("WORLD_SIZE=4 LOCAL_RANK=0", NO_MPI),
        ("HOROVOD_SIZE=4 HOROVOD_RANK=0", NO_MPI),
        ("SLURM_STEP_NUM_TASKS=2 WORLD_SIZE=4 RANK=0", NO_MPI),
        (
            "PMI_SIZE=4 WORLD_SIZE=4 RANK=0 LOCAL_WORLD_SIZE=4 TORCHELASTIC_RUN_ID=a",
            NO_MPI,
        ),
    ];
    let jobs = cases.map(|(variables, words)| (with_variables(&sandbox, variables, ""), words));
    for (job, words) in jobs {
        job.finish().refuses(words);
    }
    assert!(!sandbox.path("run").exists());
}

#[test]
fn a_launchers_variables_do_not_stop_a_whole_job() {
    let sandbox = gan_sandbox();
    for (variables, more, nodes) in [
        ("SLURM_JOB_ID=7 SLURM_NTASKS=4 WORLD_SIZE=4", "", 1),
        ("WORLD_SIZE=1 RANK=0", "", 1),
        ("FLUX_JOB_SIZE=1 FLUX_TASK_RANK=0", "", 1),
        ("PALS_LOCAL_SIZE=1 PALS_RANKID=0", "", 1),
        ("WORLD_SIZE=4 RANK=1", "--local-nodes 2", 2),
    ] {
        let job = with_variables(&sandbox, variables, &format!("--overwrite {more}"));
        job.finish().exits(0);
        assert_eq!(sandbox.summary("run")["nodes"], nodes, "{variables}");
    }
}
