//! NumPy's archives of named arrays.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use zip::ZipArchive;

use super::npy::Array;
use crate::error::{Error, Result};
use crate::io::text::quoted;
use crate::io::{foreign, source};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

/// The names of the arrays in an .npz file, in order.
pub(crate) fn members(path: &Path) -> Result<Vec<String>> {
    let archive = open_archive(path)?;
    let names = archive.file_names().flatten();
    let arrays = names.filter_map(|name| Some(name.strip_suffix(".npy")?.into()));
    let mut names: Vec<String> = arrays.collect();
    if names.is_empty() {
        foreign::refuse(path, &source::start_of(path, foreign::MAGIC_BYTES)?)?;
        let problem = "is a zip archive with no NumPy arrays; unpack it";
        return Err(Error::in_file(path, problem));
    }
    names.sort();
    Ok(names)
}

pub(super) fn open<T>(
    path: &Path,
    member: &str,
    read: impl FnOnce(Array) -> Result<T>,
) -> Result<T> {
    let mut archive = open_archive(path)?;
    let entry = archive.by_name(&format!("{member}.npy"));
    let entry = entry.map_err(|error| not_npz(path, error))?;
    let name = PathBuf::from(format!("{}, array {}", path.display(), quoted(member)));
    read(Array::from_npy(&name, Box::new(BufReader::new(entry)))?)
}

/// The letters of a member that holds one short word, in whichever of NumPy's string types.
pub(super) fn text(path: &Path, member: &str) -> Result<String> {
    let (mut archive, mut bytes) = (open_archive(path)?, Vec::new());
    let entry = archive.by_name(&format!("{member}.npy"));
    let mut entry = entry.map_err(|error| not_npz(path, error))?.take(1024);
    entry
        .read_to_end(&mut bytes)
        .map_err(source::unreadable(path))?;
    let word = bytes.rsplit(|&byte| byte == b'\n').next().unwrap_or(&[]);
    Ok(String::from_utf8_lossy(word).replace('\0', ""))
}

fn open_archive(path: &Path) -> Result<ZipArchive<BufReader<File>>> {
    let file = File::open(path).map_err(source::unreadable(path))?;
    ZipArchive::new(BufReader::new(file)).map_err(|error| not_npz(path, error))
}

fn not_npz(path: &Path, error: zip::result::ZipError) -> Error {
    let problem = format!("is not a whole .npz archive or workbook ({error})");
    Error::in_file(path, problem + "; copy or save it again")
}
