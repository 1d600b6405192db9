//! The only code that deletes or replaces a file. It first checks that dppsp wrote the file.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::provenance::{Item, Origin};
use crate::error::Result;
use crate::io::files::{self, Staged, cannot_write};

/// Deletes the file if it is provably an `item` that dppsp wrote.
pub(super) fn delete(path: &Path, item: Item) -> Result<()> {
    match item.origin(path)? {
        Origin::Dppsp => unless_gone(path, fs::remove_file(path)),
        _ => Ok(()),
    }
}

/// A folder that still holds something stays, and does no harm.
pub(super) fn delete_if_empty(folder: &Path) {
    let _ = fs::remove_dir(folder);
}

/// Gives `staged` its name. Unless the file of that name is provably an `item` that dppsp wrote,
/// it is kept at `backup`, or beside that if the name is taken.
pub(super) fn replace(staged: Staged, item: Item, backup: &Path) -> Result<()> {
    let target = &staged.target;
    if item.origin(target)? == Origin::Unknown {
        let backup = free(backup)?;
        // A link first, so that the name is never without a file.
        if link(target, &backup).is_err() {
            relocate(target, &backup)?;
        }
        tracing::warn!(
            "{} is not as dppsp writes it, so it is kept as {}",
            target.display(),
            backup.display()
        );
    }
    let outcome = fs::rename(staged.path(), target).and_then(|()| files::sync_folder_of(target));
    outcome.map_err(|error| cannot_write(target, &error))
}

/// Writes a file that the user has named on the command line.
pub(crate) fn export(path: &Path, item: Item, bytes: impl AsRef<[u8]>) -> Result<()> {
    match files::with_retries(path, || path.metadata())? {
        // A device or a pipe, such as /dev/stdout. A folder fails to open, which says why.
        Some(found) if !found.is_file() => {
            let file = File::options().write(true).open(path);
            let outcome = file.and_then(|mut file| file.write_all(bytes.as_ref()));
            outcome.map_err(|error| cannot_write(path, &error))
        }
        Some(found) if found.len() == 0 => replace(Staged::of(path, bytes)?, Item::Empty, path),
        _ => replace(Staged::of(path, bytes)?, item, path),
    }
}

/// Moves a file or a folder to `to`, or beside it if the name is taken.
pub(super) fn relocate(from: &Path, to: &Path) -> Result<()> {
    let to = &free(to)?;
    let attempt = || {
        files::create_folder(to.parent().unwrap_or(to))?;
        fs::rename(from, to)?;
        files::sync_folder_of(to)
    };
    match attempt() {
        // `checkpoints` is often a link to a scratch disk. A link to a folder is not followed, as
        // the files behind it are not the run's to move.
        Err(error) if error.kind() == ErrorKind::CrossesDevices => {
            if !files::entry(from)?.is_some_and(|entry| entry.is_dir()) {
                copy(from, to)?;
                return unless_gone(from, fs::remove_file(from));
            }
            for name in files::list(from)? {
                relocate(&from.join(&name), &to.join(&name))?;
            }
            delete_if_empty(from);
            Ok(())
        }
        outcome => unless_gone(to, outcome),
    }
}

/// Puts a copy of a file, if there is one, at `to`.
pub(super) fn copy(from: &Path, to: &Path) -> Result<()> {
    match files::with_retries(from, || File::open(from))? {
        Some(mut file) => Staged::new(to, |copy| io::copy(&mut file, copy).map(drop))?.place(),
        None => Ok(()),
    }
}

fn link(from: &Path, to: &Path) -> io::Result<()> {
    files::create_folder(to.parent().unwrap_or(to))?;
    fs::hard_link(from, to)?;
    files::sync_folder_of(to)
}

fn free(path: &Path) -> Result<PathBuf> {
    match files::exists(path)? {
        true => files::name_for_earlier(path),
        false => Ok(path.to_owned()),
    }
}

fn unless_gone(path: &Path, outcome: io::Result<()>) -> Result<()> {
    match outcome {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(cannot_write(path, &error)),
        _ => Ok(()),
    }
}
