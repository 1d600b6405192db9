//! What the environment says about the program that started this process.

use std::os::unix::ffi::OsStrExt;
use std::time::Duration;
use std::{env, fs, iter, process, thread};

use crate::error::{Error, Result};

const PMI: &str = "a PMI launcher (MPICH's mpiexec, or srun --mpi=pmi2)";

/// The variables in which launchers give the job's size and this process's rank. The order
/// matters: mpirun inside a SLURM job inherits SLURM's, which then count hosts.
const LAUNCHERS: [(&str, &str, &str); 6] = [
    (
        "Open MPI's mpirun",
        "OMPI_COMM_WORLD_SIZE",
        "OMPI_COMM_WORLD_RANK",
    ),
    (PMI, "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
    ("mpirun_rsh", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("jsrun", "JSM_NAMESPACE_SIZE", "JSM_NAMESPACE_RANK"),
    ("Flux", "FLUX_JOB_SIZE", "FLUX_TASK_RANK"),
];

/// Launchers that set one of these do not say how many processes they started.
const RANK_ONLY: [&str; 4] = ["PALS_RANKID", "ALPS_APP_PE", "PMIX_RANK", "PMI_RANK"];

const TORCH: &str = "torchrun or a launcher like it (accelerate, deepspeed)";

/// As `LAUNCHERS`, for those that give MPI no means to connect their processes. Both variables
/// must be set, since batch scripts often export the size alone.
const NOT_FOR_MPI: [(&str, &str, &str); 3] = [
    (TORCH, "WORLD_SIZE", "RANK"),
    (TORCH, "WORLD_SIZE", "LOCAL_RANK"),
    ("horovodrun", "HOROVOD_SIZE", "HOROVOD_RANK"),
];

/// Set by MPICH's mpiexec and not by srun.
const HYDRA: &str = "MPI_LOCALNRANKS";

/// These tell two launches apart even where size and rank are the same.
const IDENTITY: [&str; 4] = ["SLURM_STEP_ID", "PMIX_NAMESPACE", "PMI_FD", HYDRA];

/// A launcher that says how many processes it started.
pub(crate) struct Launcher {
    name: &'static str,
    pub size: usize,
    pub rank: usize,
}

impl Launcher {
    pub fn detect() -> Option<Self> {
        let mut launchers = LAUNCHERS
            .iter()
            .filter(|&&(name, ..)| name != PMI || !pmi_is_of_an_outer_step());
        launchers.find_map(|&(name, size, rank)| {
            Some(Self {
                name,
                size: number(size)?,
                rank: number(rank).unwrap_or(0),
            })
        })
    }

    /// Whether there may be other ranks. A lone process needs no MPI, and starts faster without.
    pub fn may_have_peers() -> bool {
        let is_launched = match Self::detect() {
            Some(launcher) => launcher.size > 1,
            None => RANK_ONLY.into_iter().any(is_set),
        };
        is_launched && !is_typed_into_srun_shell()
    }

    /// The most ranks that MPI will find.
    pub fn most_ranks() -> usize {
        match Self::may_have_peers() {
            true => Self::detect().map_or(usize::MAX, |launcher| launcher.size),
            false => 1,
        }
    }

    /// Refuses a launcher such as torchrun, unless MPI's `ranks` account for its processes: jobs
    /// under mpirun set the same variables for `torch.distributed`.
    pub fn refuse_if_not_for_mpi(ranks: usize) -> Result<()> {
        // Under another launcher, all the children of one torchrun would claim the same rank.
        let has_siblings = is_set("TORCHELASTIC_RUN_ID") && number("LOCAL_WORLD_SIZE") > Some(1);
        for (name, variable, rank) in NOT_FOR_MPI {
            if let (Some(size), Some(rank)) = (number::<usize>(variable), number(rank))
                && (size > ranks || has_siblings)
            {
                let_the_first_speak(rank);
                return Err(Error::input(format!(
                    "{name} started {size} processes, but MPI cannot connect them, so they would \
                     train apart. Start the job with MPI's launcher alone, as in `mpirun -n {size} \
                     dppsp ...` or `mpirun -n {size} python train.py`. If each process is meant to \
                     work alone, unset {variable} in it"
                )));
            }
        }
        Ok(())
    }

    /// For a launch in which MPI sees one process: refuses it if the launcher started more.
    pub fn refuse_if_of_another_mpi(library: &str) -> Result<()> {
        if let Some(launcher) = Self::detect() {
            let_the_first_speak(launcher.rank);
            if launcher.rank > 0 {
                process::exit(2);
            }
            return Err(mismatch(launcher.name, library));
        }
        // Here rank 0 may not know of the others, so they speak too.
        let has_siblings = number("PALS_LOCAL_SIZE") > Some(1);
        match RANK_ONLY
            .iter()
            .find_map(|&name| Some((name, number(name)?)))
        {
            Some((variable, rank)) if rank > 0 || has_siblings => {
                let_the_first_speak(rank);
                Err(mismatch(
                    &format!("the launcher that set {variable}"),
                    library,
                ))
            }
            _ => Ok(()),
        }
    }
}

/// Most launchers kill all processes when one fails, so the message then comes once.
pub(super) fn let_the_first_speak(rank: usize) {
    if rank > 0 {
        thread::sleep(Duration::from_secs(3));
    }
}

fn mismatch(launcher: &str, library: &str) -> Error {
    let is_suspect = launcher == PMI && library == "MPICH Version: 4.2.0";
    let packaging = match is_suspect {
        true => {
            ". On Ubuntu 24.04, the MPICH package is built for PMIx, which its own mpiexec does \
             not speak: install libopenmpi-dev, run `cargo clean`, rebuild with \
             MPICC=mpicc.openmpi and launch with mpirun.openmpi"
        }
        false => "",
    };
    Error::input(format!(
        "{launcher} started several processes, but each believes that it is rank 0 of 1: the \
         launcher does not match the MPI that dppsp was built with ({library}). Use that MPI's own \
         mpirun; under SLURM use `srun --mpi=pmix` for Open MPI or `srun --mpi=pmi2` for MPICH; or \
         rebuild dppsp with MPICC set to the launcher's mpicc{packaging}"
    ))
}

fn is_set(variable: &str) -> bool {
    env::var_os(variable).is_some()
}

fn number<T: std::str::FromStr>(variable: &str) -> Option<T> {
    env::var(variable).ok()?.parse().ok()
}

/// An srun inside a step of `srun --mpi=pmi2` passes on that step's PMI variables, in which
/// `PMI_JOBID` is JOB.STEP.
fn pmi_is_of_an_outer_step() -> bool {
    let differs = || {
        let owner = env::var("PMI_JOBID").ok()?;
        let (job, step) = owner.split_once('.')?;
        Some(job == env::var("SLURM_JOB_ID").ok()? && step != env::var("SLURM_STEP_ID").ok()?)
    };
    !is_set(HYDRA) && differs() == Some(true)
}

/// Whether the launcher's variables only come from the interactive shell of `srun --pty`, whose
/// other tasks never run this command.
///
/// The variables alone cannot tell: `srun --pty dppsp` and an srun typed into that shell have
/// `SLURM_PTY_PORT` too, and both are real launches.
fn is_typed_into_srun_shell() -> bool {
    if !is_set("SLURM_PTY_PORT") {
        return false;
    }
    let task = number("SLURM_TASK_PID");
    let parent = |&id: &u32| {
        (Some(id) != task)
            .then(|| Process::read(id))?
            .map(|p| p.parent)
    };
    // A detached command has lost its ancestors, and one in tmux has a shell other than the task.
    let mut candidates = iter::successors(Some(process::id()), parent).chain(task);
    candidates.any(|id| {
        id != process::id()
            && Process::read(id).is_some_and(|process| process.is_interactive_shell)
            && has_same_launch(id)
    })
}

/// Whether no launcher stands between process `id` and this one.
fn has_same_launch(id: u32) -> bool {
    let Ok(environment) = fs::read(format!("/proc/{id}/environ")) else {
        return false;
    };
    let counts = LAUNCHERS.iter().flat_map(|&(_, size, rank)| [size, rank]);
    counts.chain(RANK_ONLY).chain(IDENTITY).all(|variable| {
        let theirs = environment
            .split(|&byte| byte == 0)
            .find_map(|entry| entry.strip_prefix(variable.as_bytes())?.strip_prefix(b"="));
        env::var_os(variable).is_none_or(|ours| Some(ours.as_bytes()) == theirs)
    })
}

struct Process {
    parent: u32,
    is_interactive_shell: bool,
}

impl Process {
    fn read(id: u32) -> Option<Self> {
        let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
        // Field 2, the name in brackets, may hold any bytes. The numbers are those of proc(5).
        let after_name = str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
        let field = |number: usize| after_name.split_whitespace().nth(number - 3);
        let has_terminal = field(7)? != "0";
        let ignored_signals: u64 = field(33)?.parse().ok()?;
        Some(Self {
            parent: field(4)?.parse().ok()?,
            // A shell with job control must ignore Ctrl-Z; one that runs a script does not.
            is_interactive_shell: has_terminal && ignored_signals & (1 << (libc::SIGTSTP - 1)) != 0,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_mpich_of_ubuntu_24_04_is_suspected_of_its_packaging() {
        let blames_package = |name, library| {
            let error = mismatch(name, library);
            error.to_string().contains("MPICC=mpicc.openmpi")
        };
        assert!(blames_package(PMI, "MPICH Version: 4.2.0"));
        assert!(!blames_package(PMI, "MPICH Version: 4.0.2"));
        assert!(!blames_package("srun", "MPICH Version: 4.2.0"));
    }
}
