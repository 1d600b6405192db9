//! A run's configuration: a TOML file, overrides on top of it, and defaults beneath it.

mod explain;
mod keys;
mod layers;
mod network;
mod paths;
mod schema;
mod settings;
mod sites;
mod unused;

use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

pub(crate) use crate::io::CONFIG_HEADER;
pub(crate) use layers::{Flat, first_difference, flatten};
#[cfg(feature = "sites")]
pub(crate) use network::Mode;
pub(crate) use paths::{is_path_key, takes_list};
pub(crate) use schema::Schema;
pub(crate) use settings::Settings;
pub(crate) use sites::{is_a_sites_own, is_reading_option, shared_text, study};
pub(crate) use unused::Circumstances;

use crate::error::{Error, InFile, Result};
use layers::Override;

/// What the keys that came with conditions stand for in a GAN's run that was stored without them.
const BEFORE_CONDITIONS: &str =
    "problem = { condition = 'none', penalty = 0.0 }\ndata = { pixel_range = 'type' }";

/// What to train and how, as the user gave it.
#[derive(Clone, Debug)]
pub struct Config {
    /// What messages call the source.
    name: PathBuf,
    text: String,
    table: Table,
    overrides: Vec<Override>,
    /// The caller's defaults, which lie over the problem's.
    defaults: Table,
    /// Whether the caller has replaced the user's `problem.kind`.
    names_another_kind: bool,
    /// What stands for `{rank}` in a site's paths.
    site: Option<usize>,
}

/// A configuration with every default filled in and every key checked.
pub(crate) struct Resolved<T> {
    pub settings: Settings,
    pub problem: T,
    /// Both of the above, as TOML.
    pub table: Table,
    /// The general settings as they would be if the user had given none.
    defaults: Table,
    /// The keys of `[problem]` that its type has passed over.
    unknown: Vec<String>,
}

