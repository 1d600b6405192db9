//! `table-encoding.json`: how a table's rows became features.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::data::Encoding;
use crate::error::{InFile, Result};

/// Format 2 adds labels other than two classes. Format 3 adds the order of categories, and which
/// rows can have no score.
const FORMAT: u32 = 3;
const SIGNATURE: &str = "{\n  \"dppsp_encoding\": ";

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    dppsp_encoding: u32,
    #[serde(flatten)]
    encoding: T,
}

pub(crate) fn to_json(encoding: &Encoding) -> Result<String> {
    super::to_json(&Stored {
        dppsp_encoding: FORMAT,
        encoding,
    })
}

pub(in crate::store) fn is_signed(start: &[u8]) -> bool {
    start.starts_with(SIGNATURE.as_bytes())
}

/// `None` if there is no such file.
pub(crate) fn read(path: &Path) -> Result<Option<Encoding>> {
    match super::read_json::<Stored<Encoding>>(path, "dppsp_encoding", FORMAT)? {
        Some(stored) if !stored.encoding.is_consistent() => Err(format!(
            "its columns do not fit together; {}",
            super::REWRITE
        ))
        .in_file(path),
        stored => Ok(stored.map(|stored| stored.encoding)),
    }
}
