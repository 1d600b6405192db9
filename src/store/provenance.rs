//! Tells from a file's content whether dppsp wrote it. A name alone proves nothing, and a list of
//! written files would be missing from older runs and from copies.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::formats::summary::Summary;
use super::formats::{checkpoint, encoding, metrics, scores, sent, study};
use super::lock;
use crate::config::CONFIG_HEADER;
use crate::error::Result;
use crate::graph;
use crate::io::{arrays, files, tensor, text};

/// A report up to the middle of its title.
pub(crate) const REPORT_HEAD: &str = "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n\
    <meta charset=\"utf-8\">\n\
    <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<title>dppsp: ";

/// A file of the user's may be of any size, so no more of it than this is read.
const MOST_READ: u64 = 64 << 20;
/// Enough for the first lines, or the header, of the items that are known by their start.
const START: u64 = 1 << 20;

/// A sort of file that dppsp writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Item {
    Config,
    Graph,
    Metrics,
    Summary,
    Solution,
    Encoding,
    Coefficients,
    Evaluation,
    Report,
    /// What `dppsp predict` writes.
    Scores,
    /// A site's account of its traffic.
    Sent,
    Picture,
    Array,
    Checkpoint,
    /// The file that says that a set of checkpoints is complete.
    Marker,
    Lock,
    /// A file that a killed job was writing.
    Partial,
    /// An empty file, as `mktemp` makes.
    Empty,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Absent,
    Dppsp,
    /// Someone else's, changed by someone, or damaged beyond recognition.
    Unknown,
}

impl Item {
    /// Who wrote the file at `path`. A link or a folder is never dppsp's.
    pub(super) fn origin(self, path: &Path) -> Result<Origin> {
        let Some(entry) = files::entry(path)? else {
            return Ok(Origin::Absent);
        };
        Ok(match entry.is_file() && self.matches(path)? {
            true => Origin::Dppsp,
            false => Origin::Unknown,
        })
    }

    fn matches(self, path: &Path) -> Result<bool> {
        let start = || start_of(path, START);
        let text = || start_of(path, MOST_READ).map(|bytes| String::from_utf8(bytes).ok());
        Ok(match self {
            Self::Config => text()?.is_some_and(|text| is_unedited_config(&text)),
            Self::Graph => text()?.is_some_and(|text| graph::is_native(&text)),
            Self::Metrics => metrics::has_own_header(path, start()?),
            Self::Summary => {
                text()?.is_some_and(|text| serde_json::from_str::<Summary>(&text).is_ok())
            }
            Self::Solution => tensor::is_signed(&start()?),
            Self::Encoding => encoding::is_signed(&start()?),
            Self::Coefficients => study::are_coefficients(&start()?),
            Self::Evaluation => study::is_evaluation(&start()?),
            Self::Scores => scores::is_own(&start()?),
            Self::Sent => sent::is_own(&start()?),
            Self::Report => start()?.starts_with(REPORT_HEAD.as_bytes()),
            #[cfg(feature = "gan")]
            Self::Picture => crate::io::png::is_own(&start_of(path, MOST_READ)?),
            // Without a decoder no picture is known to be dppsp's, so none is deleted.
            #[cfg(not(feature = "gan"))]
            Self::Picture => false,
            Self::Array => arrays::has_own_header(&start()?),
            Self::Checkpoint => checkpoint::is_own(path)?,
            Self::Marker => str::from_utf8(&start()?).is_ok_and(checkpoint::is_marker),
            Self::Lock => lock::is_record(&start()?),
            Self::Partial => is_partial(path)?,
            Self::Empty => start_of(path, 1)?.is_empty(),
        })
    }
}

/// Whether the folder's `config.toml` began as a run's. It may be a copy, or edited.
pub(super) fn is_signed_config(path: &Path) -> Result<bool> {
    if !files::with_retries(path, || path.metadata())?.is_some_and(|entry| entry.is_file()) {
        return Ok(false);
    }
    let text = text::decode(path, start_of(path, START)?);
    Ok(text.is_ok_and(|text| text.starts_with(CONFIG_HEADER)))
}

/// Whether the file is empty or all zeros, as a crash can leave it.
pub(super) fn is_blank(path: &Path) -> Result<bool> {
    Ok(!files::is_folder(path)? && start_of(path, MOST_READ)?.iter().all(|&byte| byte == 0))
}

fn is_unedited_config(text: &str) -> bool {
    let table = text.parse::<toml::Table>().ok();
    let body = table.and_then(|table| toml::to_string(&table).ok());
    body.is_some_and(|body| text == format!("{CONFIG_HEADER}\n{body}"))
}

fn is_partial(path: &Path) -> Result<bool> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    // Release 0.1.0 used a prefix that anyone might, so there the content must show it.
    Ok(name.starts_with(files::PARTIAL_PREFIX)
        || name.starts_with(".partial-") && start_of(path, 8)? == checkpoint::MAGIC)
}

fn start_of(path: &Path, most: u64) -> Result<Vec<u8>> {
    let bytes = files::with_retries(path, || {
        let mut bytes = Vec::new();
        File::open(path)?.take(most).read_to_end(&mut bytes)?;
        Ok(bytes)
    })?;
    Ok(bytes.unwrap_or_default())
}
