//! The batch scripts and scripts/setup.sh, with stand-ins for SLURM, apt and dppsp on PATH.

mod common;

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use common::{Outcome, Sandbox, in_repo};

/// Stands for a host, with the checkout as its folder.
struct Host(Sandbox);

impl Host {
    fn new() -> Self {
        let host = Self(Sandbox::new());
        for name in ["scripts", "configs", "Cargo.toml"] {
            symlink(in_repo(name), host.0.path(name)).unwrap();
        }
        host.0.write("calls", "");
        host.0.write("comment", "(null)");
        host.mock("squeue", "cat comment");
        host.mock(
            "scontrol",
            r#"case $1 in
                update) printf %s "${3#Comment=}" >comment ;;
                *) echo "$*" >>calls ;;
            esac"#,
        );
        host.mock("sudo", r#""$@""#);
        host.mock("dpkg-query", "exit 1");
        for installer in ["apt-get", "curl"] {
            host.mock(installer, r#"echo "${0##*/} $*" >>calls; exit 1"#);
        }
        host
    }

    fn program(&self, path: &str, body: &str) {
        self.0.write(path, format!("#!/bin/bash\n{body}\n"));
        fs::set_permissions(self.0.path(path), fs::Permissions::from_mode(0o755)).unwrap();
    }

    fn mock(&self, name: &str, body: &str) {
        self.program(&format!("bin/{name}"), body);
    }

    fn bash(&self, line: &str) -> Outcome {
        let mut bash = Command::new("bash");
        bash.args(["-euo", "pipefail", "-c", line])
            .env_clear()
            .env(
                "PATH",
                format!("{}:/usr/bin:/bin", self.0.path("bin").display()),
            )
            .env("HOME", self.0.path("home"))
            .env("PYTHONDONTWRITEBYTECODE", "1");
        self.0.start(&mut bash).finish()
    }

    /// One launch of job 7. The stand-ins can signal its shell as $BATCH.
    fn launch(&self, variables: &str, script: &str) -> Outcome {
        self.bash(&format!(
            "exec env BATCH=$$ SLURM_JOB_ID=7 {variables} bash scripts/slurm/{script}"
        ))
    }

    /// The requeues and installations since the last call.
    fn calls(&self) -> String {
        let calls = self.0.text("calls");
        self.0.write("calls", "");
        calls
    }
}

const TRAIN: &str = "train.sbatch gan.toml";
const STOP: &str =
    r#"echo "{\"status\":\"stopped\",\"reason\":\"round 1\",\"round\":$ROUND}"; exit 75"#;

/// A stand-in that has the batch shell signalled, and does `action` when the signal reaches it.
fn when_signalled(action: &str) -> String {
    format!(
        "act() {{ {action}; }}\ntrap act USR1\nkill -USR1 $BATCH
        for _ in {{1..1000}}; do sleep 0.1; done; exit 9"
    )
}

#[test]
fn a_job_is_requeued_only_while_it_gets_further() {
    for (array, script, job) in [
        ("", TRAIN, "7"),
        (
            "SLURM_ARRAY_JOB_ID=5 SLURM_ARRAY_TASK_ID=1",
            "sweep.sbatch gan.toml runs",
            "5_1",
        ),
    ] {
        let host = Host::new();
        host.mock("srun", STOP);
        host.0.write("comment", "my $(own) * words");
        let reach = |round: u64| host.launch(&format!("{array} ROUND={round}"), script);
        for round in [9, 10] {
            assert!(reach(round).exits(75).stdout.contains("stopped"));
            assert_eq!(host.calls(), format!("requeue {job}\n"));
        }
        for round in [10, 3] {
            reach(round).exits(1).says("made no progress");
            assert_eq!(host.calls(), "");
        }
        assert_eq!(host.0.text("comment"), "my $(own) * words dppsp-round=10");
    }
}

