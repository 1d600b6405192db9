//! Keeps two jobs out of one folder, and picks the one rank that owns its lock.
//!
//! No lock holds everywhere. `flock` is local to a host on GPFS, and so are `fcntl` locks on BeeGFS
//! by default and on Lustre with `localflock`. So the lock file also holds a record of its owner,
//! which the owner keeps changing for as long as it lives.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::io::files::{self, cannot_write};

pub(super) const NAME: &str = ".lock";
/// How a record begins.
const SIGNATURE: &[u8] = b"{\"dppsp_lock\":";
const FORMAT: u32 = 1;

const HEARTBEAT: Duration = Duration::from_secs(1);
/// An owner whose record has not changed for this long is taken for dead.
const STALE_AFTER: Duration = Duration::from_secs(10);
/// The ranks of a killed job take a moment to go.
const GRACE: Duration = Duration::from_secs(3);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Owner {
    dppsp_lock: u32,
    launch: u64,
    host: String,
    process: u32,
    /// The boot and the namespace in which `process` has its meaning.
    process_table: String,
    beats: u64,
}

impl Owner {
    fn new(launch: u64) -> Self {
        let text = |path| String::from(fs::read_to_string(path).unwrap_or_default().trim());
        let namespace = fs::read_link("/proc/self/ns/pid").unwrap_or_default();
        Self {
            dppsp_lock: FORMAT,
            launch,
            host: text("/proc/sys/kernel/hostname"),
            process: std::process::id(),
            process_table: text("/proc/sys/kernel/random/boot_id") + &namespace.to_string_lossy(),
            beats: 0,
        }
    }

    fn name(&self) -> String {
        format!("{} {} {}", self.host, self.process_table, self.process)
    }

    fn read(path: &Path) -> Result<Option<Self>> {
        Ok(files::read(path)?.and_then(|bytes| serde_json::from_slice(&bytes).ok()))
    }

    fn write(&self, file: &File) -> io::Result<()> {
        file.write_all_at(&serde_json::to_vec(self)?, 0)?;
        // Other hosts see only what has reached the server.
        file.sync_data()
    }

    /// Whether this owner's process is known to be gone, which only its own host can tell. `here` is
    /// the record of the process that asks.
    fn has_ended(&self, here: &Self) -> bool {
        let is_gone = || match fs::read_to_string(format!("/proc/{}/status", self.process)) {
            Ok(status) => status.contains("State:\tZ"),
            Err(error) => error.kind() == ErrorKind::NotFound,
        };
        !here.process_table.is_empty() && self.process_table == here.process_table && is_gone()
    }
}

/// Whether these are the bytes of a lock file, whole or as a crash left them.
pub(super) fn is_record(bytes: &[u8]) -> bool {
    bytes.iter().zip(SIGNATURE).all(|(a, b)| a == b) || bytes.iter().all(|&byte| byte == 0)
}