impl Config {
    /// Reads a TOML file. Paths in it are relative to the file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::parse(path, crate::io::text::read(path)?, &paths::folder_of(path)?)
    }

    /// Parses TOML. Paths in it are relative to the working directory.
    pub fn from_toml(text: &str) -> Result<Self> {
        let base = paths::working_folder()?;
        Self::parse(Path::new("config"), text.to_owned(), &base)
    }

    /// Paths in `table` are relative to the working directory.
    pub(crate) fn from_table(table: Table) -> Result<Self> {
        let base = paths::working_folder()?;
        Self::anchored(Path::new("config"), String::new(), table, &base)
    }

    fn parse(name: &Path, text: String, base: &Path) -> Result<Self> {
        let table = text
            .parse()
            .map_err(|error| explain::syntax(name, &text, &error))?;
        Self::anchored(name, text, table, base)
    }

    fn anchored(name: &Path, text: String, mut table: Table, base: &Path) -> Result<Self> {
        for (key, value) in &mut table {
            paths::anchor(key, value, base)?;
        }
        Ok(Self {
            name: name.to_owned(),
            text,
            table,
            overrides: Vec::new(),
            defaults: Table::new(),
            names_another_kind: false,
            site: None,
        })
    }

    /// Whether the user gave the key or the table with these parts, other than by an override.
    pub(crate) fn has(&self, parts: &[&str]) -> bool {
        layers::lookup(&self.table, &parts.join(".")).is_some()
    }

    /// This configuration with other defaults for the table `name`.
    pub(crate) fn with_defaults(mut self, name: &str, table: Table) -> Self {
        self.defaults.insert(name.to_owned(), table.into());
        self
    }

    /// This configuration as the site of that `rank` reads it.
    pub(crate) fn at_site(mut self, rank: usize) -> Self {
        self.site = Some(rank);
        self
    }

    /// The settings for a caller that has no problem to solve.
    pub(crate) fn without_problem(&self) -> Result<Resolved<Table>> {
        let schema = Schema::named("exchange");
        self.clone().of_kind(&schema.kind).resolve(&schema)
    }

    /// Applies `KEY=VALUE` as `--set` does. Paths are relative to the working directory, and an
    /// empty value removes the key.
    pub fn set(mut self, assignment: &str) -> Result<Self> {
        self.overrides.push(Override::parse(assignment)?);
        Ok(self)
    }

    /// [`set`](Self::set) for each of the `assignments`.
    pub(crate) fn set_all(self, assignments: &[String]) -> Result<Self> {
        assignments
            .iter()
            .try_fold(self, |config, assignment| config.set(assignment))
    }

    /// This configuration for a problem whose kind the caller gives.
    pub(crate) fn of_kind(mut self, kind: &str) -> Self {
        let problem = self.table.entry("problem").or_insert(Table::new().into());
        if let Some(problem) = problem.as_table_mut() {
            let given = problem.insert("kind".to_owned(), kind.into());
            self.names_another_kind = given.is_some_and(|given| given.as_str() != Some(kind));
        }
        self
    }

    /// The position of `problem.kind` among `known`.
    pub(crate) fn choose_kind(&self, known: &[&str]) -> Result<usize> {
        let table = self.layered(Table::new())?;
        let choices = known.join(", ");
        let Some(kind) = layers::lookup(&table, "problem.kind") else {
            let fix = format!("under [problem], set `kind` to one of {choices}");
            return Err(format!("`problem.kind` is missing; {fix}")).in_file(&self.name);
        };
        let problem = |kind| match kind {
            Some(kind) => format!("unknown kind `{kind}`; {}", explain::suggest(kind, known)),
            None => format!("write one of {choices}, in quotes"),
        };
        let position = known.iter().position(|name| Some(*name) == kind.as_str());
        position.ok_or_else(|| self.error_at("problem.kind", problem(kind.as_str())))
    }

    pub(crate) fn resolve<T: Serialize + DeserializeOwned>(
        &self,
        schema: &Schema<T>,
    ) -> Result<Resolved<T>> {
        let kind = schema.kind.as_str();
        self.choose_kind(&[kind])?;
        let mut defaults: Table = schema.defaults.parse().map_err(|error| {
            Error::failure(format!("the defaults of `{kind}` are not TOML: {error}"))
        })?;
        if self.predates_conditions(kind) {
            layers::merge(
                &mut defaults,
                BEFORE_CONDITIONS.parse().map_err(Error::failure)?,
            );
        }
        layers::merge(&mut defaults, self.default_folder()?);
        layers::merge(&mut defaults, self.defaults.clone());
        let mut general = self.layered(defaults.clone())?;
        let mut problem = match general.remove("problem") {
            Some(Value::Table(problem)) => problem,
            _ => Table::new(),
        };
        problem.remove("kind");

        let mut unknown = Vec::new();
        let mut settings: Settings = self.typed(general, "", &mut unknown)?;
        if settings.network.sites.is_some() {
            settings.data.suit_site(self.site);
        }
        let problem: T = self.typed(problem, "problem.", &mut unknown)?;
        settings
            .validate()
            .map_err(|(key, problem)| self.error_at(key, problem))?;

        let mut problem_table = Table::from_iter([("kind".to_owned(), kind.into())]);
        problem_table.extend(Table::try_from(&problem).map_err(Error::failure)?);
        let mut table = Table::from_iter([("problem".to_owned(), problem_table.into())]);
        table.extend(Table::try_from(&settings).map_err(Error::input)?);
        // A problem's defaults may be whole only with the user's keys.
        let defaults: Settings = defaults.try_into().unwrap_or_default();
        Ok(Resolved {
            settings,
            problem,
            table,
            defaults: Table::try_from(defaults).map_err(Error::failure)?,
            unknown,
        })
    }

    /// Whether this is a GAN's stored configuration from a release that had no conditions.
    fn predates_conditions(&self, kind: &str) -> bool {
        kind == "gan"
            && self.text.starts_with(CONFIG_HEADER)
            && !self.has(&["problem", "condition"])
    }

    /// `output.dir = "runs/NAME"`, after the configuration file, in the working directory.
    fn default_folder(&self) -> Result<Table> {
        let stem = self.name.file_stem().unwrap_or_default().to_string_lossy();
        let mut folder = Value::from(format!("runs/{stem}"));
        paths::anchor("dir", &mut folder, &paths::working_folder()?)?;
        let output = Table::from_iter([("dir".to_owned(), folder)]);
        Ok(Table::from_iter([("output".to_owned(), output.into())]))
    }

    fn layered(&self, mut table: Table) -> Result<Table> {
        layers::merge(&mut table, self.table.clone());
        // A new `kind` clears its table, so it must come before the keys that go with it.
        let (kinds, others): (Vec<_>, Vec<_>) =
            self.overrides.iter().partition(|set| set.is_kind());
        for set in kinds.into_iter().chain(others) {
            set.apply(&mut table)?;
        }
        Ok(table)
    }

    /// Adds to `unknown` the keys that `T` neither reads nor refuses.
    fn typed<T: DeserializeOwned>(
        &self,
        table: Table,
        prefix: &str,
        unknown: &mut Vec<String>,
    ) -> Result<T> {
        // A `?` in the path stands for an `Option`.
        let mut note =
            |key: serde_ignored::Path| unknown.push(format!("{prefix}{key}").replace(".?", ""));
        let table = serde_ignored::Deserializer::new(Value::Table(table), &mut note);
        serde_path_to_error::deserialize(table).map_err(|error| {
            let key = format!("{prefix}{}", error.path());
            let (key, problem) =
                explain::mismatch(key.trim_end_matches('.'), error.inner().message());
            self.error_at(&key, problem)
        })
    }

    fn error_at(&self, key: &str, problem: String) -> Error {
        self.place(key, format!("`{key}`: {problem}"))
    }

    /// Puts the place of the setting in front of an error that begins with a key, such as
    /// "solver.alpha must be positive". Other errors pass unchanged.
    pub(crate) fn locate(&self, error: Error) -> Error {
        let message = error.to_string();
        let first_word = message.split([' ', ':', ',']).next().unwrap_or_default();
        match first_word.trim_matches('`') {
            key if Settings::is_key(key) && error.is_bad_input() => {
                self.place(key, message.clone())
            }
            _ => error,
        }
    }

    /// An error that points at the override or the line which set `key`.
    fn place(&self, key: &str, message: String) -> Error {
        if let Some(set) = self.overrides.iter().rev().find(|set| set.concerns(key)) {
            return Error::input(message).within(&set.text);
        }
        match explain::line_of(&self.text, key) {
            Some(line) => Error::at_line(&self.name, line, message),
            None => Error::in_file(&self.name, message),
        }
    }
}

#[cfg(all(test, feature = "gan"))]
mod tests;
