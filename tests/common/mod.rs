//! Starts the programs under test, alone or under mpirun, and reads what they wrote.

#![allow(dead_code, reason = "each test binary uses its own part")]

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::io::{Read, Seek};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub const DPPSP: &str = env!("CARGO_BIN_EXE_dppsp");
/// Only a hang takes this long.
const HANG: Duration = Duration::from_secs(240);

/// A file of this repository.
pub fn in_repo(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// An example's binary, which `cargo test` builds.
pub fn example(name: &str) -> PathBuf {
    let path = Path::new(DPPSP).with_file_name("examples").join(name);
    assert!(path.exists(), "run `cargo build --examples` first");
    path
}

/// `MPIRUN` names the launcher of another MPI.
pub fn mpirun() -> Command {
    let mut command = Command::new(std::env::var_os("MPIRUN").unwrap_or("mpirun".into()));
    command
        .env("OMPI_ALLOW_RUN_AS_ROOT", "1")
        .env("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1")
        .env("OMPI_MCA_rmaps_base_oversubscribe", "1")
        .env("OMPI_MCA_hwloc_base_binding_policy", "none")
        .env("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe");
    command
}

/// What `command` adds to the environment, for another command that starts it.
pub fn variables(command: &Command) -> impl Iterator<Item = (&OsStr, &OsStr)> {
    (command.get_envs()).filter_map(|(name, value)| Some((name, value?)))
}

/// A scratch folder in which commands run.
pub struct Sandbox(tempfile::TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// For thousands of small runs, which on a disk would mostly wait for their files to be synced.
    pub fn in_memory() -> Self {
        tempfile::tempdir_in("/dev/shm").map_or_else(|_| Self::new(), Self)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// Runs `dppsp` without MPI. `arguments` is split at spaces.
    pub fn dppsp(&self, arguments: &str) -> Outcome {
        self.start(Command::new(DPPSP).args(arguments.split_whitespace()))
            .finish()
    }

    /// Runs `dppsp` on `ranks` MPI ranks.
    pub fn mpi(&self, ranks: usize, arguments: &str) -> Outcome {
        self.start_mpi(ranks, DPPSP, arguments).finish()
    }

    pub fn start_mpi(&self, ranks: usize, program: impl AsRef<OsStr>, arguments: &str) -> Job {
        self.start(
            mpirun()
                .args(["-n", &ranks.to_string()])
                .arg(program)
                .args(arguments.split_whitespace()),
        )
    }

    pub fn start(&self, command: &mut Command) -> Job {
        let streams = [(); 2].map(|()| tempfile::tempfile().unwrap());
        // Launchers that start together can race for one session folder.
        let temporary = tempfile::tempdir().unwrap();
        let child = command
            .current_dir(self.0.path())
            .env("TMPDIR", temporary.path())
            .env("DPPSP_CACHE", self.path("cache"))
            .stdin(Stdio::null())
            .stdout(streams[0].try_clone().unwrap())
            .stderr(streams[1].try_clone().unwrap())
            .spawn()
            .unwrap();
        Job {
            child,
            streams,
            _temporary: temporary,
        }
    }

    /// Every file below `folder` with its content, but for the lock.
    pub fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let root = self.path(folder);
        let entries = walkdir::WalkDir::new(&root).into_iter().flatten();
        let files = entries.filter(|entry| entry.path().is_file() && entry.file_name() != ".lock");
        let named = |file: &Path| file.strip_prefix(&root).unwrap().display().to_string();
        files
            .map(|file| (named(file.path()), fs::read(file.path()).unwrap()))
            .collect()
    }

    /// Copies the files below `from`, which may be an absolute path.
    pub fn copy(&self, from: &str, to: &str) {
        for (name, content) in self.files(from) {
            self.write(&format!("{to}/{name}"), content);
        }
    }

    pub fn remove(&self, name: &str) {
        let path = self.path(name);
        fs::remove_dir_all(&path)
            .or_else(|_| fs::remove_file(&path))
            .unwrap();
    }

    pub fn summary(&self, run: &str) -> serde_json::Value {
        serde_json::from_slice(&self.bytes(&format!("{run}/summary.json"))).unwrap()
    }

    /// One column of a run's metrics, as text.
    pub fn column(&self, run: &str, name: &str) -> Vec<String> {
        let mut reader = csv::Reader::from_path(self.path(run).join("metrics.csv")).unwrap();
        let index = reader
            .headers()
            .unwrap()
            .iter()
            .position(|column| column == name)
            .unwrap();
        reader
            .records()
            .map(|record| record.unwrap()[index].to_owned())
            .collect()
    }

    pub fn solution(&self, run: &str) -> Vec<u8> {
        self.bytes(&format!("{run}/solution.safetensors"))
    }

    /// An `f64` tensor of a run's solution.
    pub fn tensor(&self, run: &str, name: &str) -> Vec<f64> {
        let bytes = self.solution(run);
        let file = safetensors::SafeTensors::deserialize(&bytes).unwrap();
        bytemuck::pod_collect_to_vec(file.tensor(name).unwrap().data())
    }
}

/// A command that is running. Dropping it ends it.
pub struct Job {
    child: Child,
    streams: [fs::File; 2],
    _temporary: tempfile::TempDir,
}

impl Job {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Its standard error so far.
    pub fn log(&self) -> String {
        // Opened anew, since the command shares the first handle's position.
        let path = format!("/proc/self/fd/{}", self.streams[1].as_raw_fd());
        String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned()
    }

    pub fn finish(mut self) -> Outcome {
        wait_until("the command ends", || !self.is_running());
        let [stdout, stderr] = self.streams.each_mut().map(read_all);
        Outcome {
            status: self.child.wait().unwrap().code(),
            stdout,
            stderr,
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("the command's log:\n{}", read_all(&mut self.streams[1]));
        }
    }
}

fn read_all(file: &mut fs::File) -> String {
    let mut bytes = Vec::new();
    file.rewind()
        .and_then(|()| file.read_to_end(&mut bytes))
        .unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(
            self.status,
            Some(status),
            "{}\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    /// Asserts that standard error has `words` exactly once.
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert_eq!(
            self.stderr.matches(words).count(),
            1,
            "`{words}` in:\n{}",
            self.stderr
        );
        self
    }

    /// Asserts exit status 2 and one error message, which has `words`.
    #[track_caller]
    pub fn refuses(self, words: &str) -> Self {
        self.exits(2).says("error: ").says(words)
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < HANG, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}
