//! The commands around a run. Each returns its text for standard output.

use std::path::{Path, PathBuf};

use crate::error::{Error, InFile, Result};
use crate::io::files;
use crate::report;
use crate::run::{Kind, predict};
use crate::store::{self, Item};

pub(super) fn init(kinds: &[Kind], wanted: Option<&str>, file: Option<PathBuf>) -> Result<String> {
    let is_wanted = |kind: &&Kind| wanted.is_none_or(|wanted| wanted == kind.name);
    let kind = kinds.iter().find(is_wanted).ok_or_else(|| {
        let names: Vec<&str> = kinds.iter().map(|kind| kind.name).collect();
        Error::input(format!("--kind must be one of {}", names.join(", ")))
    })?;
    let file = &file.unwrap_or_else(|| format!("{}.toml", kind.name).into());
    if file.symlink_metadata().is_ok() {
        let problem = "this file already exists; name another, as in `dppsp init my.toml`";
        return Err(Error::in_file(file, problem));
    }
    files::Staged::of(file, (kind.starter)()?)?.place()?;
    Ok(file.display().to_string())
}

pub(super) fn predict(request: predict::Request, out: &Path) -> Result<String> {
    let data = request.rows;
    if matches!((out.canonicalize(), data.canonicalize()), (Ok(out), Ok(data)) if out == data) {
        return Err("is the data itself; give --out another name").in_file(out);
    }
    if !out.starts_with("/dev") {
        extension(out, &["csv"])?;
    }
    store::export(out, Item::Scores, predict::scores(request)?)?;
    Ok(out.display().to_string())
}

pub(super) fn report(runs: &[PathBuf], out: Option<PathBuf>) -> Result<String> {
    let out = out.unwrap_or_else(|| match runs {
        [run] => run.join(store::REPORT),
        _ => store::REPORT.into(),
    });
    extension(&out, &["html", "htm"])?;
    store::export(&out, Item::Report, report::render(runs)?)?;
    Ok(out.display().to_string())
}

/// The one of the `allowed` extensions that `path` has. So a typo cannot replace another sort of file.
pub(super) fn extension<'a>(path: &Path, allowed: &[&'a str]) -> Result<&'a str> {
    let given = path.extension().unwrap_or_default();
    let mut endings = allowed.iter().copied();
    let found = endings.find(|ending| given.eq_ignore_ascii_case(ending));
    let fix = || format!("give it a name that ends in .{}", allowed.join(" or ."));
    found.ok_or_else(fix).in_file(path)
}
