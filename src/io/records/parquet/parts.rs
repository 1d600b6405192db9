//! The files that make up one Parquet table.

use std::path::{Path, PathBuf};

use crate::error::{InFile, Result};
use crate::io::source;

/// Folders of partitions are never deeper, so this only ends a loop of links.
const DEEPEST: usize = 16;

pub(super) struct Part {
    pub path: PathBuf,
    /// The titles and values of the columns that its folders spell, as in `site=north`.
    pub keys: Vec<(String, String)>,
}

impl Part {
    pub fn has_keys_of(&self, other: &Self) -> bool {
        let titles = |part: &Self| Vec::from_iter(part.keys.iter().map(|key| key.0.clone()));
        titles(self) == titles(other)
    }
}

/// The file, or the files under the folder in the order of their names. There is at least one.
pub(super) fn list(path: &Path) -> Result<Vec<Part>> {
    let mut parts = Vec::new();
    add(path, &[], 0, &mut parts)?;
    let is_parquet = |part: &Part| source::start_of(&part.path, 4).is_ok_and(|it| it == b"PAR1");
    if !parts.iter().any(is_parquet) {
        return Err("is a folder without Parquet files; give the path of a file").in_file(path);
    }
    if path.join("_delta_log").exists() {
        let problem = "is a Delta table, whose files include deleted rows; export it as Parquet";
        return Err(problem).in_file(path);
    }
    Ok(parts)
}

fn add(path: &Path, keys: &[(String, String)], depth: usize, parts: &mut Vec<Part>) -> Result<()> {
    if !path.is_dir() {
        let (path, keys) = (path.to_owned(), keys.to_vec());
        parts.push(Part { path, keys });
        return Ok(());
    }
    let entries = path.read_dir().and_then(|entries| {
        let paths = entries.map(|entry| Ok(entry?.path()));
        paths.collect::<Result<Vec<_>, _>>()
    });
    let mut entries = entries.map_err(source::unreadable(path))?;
    entries.sort();
    for entry in entries {
        let name = entry.file_name().unwrap_or_default().to_string_lossy();
        let key = name.split_once('=').filter(|_| entry.is_dir());
        // Writers keep their marks and checksums under such names.
        if !name.starts_with(['.', '_']) && depth < DEEPEST {
            let key = key.map(|(title, value)| (title.to_owned(), key_value(value)));
            let keys = Vec::from_iter(keys.iter().cloned().chain(key));
            add(&entry, &keys, depth + 1, parts)?;
        }
    }
    Ok(())
}

fn key_value(name: &str) -> String {
    match name {
        "__HIVE_DEFAULT_PARTITION__" => String::new(),
        _ => percent_encoding::percent_decode_str(name)
            .decode_utf8_lossy()
            .into_owned(),
    }
}
