//! Turns the errors of the TOML parser and of serde into a place and a fix.

use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::{Settings, flatten};
use crate::error::Error;

pub(super) fn syntax(name: &Path, text: &str, error: &toml::de::Error) -> Error {
    let line = line_at(text, error.span().map_or(0, |span| span.start));
    let content = text.lines().nth(line - 1).unwrap_or_default().trim();
    let fix = if content.contains(['“', '”', '‘', '’']) {
        "use straight quotes"
    } else if content.contains('\\') {
        "put a path with backslashes in single quotes, or use forward slashes"
    } else if content.contains('\u{a0}') {
        "replace the no-break space by a space"
    } else if error.message().contains("duplicate") {
        "keep one of the two"
    } else {
        "TOML wants `key = value`, with quotes around text and a point in decimals"
    };
    let shown: String = content.chars().take(80).collect();
    let problem = format!("{} in `{shown}`; {fix}", error.message().trim_end());
    Error::at_line(name, line, problem)
}

fn line_at(text: &str, offset: usize) -> usize {
    let before = text.bytes().take(offset);
    1 + before.filter(|&byte| byte == b'\n').count()
}

/// The line that sets `key`, such as `problem.generator[2].out`, or the nearest table around it.
pub(super) fn line_of(text: &str, key: &str) -> Option<usize> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let mut value = &root;
    let mut offset = None;
    for part in key.split(['.', '[', ']']).filter(|part| !part.is_empty()) {
        let inner = match part.parse::<usize>() {
            Ok(index) if value.is_array() => value.get(index),
            _ => value.get(part),
        };
        let Some(inner) = inner else { break };
        offset = Some(inner.span().start);
        value = inner.get_ref();
    }
    offset.map(|offset| line_at(text, offset))
}

/// Rewords serde's `message` about `key`. Returns the key at fault and the problem.
pub(super) fn mismatch(key: &str, message: &str) -> (String, String) {
    // Serde quotes the word it met, and then the words it knows, in backticks.
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    let with_last = |name: &str| match key {
        "" => name.to_owned(),
        _ if key.rsplit('.').next() == Some(name) => key.to_owned(),
        _ => format!("{key}.{name}"),
    };
    match quoted.split_first() {
        Some((name, known)) if message.starts_with("unknown field") => {
            let advice = match elsewhere(name, known) {
                Some(right) => format!("did you mean `{right}`?"),
                None => suggest(name, known),
            };
            (with_last(name), format!("unknown key; {advice}"))
        }
        Some((name, known)) if message.starts_with("unknown variant") => {
            let advice = suggest(name, known);
            (key.to_owned(), format!("unknown value `{name}`; {advice}"))
        }
        Some((name, _)) if message.starts_with("missing field") => {
            (with_last(name), "this key has no default; set it".into())
        }
        _ => (key.to_owned(), without_rust_types(message.trim_end())),
    }
}

fn without_rust_types(message: &str) -> String {
    let plain = match message.rsplit_once("expected ") {
        Some((start, "u64" | "u32" | "usize")) => [start, "a whole number, 0 or more"],
        Some((start, "f64" | "f32")) => [start, "a number"],
        Some((start, "struct Settings")) => [start, "a table"],
        _ => return message.to_owned(),
    };
    plain.join("expected ")
}

/// A key of another table that is a better guess for `name` than any of its `known` siblings.
fn elsewhere(name: &str, known: &[&str]) -> Option<String> {
    let typos =
        |key: &str| strsim::damerau_levenshtein(name, key.rsplit('.').next().unwrap_or(key));
    let to_beat = known.iter().map(|key| typos(key)).fold(2, usize::min);
    let defaults = flatten(&toml::Table::try_from(Settings::default()).ok()?);
    let best = defaults.into_keys().min_by_key(|key| typos(key));
    best.filter(|key| typos(key) < to_beat)
}

pub(super) fn suggest(word: &str, known: &[&str]) -> String {
    let likeness = |other: &str| strsim::jaro_winkler(&word.to_lowercase(), other);
    let choices = known.join(", ");
    match known
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
    {
        Some(near) if known.len() == 1 => format!("did you mean `{near}`?"),
        Some(near) => format!("did you mean `{near}`? The choices are {choices}"),
        None => "remove it".to_owned(),
    }
}
