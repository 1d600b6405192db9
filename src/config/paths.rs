//! Makes the paths in a configuration absolute.

use std::path::{Component, Path, PathBuf};

use toml::Value;

use crate::error::{Error, InFile, Result};

pub(super) const SITES: &str = "network.sites";

/// Whether a dotted key's value is a path, as its last part mostly says.
pub(crate) fn is_path_key(key: &str) -> bool {
    let name = key.rsplit('.').next().unwrap_or(key);
    matches!(name, "path" | "file" | "dir") || name.ends_with("_path") || key == SITES
}

/// Whether the key also takes a list of paths, one for each node.
pub(crate) fn takes_list(key: &str) -> bool {
    matches!(key, "data.path" | "data.test_path" | "data.labels_path")
}

pub(super) fn working_folder() -> Result<PathBuf> {
    let unusable =
        |error| format!("the working directory is unusable ({error}); change to another");
    std::env::current_dir().map_err(|error| Error::input(unusable(error)))
}

pub(super) fn folder_of(file: &Path) -> Result<PathBuf> {
    let folder = working_folder()?.join(file.parent().unwrap_or(file));
    folder.canonicalize().in_file(file)
}

/// Joins every path in `value`, which stands under `key`, to `base`, a folder without links.
pub(super) fn anchor(key: &str, value: &mut Value, base: &Path) -> Result<()> {
    match value {
        Value::Table(table) => {
            for (name, value) in table {
                anchor(&format!("{key}.{name}"), value, base)?;
            }
        }
        Value::Array(paths) if takes_list(key) => {
            for path in paths {
                anchor(key, path, base)?;
            }
        }
        Value::String(text) if is_path_key(key) && !text.is_empty() => {
            let path = absolute(Path::new(text), base);
            let problem = "the name is not UTF-8, which TOML needs; rename the folder";
            *text = path.to_str().ok_or(problem).in_file(&path)?.to_owned();
        }
        _ => {}
    }
    Ok(())
}

fn absolute(path: &Path, base: &Path) -> PathBuf {
    // A shell leaves the `~` of `--set data.path=~/mnist` alone.
    if let (Ok(rest), Some(home)) = (path.strip_prefix("~"), std::env::home_dir()) {
        return home.join(rest);
    }
    let mut joined = base.to_owned();
    let mut parts = path.components().peekable();
    // Only a leading `..` can be folded away: a later one may follow a link.
    while let Some(part) =
        parts.next_if(|part| matches!(part, Component::CurDir | Component::ParentDir))
    {
        if part == Component::ParentDir {
            joined.pop();
        }
    }
    joined.extend(parts);
    joined
}
