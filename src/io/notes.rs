//! What a reader tells the user of a file: what it made of it, and what is wrong with it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::text::counted;
use super::usage::Usage;
use crate::error::{Error, Result};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Notes {
    pub facts: Vec<String>,
    /// The guesses that may be wrong.
    pub warnings: Vec<String>,
    pub usage: BTreeSet<Usage>,
}

impl Notes {
    pub fn extend(&mut self, more: Self) {
        self.facts.extend(more.facts);
        self.warnings.extend(more.warnings);
        self.usage.extend(more.usage);
    }

    pub fn uses_if(&mut self, holds: bool, usage: Usage) {
        self.usage.extend(holds.then_some(usage));
    }

    pub fn log(&self) {
        self.facts.iter().for_each(|fact| tracing::info!("{fact}"));
        self.warn();
    }

    pub fn warn(&self) {
        for warning in &self.warnings {
            tracing::warn!("{warning}");
        }
    }
}

/// The notes of a data set's files, of which a job may have very many.
impl<'a> FromIterator<&'a Self> for Notes {
    fn from_iter<I: IntoIterator<Item = &'a Self>>(files: I) -> Self {
        const FILES: usize = 8;
        let (mut all, mut usage) = (Self::default(), BTreeSet::new());
        let mut noted = files
            .into_iter()
            .inspect(|own| usage.extend(&own.usage))
            .filter(|own| own.facts.len() + own.warnings.len() > 0);
        noted
            .by_ref()
            .take(FILES)
            .for_each(|own| all.extend(own.clone()));
        if let more @ 1.. = noted.count() {
            all.warnings.push(format!(
                "there are such notes for {}",
                counted(more, "more file")
            ));
        }
        Self { usage, ..all }
    }
}

/// All that is wrong with some files, so that one launch shows it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Faults {
    listed: Vec<String>,
    count: usize,
}

impl Faults {
    /// Counts a fault, and describes it if fewer than `most` are described.
    pub fn add_up_to(&mut self, most: usize, describe: impl FnOnce() -> String) {
        self.count += 1;
        if self.listed.len() < most {
            self.listed.push(describe());
        }
    }

    pub fn add(&mut self, fault: String) {
        self.add_up_to(usize::MAX, || fault);
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn extend(&mut self, more: Self) {
        self.listed.extend(more.listed);
        self.count += more.count;
    }

    /// A line for each, indented.
    pub fn lines(&self) -> String {
        const SHOWN: usize = 50;
        let shown = &self.listed[..self.listed.len().min(SHOWN)];
        let more =
            (self.count > shown.len()).then(|| format!("and {} more", self.count - shown.len()));
        shown
            .iter()
            .chain(&more)
            .map(|line| format!("\n  {line}"))
            .collect()
    }

    pub fn refuse(&self) -> Result<()> {
        match (self.count, &self.listed[..]) {
            (0, _) => Ok(()),
            (1, [fault]) => Err(Error::input(fault)),
            (count, _) => Err(Error::input(format!(
                "the data has {count} problems:{}",
                self.lines()
            ))),
        }
    }
}

impl FromIterator<Self> for Faults {
    fn from_iter<I: IntoIterator<Item = Self>>(parts: I) -> Self {
        let mut all = Self::default();
        parts.into_iter().for_each(|part| all.extend(part));
        all
    }
}