/// One rank's claim on the folder that it sees.
pub(super) struct Lock {
    path: PathBuf,
    launch: u64,
    /// The process that took it, which is the same for all ranks that see this folder.
    pub taker: String,
    /// Only on the rank that holds the lock for all that see this folder.
    held: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Lock {
    /// Takes the folder, or joins the rank of the same `launch` that has taken it.
    pub fn acquire(folder: &Path, launch: u64) -> Result<Self> {
        let (path, mine) = (folder.join(NAME), Owner::new(launch));
        let (began, first) = (Instant::now(), Owner::read(&path)?);
        let mut free_since = None;
        let (taker, held) = loop {
            let owner = Owner::read(&path)?;
            if let Some(owner) = owner.as_ref().filter(|owner| owner.launch == launch) {
                break (owner.name(), None);
            }
            let is_stale = owner == first && began.elapsed() >= STALE_AFTER;
            let is_free = is_stale || owner.as_ref().is_none_or(|owner| owner.has_ended(&mine));
            if is_free
                && let Some(file) = try_lock(&path)?
                && Owner::read(&path)? == owner
            {
                break (mine.name(), Some(hold(file, &path, mine)?));
            }
            let is_refused = match is_free {
                true => free_since.get_or_insert_with(Instant::now).elapsed() >= GRACE,
                false => owner != first && began.elapsed() >= GRACE,
            };
            if is_refused {
                let who = |owner: Owner| format!(" (process {} on {})", owner.process, owner.host);
                let who = owner.map(who).unwrap_or_default();
                let fix = "wait for it, or choose another with --set output.dir=DIR";
                let problem = format!("another job is running in this folder{who}; {fix}");
                return Err(Error::in_file(folder, problem));
            }
            std::thread::sleep(Duration::from_millis(20));
        };
        Ok(Self {
            path,
            launch,
            taker,
            held,
        })
    }

    /// Takes it over from a rank of this launch that is lost. A frozen one still has the file
    /// system's locks.
    pub fn inherit(&mut self) -> Result<()> {
        self.confirm()?;
        let file = try_lock(&self.path)?.map_or_else(|| open(&self.path), Ok)?;
        self.held = Some(hold(file, &self.path, Owner::new(self.launch))?);
        Ok(())
    }

    /// Lets go of it but leaves the record, which another rank of this launch goes on with.
    pub fn hand_over(&mut self) {
        if let Some((stop, thread)) = self.held.take() {
            let _ = stop.send(());
            let _ = thread.join();
        }
    }

    pub fn is_held_here(&self) -> bool {
        self.held.is_some()
    }

    /// Fails if another job has taken the folder, as it may while this one is suspended.
    pub fn confirm(&self) -> Result<()> {
        match is_lost(&self.path, self.launch)? {
            false => Ok(()),
            true => Err(Error::failure(format!(
                "{}: this job no longer holds the folder, so it stops and writes no more; see whether another job has run there",
                self.path.parent().unwrap_or(&self.path).display(),
            ))),
        }
    }
}

/// Whether the record is another job's, or was cleared by one that has come and gone.
fn is_lost(path: &Path, launch: u64) -> Result<bool> {
    let is_other = |owner: Owner| owner.launch != launch;
    let is_taken = |bytes: &[u8]| serde_json::from_slice(bytes).is_ok_and(is_other);
    Ok(files::read(path)?.is_some_and(|bytes| bytes.is_empty() || is_taken(&bytes)))
}

impl Drop for Lock {
    fn drop(&mut self) {
        // A node that dies leaves the record, as a killed process does.
        if std::thread::panicking() {
            self.hand_over();
        }
        if let Some((stop, thread)) = self.held.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

/// Writes the record, changes it until the sender is dropped, and then clears it. A message
/// stops it at once.
fn hold(file: File, path: &Path, mut mine: Owner) -> Result<(Sender<()>, JoinHandle<()>)> {
    // Other ranks of the launch may be reading the record, and would take an empty one for a loss.
    let record = serde_json::to_vec(&mine).map_err(Error::failure)?;
    let take = || {
        mine.write(&file)
            .and_then(|()| file.set_len(record.len() as u64))
    };
    take().map_err(|error| cannot_write(path, &error))?;
    let path = path.to_owned();
    let (stop, stopped) = channel();
    let thread = std::thread::spawn(move || {
        loop {
            let signal = stopped.recv_timeout(HEARTBEAT);
            if signal.is_ok() || is_lost(&path, mine.launch) == Ok(true) {
                return;
            }
            // A missed heartbeat or a record left behind only makes the next job wait or look closer.
            if signal == Err(RecvTimeoutError::Disconnected) {
                return drop(file.set_len(0));
            }
            mine.beats += 1;
            let _ = mine.write(&file);
        }
    });
    Ok((stop, thread))
}

fn open(path: &Path) -> Result<File> {
    let mut options = File::options();
    let file = options.create(true).write(true).truncate(false).open(path);
    file.map_err(|error| cannot_write(path, &error))
}

/// The open file with the locks that the file system has, or `None` if someone holds one.
fn try_lock(path: &Path) -> Result<Option<File>> {
    let file = open(path)?;
    // Release 0.1.0 takes only `flock`. NFS turns it into an `fcntl` lock, so it is let go meanwhile.
    if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
        return Ok(None);
    }
    let _ = file.unlock();
    // SAFETY: all zeros is a valid flock that covers the whole file, and it outlives the call.
    let is_locked = unsafe {
        let mut range: libc::flock = std::mem::zeroed();
        range.l_type = libc::F_WRLCK as _;
        libc::fcntl(file.as_raw_fd(), libc::F_OFD_SETLK, &raw const range) == 0
    };
    let cause = io::Error::last_os_error().kind();
    if !is_locked && matches!(cause, ErrorKind::WouldBlock | ErrorKind::PermissionDenied) {
        return Ok(None);
    }
    let _ = file.try_lock();
    Ok(Some(file))
}
