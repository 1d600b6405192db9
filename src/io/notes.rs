//! What a reader tells the user of a file: what it made of it, and what is wrong with it.

use std::collections::BTreeSet;
use std::fmt::Display;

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
    /// The nodes' files side by side, for `dppsp check`.
    pub by_node: Vec<String>,
    /// What the first node tells the others of its data, under `data.min_count`.
    pub disclosed: Vec<String>,
}

impl Notes {
    pub fn extend(&mut self, more: Self) {
        self.facts.extend(more.facts);
        self.warnings.extend(more.warnings);
        self.usage.extend(more.usage);
    }

    /// Adds a fact about the file with this `name`.
    pub fn tell(&mut self, name: impl Display, fact: impl Display) {
        self.facts.push(format!("{name}: {fact}"));
    }

    pub fn caution(&mut self, name: impl Display, warning: impl Display) {
        self.warnings.push(format!("{name}: {warning}"));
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
        let (mut all, mut noted) = (Self::default(), 0);
        for own in files {
            noted += usize::from(own.facts.len() + own.warnings.len() > 0);
            match noted {
                ..=FILES => all.extend(own.clone()),
                _ => all.usage.extend(&own.usage),
            }
        }
        if noted > FILES {
            let more = counted(noted - FILES, "more file");
            all.warnings
                .push(format!("there are such notes for {more}"));
        }
        all
    }
}

/// Collects the errors in some files, so that one launch can report them all.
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
        let shown = self.listed.iter().take(SHOWN);
        let hidden = self.count - shown.len();
        let more = (hidden > 0).then(|| format!("and {hidden} more"));
        String::from_iter(shown.chain(&more).map(|line| format!("\n  {line}")))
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
