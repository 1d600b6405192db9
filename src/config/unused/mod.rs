//! Warns of each key that was given and has no effect.

mod rules;
#[cfg(all(test, feature = "gan"))]
mod tests;

use toml::Table;

pub(crate) use self::rules::Circumstances;
use self::rules::rules;
use super::layers::lookup;
use super::{CONFIG_HEADER, Config, Resolved};
use crate::error::Result;

/// A stored configuration keeps these as a record of how its `graph.edges` was made.
const OF_THE_STORED_GRAPH: [&str; 4] = ["seed", "graph.probability", "graph.edges", "graph.degree"];

impl Config {
    /// A warning for each key that was given and has no effect, with its place and the reason.
    pub(crate) fn unused<T>(
        &self,
        resolved: &Resolved<T>,
        run: &Circumstances,
    ) -> Result<Vec<String>> {
        let given = self.layered(Table::new())?;
        let mut unused: Vec<(&str, &str)> = Vec::new();
        for (keys, applies, why) in rules(&resolved.settings, run) {
            for key in keys.split(' ').filter(|_| !applies) {
                let is_told =
                    |(told, _): &(&str, _)| format!("{key}.").starts_with(&format!("{told}."));
                if lookup(&given, key).is_some()
                    && !self.is_filled_in(key, resolved)
                    && !unused.iter().any(is_told)
                {
                    unused.push((key, why));
                }
            }
        }
        if self.names_another_kind {
            unused.push(("problem.kind", "the program has built the problem itself"));
        }
        let unknown = resolved.unknown.iter();
        unused.extend(unknown.map(|key| (key.as_str(), "the problem has no such setting")));
        let warning = |(key, why)| self.place(key, format!("`{key}` has no effect: {why}"));
        let warnings = unused.into_iter().map(warning);
        Ok(warnings.map(|warning| warning.to_string()).collect())
    }

    /// Whether `key` is only there because dppsp wrote this file, with every default.
    fn is_filled_in<T>(&self, key: &str, resolved: &Resolved<T>) -> bool {
        let value = lookup(&resolved.table, key);
        // Earlier releases stored this rule for every kind.
        let is_default = value == lookup(&resolved.defaults, key)
            || key == "data.missing" && value == Some(&"impute".into());
        self.text.starts_with(CONFIG_HEADER)
            && !self.overrides.iter().any(|set| set.concerns(key))
            && (is_default || OF_THE_STORED_GRAPH.contains(&key))
    }
}
