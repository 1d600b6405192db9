//! Lays the file over the defaults, and the overrides over both.

use std::collections::BTreeMap;

use toml::{Table, Value};

use super::paths;
use crate::error::{Error, Result};

/// Lays `top` over `base`. Tables merge, unless they are of different kinds.
pub(super) fn merge(base: &mut Table, top: Table) {
    for (key, value) in top {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(below)), Value::Table(above))
                if !changes_kind(below, above.get("kind")) =>
            {
                merge(below, above);
            }
            (_, value) => _ = base.insert(key, value),
        }
    }
}

/// The value or the table under a dotted key.
pub(super) fn lookup<'a>(table: &'a Table, key: &str) -> Option<&'a Value> {
    let mut parts = key.split('.');
    let first = table.get(parts.next()?)?;
    parts.try_fold(first, |value, part| value.get(part))
}

fn changes_kind(table: &Table, kind: Option<&Value>) -> bool {
    matches!((table.get("kind"), kind), (Some(old), Some(new)) if old != new)
}

/// One `--set KEY=VALUE`.
#[derive(Clone, Debug)]
pub(super) struct Override {
    /// As the user wrote it, with `--set` in front.
    pub text: String,
    key: String,
    /// `None` removes the key.
    value: Option<Value>,
}

impl Override {
    pub fn parse(text: &str) -> Result<Self> {
        let bad = |problem| Error::input(format!("--set {text}: {problem}"));
        let (key, raw) = text
            .split_once('=')
            .map(|(key, raw)| (key.trim(), raw.trim()))
            .filter(|(key, _)| !key.split('.').any(str::is_empty))
            .ok_or_else(|| bad("write KEY=VALUE, as in --set solver.rounds=100".to_owned()))?;
        let mut value = match raw.parse::<Value>() {
            _ if raw.is_empty() && paths::is_path_key(key) && key != paths::SITES => {
                return Err(bad("the path is empty; give one".to_owned()));
            }
            _ if raw.is_empty() => None,
            Ok(value) if value.is_array() && paths::takes_list(key) => Some(value),
            Ok(value) if value.is_str() || !paths::is_path_key(key) => Some(value),
            Err(error) if raw.starts_with(['[', '{']) && !paths::is_path_key(key) => {
                let problem = error.message();
                return Err(bad(format!(
                    "{problem}; write the value as in a TOML file, and quote it for the shell"
                )));
            }
            // The shell has removed the quotes of a string.
            _ => Some(raw.into()),
        };
        if let Some(value) = &mut value {
            paths::anchor(key, value, &paths::working_folder()?)?;
        }
        Ok(Self {
            text: format!("--set {text}"),
            key: key.to_owned(),
            value,
        })
    }

    pub fn is_kind(&self) -> bool {
        self.key.starts_with("constraints.") && self.key.ends_with(".kind")
    }

    /// Whether this sets `key`, a table around it or a key within it.
    pub fn concerns(&self, key: &str) -> bool {
        let within = |inner: &str, outer: &str| {
            let rest = inner.strip_prefix(outer);
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        within(key, &self.key) || within(&self.key, key)
    }

    pub fn apply(&self, root: &mut Table) -> Result<()> {
        let mut parents: Vec<&str> = self.key.split('.').collect();
        let name = parents.pop().unwrap_or_default();
        let mut table = root;
        for parent in parents {
            let entry = table.entry(parent).or_insert_with(|| Table::new().into());
            if !entry.is_table() && matches!(name, "x" | "y") {
                // `solver.alpha.x` on top of `alpha = 3` leaves y at 3.
                let both = ["x", "y"].map(|block| (block.to_owned(), entry.clone()));
                *entry = Table::from_iter(both).into();
            }
            table = entry.as_table_mut().ok_or_else(|| {
                Error::input(format!("`{parent}` is not a table; set it as a whole"))
                    .within(&self.text)
            })?;
        }
        let Some(value) = &self.value else {
            return table.remove(name).map(drop).ok_or_else(|| {
                Error::input("there is no such setting to remove; give a value").within(&self.text)
            });
        };
        match self.key.as_str() {
            "graph.file" => drop(table.remove("kind")),
            "graph.kind" => drop(table.remove("file")),
            "graph.probability" => drop(table.remove("edges")),
            _ if self.is_kind() && changes_kind(table, Some(value)) => table.clear(),
            _ => {}
        }
        table.insert(name.to_owned(), value.clone());
        Ok(())
    }
}

/// Dotted keys, and their values as TOML spells them.
pub(crate) type Flat = BTreeMap<String, String>;

pub(crate) fn flatten(table: &Table) -> Flat {
    let mut flat = Flat::new();
    for (key, value) in table {
        match value {
            Value::Table(inner) => {
                let dotted = |(rest, text)| (format!("{key}.{rest}"), text);
                flat.extend(flatten(inner).into_iter().map(dotted));
            }
            _ => drop(flat.insert(key.clone(), value.to_string())),
        }
    }
    flat
}

/// The first key on which the two differ, with its value in each.
pub(crate) fn first_difference<'a>(one: &'a Flat, other: &'a Flat) -> Option<[&'a str; 3]> {
    let mut keys = one.keys().chain(other.keys());
    let key = keys.find(|key| one.get(*key) != other.get(*key))?;
    let value = |flat: &'a Flat| flat.get(key).map_or("not set", String::as_str);
    Some([key, value(one), value(other)])
}
