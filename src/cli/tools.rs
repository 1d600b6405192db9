//! The commands around a run. Each returns its text for standard output.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::io::files;
use crate::report;
use crate::run::{Kind, predict};
use crate::store::{self, Item};

pub(super) fn init(kinds: &[Kind], wanted: Option<&str>, file: Option<PathBuf>) -> Result<String> {
    let kind = kinds
        .iter()
        .find(|kind| wanted.is_none_or(|wanted| wanted == kind.name));
    let kind = kind.ok_or_else(|| {
        let names: Vec<&str> = kinds.iter().map(|kind| kind.name).collect();
        Error::input(format!("--kind must be one of {}", names.join(", ")))
    })?;
    let file = &file.unwrap_or_else(|| format!("{}.toml", kind.name).into());
    if file.symlink_metadata().is_ok() {
        return Err(Error::in_file(
            file,
            "this file already exists; name another, as in `dppsp init my.toml`",
        ));
    }
    files::Staged::of(file, (kind.starter)()?)?.place()?;
    Ok(file.display().to_string())
}

pub(super) fn predict(run: &Path, data: &Path, out: &Path, overrides: &[String]) -> Result<String> {
    if out
        .canonicalize()
        .is_ok_and(|out| data.canonicalize().is_ok_and(|data| data == out))
    {
        return Err(Error::in_file(
            out,
            "is the data itself; give --out another name",
        ));
    }
    if !out.starts_with("/dev") {
        extension(out, &["csv"])?;
    }
    store::export(out, Item::Scores, predict::scores(run, data, overrides)?)?;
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

/// Also keeps a slip of the hand from replacing a file of another sort.
pub(super) fn extension<'a>(path: &Path, allowed: &[&'a str]) -> Result<&'a str> {
    let given = path.extension().unwrap_or_default();
    let found = allowed
        .iter()
        .find(|extension| given.eq_ignore_ascii_case(extension));
    found.copied().ok_or_else(|| {
        Error::in_file(
            path,
            format!("give it a name that ends in .{}", allowed.join(" or .")),
        )
    })
}
