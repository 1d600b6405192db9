//! `table-encoding.json`: how a table's rows became features.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::data::Encoding;
use crate::error::{Error, Result};
use crate::io::{files, text};

const FORMAT: u32 = 1;
const SIGNATURE: &str = "{\n  \"dppsp_encoding\": ";

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    dppsp_encoding: u32,
    #[serde(flatten)]
    encoding: T,
}

pub(crate) fn to_json(encoding: &Encoding) -> Result<String> {
    let stored = Stored {
        dppsp_encoding: FORMAT,
        encoding,
    };
    Ok(serde_json::to_string_pretty(&stored).map_err(Error::failure)? + "\n")
}

pub(in crate::store) fn is_signed(start: &[u8]) -> bool {
    start.starts_with(SIGNATURE.as_bytes())
}

/// `None` if there is no such file.
pub(crate) fn read(path: &Path) -> Result<Option<Encoding>> {
    let Some(bytes) = files::read(path)? else {
        return Ok(None);
    };
    let text = text::decode(path, bytes)?;
    let damaged = |cause: String| {
        Error::in_file(
            path,
            format!("{cause}; run again with --resume to rewrite it"),
        )
    };
    let parse = |error: serde_json::Error| damaged(error.to_string());
    if serde_json::from_str::<Stored<serde_json::Value>>(&text)
        .map_err(parse)?
        .dppsp_encoding
        > FORMAT
    {
        return Err(Error::in_file(
            path,
            "written by a newer dppsp; upgrade dppsp",
        ));
    }
    let encoding = serde_json::from_str::<Stored<Encoding>>(&text)
        .map_err(parse)?
        .encoding;
    match encoding.is_consistent() {
        true => Ok(Some(encoding)),
        false => Err(damaged("its columns do not fit together".into())),
    }
}
