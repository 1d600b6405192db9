//! The `[graph]` table.

use std::path::PathBuf;

use clap::ValueEnum;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::{Error, Result};

/// Which graph joins the nodes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// Absent in a table that names a file.
    #[serde(default)]
    pub kind: Option<Kind>,
    pub file: Option<PathBuf>,
    pub weights: Weights,
    /// The chance of each edge in `erdos-renyi`. Without it, the chance falls as N grows.
    pub probability: Option<f64>,
    /// The exact number of edges in `erdos-renyi`; it overrides `probability`.
    pub edges: Option<usize>,
    /// The number of neighbours in `regular`.
    pub degree: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    ErdosRenyi,
    Ring,
    Path,
    Star,
    Complete,
    Grid,
    Torus,
    #[default]
    Exponential,
    Regular,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Weights {
    #[default]
    Laplacian,
    Metropolis,
    File,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            kind: Some(Kind::default()),
            file: None,
            weights: Weights::default(),
            probability: None,
            edges: None,
            degree: 4,
        }
    }
}

/// Spells out the default kind, which applies only if the table names no file.
impl<'de> Deserialize<'de> for Settings {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut settings = Self::deserialize(deserializer)?;
        if settings.file.is_none() {
            settings.kind.get_or_insert_default();
        }
        Ok(settings)
    }
}

impl Serialize for Settings {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

impl Settings {
    /// The settings under which `file`, written by `Mixing::edge_list`, gives the same W again.
    pub fn saved(&self, file: impl Into<PathBuf>) -> Self {
        Self {
            kind: None,
            file: Some(file.into()),
            weights: Weights::File,
            ..self.clone()
        }
    }

    pub(super) fn validate(&self) -> Result<()> {
        match (self.kind, &self.file, self.weights) {
            (Some(_), Some(_), _) => Err(Error::input(
                "graph.kind and graph.file are both given; remove one of them",
            )),
            (_, None, Weights::File) => Err(Error::input(
                "graph.weights = \"file\" needs graph.file; for a generated graph, set \
                 graph.weights to \"laplacian\" or \"metropolis\"",
            )),
            _ => Ok(()),
        }
    }
}
