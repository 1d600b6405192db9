//! Reads that are retried after a passing error, and atomic writes.
//!
//! Nothing here can destroy a file. Deleting and replacing belong to `store::guard`.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempPath;

use crate::error::{Error, Result};

/// How the names of files that are still being written begin.
pub(crate) const PARTIAL_PREFIX: &str = ".dppsp-partial-";
/// The pauses, in milliseconds, after each failed try at reading.
const PAUSES: [u64; 4] = [10, 100, 500, 2000];

/// The result of `attempt`, which reads `path`, or `None` if there is nothing at that path.
///
/// An I/O error does not show that the file is missing or damaged, so it is retried.
pub(crate) fn with_retries<T>(
    path: &Path,
    mut attempt: impl FnMut() -> io::Result<T>,
) -> Result<Option<T>> {
    let mut pauses = PAUSES.into_iter().map(Duration::from_millis);
    loop {
        let error = match attempt() {
            Ok(value) => return Ok(Some(value)),
            Err(error) => error,
        };
        match (error.kind(), pauses.next()) {
            (ErrorKind::NotFound | ErrorKind::NotADirectory, _) => return Ok(None),
            _ if is_permanent(&error) => {
                let problem =
                    format!("cannot be read: {error}; check the path and its permissions");
                return Err(Error::in_file(path, problem));
            }
            (_, Some(pause)) => std::thread::sleep(pause),
            (_, None) => {
                return Err(Error::failure(format!(
                    "cannot read {}: {error}; try again when the file system answers",
                    path.display()
                )));
            }
        }
    }
}

/// Whether the path is at fault, so that another try would fail in the same way.
fn is_permanent(error: &io::Error) -> bool {
    use ErrorKind::{InvalidFilename, InvalidInput, IsADirectory, PermissionDenied};
    matches!(
        error.kind(),
        PermissionDenied | IsADirectory | InvalidFilename | InvalidInput
    ) || error.raw_os_error() == Some(libc::ELOOP)
}

pub(crate) fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    with_retries(path, || fs::read(path))
}

/// What is at `path`, without following a link.
pub(crate) fn entry(path: &Path) -> Result<Option<Metadata>> {
    with_retries(path, || path.symlink_metadata())
}

pub(crate) fn exists(path: &Path) -> Result<bool> {
    entry(path).map(|entry| entry.is_some())
}

/// Whether `path` is a folder, or a link to one.
pub(crate) fn is_folder(path: &Path) -> Result<bool> {
    with_retries(path, || path.metadata()).map(|found| found.is_some_and(|found| found.is_dir()))
}

/// The names in a folder, in order. A folder that does not exist has none.
pub(crate) fn list(folder: &Path) -> Result<Vec<String>> {
    let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into());
    let names = with_retries(folder, || fs::read_dir(folder)?.map(name).collect())?;
    let mut names: Vec<String> = names.unwrap_or_default();
    names.sort();
    Ok(names)
}

/// The first of the paths for 1, 2, 3 and so on at which there is nothing.
pub(crate) fn first_free(path_for: impl Fn(u32) -> PathBuf) -> Result<PathBuf> {
    let mut number = 1;
    while exists(&path_for(number))? {
        number += 1;
    }
    Ok(path_for(number))
}

/// A free name beside `path`, for an earlier file of that name: `a.earlier-1.png` for `a.png`.
pub(crate) fn name_for_earlier(path: &Path) -> Result<PathBuf> {
    first_free(|number| {
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(format!(".earlier-{number}"));
        if let Some(extension) = path.extension() {
            name.push(".");
            name.push(extension);
        }
        path.with_file_name(name)
    })
}

/// A whole file on disk under a temporary name. Dropping it removes it.
pub(crate) struct Staged {
    partial: TempPath,
    pub target: PathBuf,
}

impl Staged {
    pub fn new(target: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<Self> {
        let attempt = || {
            create_folder(folder_of(target))?;
            let partial = tempfile::Builder::new()
                .prefix(PARTIAL_PREFIX)
                .permissions(Permissions::from_mode(0o666))
                .tempfile_in(folder_of(target))?;
            let mut buffered = BufWriter::new(partial.as_file());
            fill(&mut buffered)?;
            let file = buffered.into_inner();
            file.map_err(io::IntoInnerError::into_error)?.sync_all()?;
            Ok(partial.into_temp_path())
        };
        Ok(Self {
            partial: attempt().map_err(|error| cannot_write(target, &error))?,
            target: target.to_owned(),
        })
    }

    pub fn of(target: &Path, bytes: impl AsRef<[u8]>) -> Result<Self> {
        Self::new(target, |file| file.write_all(bytes.as_ref()))
    }

    pub fn path(&self) -> &Path {
        &self.partial
    }

    /// Gives the file its name. One that already has that name gets another.
    pub fn place(self) -> Result<()> {
        let rename = |from: &Path, to: &Path| {
            let outcome = fs::rename(from, to).and_then(|()| sync_folder_of(to));
            outcome.map_err(|error| cannot_write(to, &error))
        };
        if exists(&self.target)? {
            rename(&self.target, &name_for_earlier(&self.target)?)?;
        }
        rename(self.path(), &self.target)
    }
}

fn folder_of(path: &Path) -> &Path {
    let folder = path.parent().filter(|path| !path.as_os_str().is_empty());
    folder.unwrap_or(Path::new("."))
}

/// Creates the folder and those above it, so that they survive a power cut.
pub(crate) fn create_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    if folder_of(path) != path {
        create_folder(folder_of(path))?;
    }
    match fs::create_dir(path) {
        Err(error) if !path.is_dir() => Err(error),
        _ => sync_folder_of(path),
    }
}

/// Makes a new name durable. Some network file systems refuse, and do not need it.
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    let is_refusal = |error: &io::Error| {
        matches!(error.kind(), InvalidInput | Unsupported | PermissionDenied)
            || error.raw_os_error() == Some(libc::EBADF)
    };
    match File::open(folder_of(path)).and_then(|folder| folder.sync_all()) {
        Err(error) if is_refusal(&error) => Ok(()),
        outcome => outcome,
    }
}

pub(crate) fn cannot_write(path: &Path, error: &io::Error) -> Error {
    use ErrorKind::*;
    let problem = format!("cannot write {}", path.display());
    match error.kind() {
        StorageFull | QuotaExceeded | FileTooLarge => Error::failure(format!(
            "{problem}: the disk is full or a quota is reached ({error}). What was written before \
             is whole; free some space and continue with --resume"
        )),
        PermissionDenied | ReadOnlyFilesystem | NotADirectory | IsADirectory | AlreadyExists
        | NotFound => Error::input(format!(
            "{problem}: {error}; choose a place that you can write to"
        )),
        _ => Error::failure(format!("{problem}: {error}")),
    }
}

pub(crate) fn add_to_checksum(
    reader: &mut impl io::Read,
    checksum: &mut crc32fast::Hasher,
) -> io::Result<()> {
    let mut block = vec![0; 1 << 16];
    while let count @ 1.. = reader.read(&mut block)? {
        checksum.update(&block[..count]);
    }
    Ok(())
}