#[test]
fn an_elastic_job_is_launched_with_fault_tolerance_and_requeued() {
    let host = Host::new();
    host.mock("mpirun", &format!("echo \"$*\" >>calls; {STOP}"));
    host.launch("SLURM_NTASKS=4 ROUND=4", "elastic.sbatch gan.toml")
        .exits(75);
    assert_eq!(
        host.calls(),
        "--with-ft ulfm -n 4 --bind-to none dppsp --config gan.toml --resume \
         --set network.mode=elastic\nrequeue 7\n"
    );
}

#[test]
fn the_signal_is_passed_on_until_it_is_heard() {
    let host = Host::new();
    let second_time = format!("((++heard > 1)) || return 0; {STOP}");
    host.mock("srun", &when_signalled(&second_time));
    host.launch("ROUND=4", TRAIN).exits(75);
    assert_eq!(host.calls(), "requeue 7\n");
}

#[test]
fn a_signal_before_training_is_explained() {
    let host = Host::new();
    for srun in ["kill -USR1 $BATCH; exec sleep 100", "exit 138"] {
        host.mock("srun", srun);
        host.launch("", TRAIN)
            .exits(1)
            .says("before training had begun");
    }
    assert_eq!(host.calls(), "");
}

#[test]
fn a_run_that_ends_keeps_its_status_despite_the_signal() {
    let host = Host::new();
    for (word, status) in [("finished", 0), ("diverged", 1)] {
        let end = format!(r#"echo '{{"status":"{word}","round":5}}'; exit {status}"#);
        host.mock("srun", &when_signalled(&end));
        assert_eq!(host.launch("", TRAIN).exits(status).stderr, "");
    }
    assert_eq!(host.calls(), "");
}

#[test]
fn only_the_summary_of_a_finished_run_is_a_success() {
    let host = Host::new();
    let launchers = |body: &str| ["srun", "mpirun"].map(|name| host.mock(name, body));
    let job = "SLURM_NTASKS=4 SLURM_ARRAY_TASK_ID=0";
    launchers("echo a line of the launcher");
    for script in [
        TRAIN,
        "elastic.sbatch gan.toml",
        "sweep.sbatch gan.toml runs",
    ] {
        host.launch(job, script).exits(1).says("no summary");
    }
    host.launch("SLURM_JOB_ID=", TRAIN)
        .exits(1)
        .says("no summary");
    host.mock("dpkg-query", "printf installed");
    host.bash("DPPSP=dppsp MPIRUN=mpirun scripts/quickstart.sh")
        .exits(1)
        .says("no summary");
    launchers("exit 137");
    host.launch("", TRAIN).exits(137).says("no summary");
    launchers(r#"echo '{"status":"diverged","round":5}'"#);
    host.launch("", TRAIN).exits(1);
    assert_eq!(host.calls(), "");
}

#[test]
fn unknown_progress_allows_only_a_few_restarts() {
    let host = Host::new();
    host.mock("srun", STOP);
    host.mock("squeue", "exit 1");
    host.launch("ROUND=4 SLURM_RESTART_COUNT=9", TRAIN)
        .exits(75)
        .says("cannot tell");
    assert_eq!(host.calls(), "requeue 7\n");
    host.launch("ROUND=5 SLURM_RESTART_COUNT=10", TRAIN)
        .exits(1)
        .says("not requeued");
    assert_eq!(host.calls(), "");
}

#[test]
fn a_batch_job_installs_nothing() {
    let host = Host::new();
    let is_refused = |lack| {
        host.launch("", "study.sbatch")
            .refuses("On the login node, run `scripts/study.sh --help`")
            .says(lack);
    };
    is_refused("release/dppsp");
    host.program("target/release/dppsp", "");
    is_refused("matplotlib");
    host.bash("SLURM_JOB_ID=7; source scripts/setup.sh; install_packages gcc")
        .refuses("sudo apt-get install gcc");
    assert_eq!(host.calls(), "");
    assert!(!host.0.path("target/study").exists());
}

#[test]
fn the_study_stops_in_a_run_and_between_runs() {
    let host = Host::new();
    host.0.write("python/matplotlib/__init__.py", "");
    host.0.write(
        "python/matplotlib/pyplot.py",
        "from unittest.mock import MagicMock as Any\nsubplots = lambda *_, **__: (Any(), Any())",
    );
    host.mock("dppsp", "");
    host.0.write("python/tomli.py", "loads = lambda text: {}");
    let finish = r#"mkdir -p "$folder"
        echo '{"status":"finished","frechet":1,"classes_worst_node":1,"bytes_sent":1}'; exit"#;
    let launch = |srun: &str| {
        let folder = "for word; do [[ $word != output.dir=* ]] || folder=${word#*=}; done";
        host.mock("srun", &format!("{folder}\necho run >>calls\n{srun}"));
        let variables = "DPPSP=dppsp PYTHON=python3 PYTHONPATH=python ROUND=7";
        host.launch(variables, "study.sbatch --claim edges")
    };

    launch(&when_signalled(STOP)).exits(75);
    assert_eq!(host.calls(), "run\nrequeue 7\n");
    assert_eq!(host.0.text("comment"), "dppsp-round=7");

    // The run ends by itself, so only the driver is left to act on the signal.
    launch(&when_signalled(finish)).exits(75);
    assert_eq!(host.calls(), "run\nrequeue 7\n");
    assert_eq!(host.0.text("comment"), "dppsp-round=1123");

    launch("kill -USR1 $BATCH; exec sleep 100")
        .exits(1)
        .says("made no progress");
    assert_eq!(host.calls(), "run\n");

    launch("exit 0").exits(1).says("start the study again");
    assert_eq!(host.calls(), "run\n");

    launch(finish).exits(0);
    assert_eq!(host.calls(), "run\n".repeat(104));
}

#[test]
fn an_old_cargo_is_not_removed_for_a_new_one() {
    let host = Host::new();
    host.mock(
        "apt-cache",
        r#"case $* in
            pkgnames*) printf '%s\n' cargo-1.99 cargo-1.99-doc ;;
            *" cargo") echo "  Candidate: 0.66.0" ;;
            *) echo "  Candidate: 1.99.0" ;;
        esac"#,
    );
    host.mock(
        "apt-get",
        r#"[[ $* = *cargo-web* ]] || exit 0
        [[ $* != *--no-remove* ]] || exit 100
        echo "removed cargo" >>calls"#,
    );
    let chosen = host.bash("source scripts/setup.sh; packaged_rust").exits(0);
    assert_eq!(chosen.stdout, "cargo-1.99\n");
    host.bash("source scripts/setup.sh; install_packages cargo-web")
        .refuses("cannot install cargo-web");
    assert_eq!(host.calls(), "");
}

#[test]
fn open_mpi_is_named_unless_the_user_chose_an_mpi() {
    let host = Host::new();
    for wrapper in ["bin/mpicc", "bin/mpicc.openmpi", "module/mpicc"] {
        host.program(wrapper, "");
    }
    host.mock("dpkg-query", "printf installed");
    host.mock(
        "cargo",
        r#"[ "$1" = --version ] && echo cargo 1.999.0 || echo "$*" >>calls"#,
    );
    host.0.write(
        "target/release/build/mpi-sys-0/output",
        "cargo:rustc-link-lib=mpich",
    );
    let chosen = |before: &str| {
        let show = "echo ${MPICC:-mpicc} ${MPIRUN:-mpirun}";
        host.bash(&format!(
            "{before}; source scripts/setup.sh; install_build_tools; {show}"
        ))
        .exits(0)
        .stdout
    };
    assert_eq!(chosen("MPICC=mine"), "mine mpirun\n");
    assert_eq!(chosen("PATH=$PWD/module:$PATH"), "mpicc mpirun\n");
    assert_eq!(host.calls(), "");
    assert_eq!(chosen(":"), "mpicc.openmpi mpirun.openmpi\n");
    assert!(host.calls().contains("mpi-sys --profile release"));
}
