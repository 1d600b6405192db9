//! The content of the files that dppsp reads back.

pub(super) mod checkpoint;
pub(crate) mod encoding;
pub(super) mod metrics;
pub(crate) mod scores;
pub(crate) mod sent;
pub(crate) mod study;
pub(super) mod summary;

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::error::{Error, InFile, Result};
use crate::io::text::cells::number;
use crate::io::{files, text};

const REWRITE: &str = "run again with --resume to rewrite it";

fn to_json(content: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(content).map_err(Error::failure)? + "\n")
}

/// Reads a JSON file, if there is one. Its `key` must not give a format past the `newest`.
fn read_json<T: DeserializeOwned>(path: &Path, key: &str, newest: u32) -> Result<Option<T>> {
    let Some(bytes) = files::read(path)? else {
        return Ok(None);
    };
    let text = text::decode(path, bytes)?;
    let damaged = |error: serde_json::Error| {
        Error::at_line(path, error.line(), format!("{error}; {REWRITE}"))
    };
    let fields: Map<String, Value> = serde_json::from_str(&text).map_err(damaged)?;
    if fields.get(key).and_then(Value::as_u64) > Some(newest.into()) {
        return Err("written by a newer dppsp; upgrade dppsp").in_file(path);
    }
    serde_json::from_str(&text).map(Some).map_err(damaged)
}

/// With all its digits, or else empty.
fn number_cell(value: Option<f64>) -> String {
    value.map(|value| format!("{value:?}")).unwrap_or_default()
}

/// A user's text as a CSV cell. A spreadsheet would run one that starts as a formula does, unless an
/// apostrophe precedes it, and in many countries it also splits cells at semicolons.
fn text_cell(text: &str) -> String {
    let is_formula = text.starts_with(['=', '+', '-', '@', '\t', '\r']) && number(text).is_err();
    let cell = format!("{}{text}", if is_formula { "'" } else { "" });
    match cell.contains([',', ';', '\t', '|', '"', '\n', '\r']) {
        true => format!("\"{}\"", cell.replace('"', "\"\"")),
        false => cell,
    }
}
