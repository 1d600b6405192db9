//! A configuration from a path or a dictionary.

use std::path::PathBuf;

use dppsp::{Config, Error, Result};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyList, PyTuple};
use toml::{Table, Value};

pub fn read(source: &Bound<PyAny>) -> Result<Config> {
    match (source.cast::<PyDict>(), source.extract::<PathBuf>()) {
        (Ok(tables), _) => dppsp::bindings::config(table(tables, "")?),
        (_, Ok(path)) => Config::from_file(path),
        _ => Err(Error::input(format!(
            "config is {source:?}; give a dictionary of tables, or the path of a TOML file"
        ))),
    }
}

/// A key whose value is `None` is left out.
fn table(entries: &Bound<PyDict>, prefix: &str) -> Result<Table> {
    let given = entries.iter().filter(|(_, item)| !item.is_none());
    given
        .map(|(key, item)| Ok((key.to_string(), value(&item, &format!("{prefix}{key}"))?)))
        .collect()
}

fn value(item: &Bound<PyAny>, key: &str) -> Result<Value> {
    if let Ok(entries) = item.cast::<PyDict>() {
        return table(entries, &format!("{key}.")).map(Value::Table);
    }
    if item.is_instance_of::<PyList>() || item.is_instance_of::<PyTuple>() {
        let items = item.try_iter().into_iter().flatten().flatten();
        let values: Result<_> = items.map(|item| value(&item, key)).collect();
        return values.map(Value::Array);
    }
    let text = || Some(item.extract::<PathBuf>().ok()?.to_str()?.into());
    let flag = item.cast::<PyBool>().ok().map(|flag| flag.is_true().into());
    flag.or_else(|| item.extract::<i64>().ok().map(Value::from))
        .or_else(text)
        .or_else(|| item.extract::<f64>().ok().map(Value::from))
        .ok_or_else(|| {
            Error::input(format!(
                "config: `{key}` is {item:?}; use a number, text, a list or a dictionary"
            ))
        })
}
