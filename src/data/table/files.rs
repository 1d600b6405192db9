//! The files of a data set, of which a node may hold just its own.

use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::encoding::{Encoding, Heading};
use super::source::{Body, Source};
use super::stock::Keep;
use super::tally::{Profile, Tally};
use crate::data::Settings;
use crate::data::location::Location;
use crate::error::Result;
use crate::io::notes::Notes;
use crate::network::Team;

pub(super) struct Files<'a> {
    pub sources: Vec<Source<'a>>,
    /// The nodes, if each has opened its own file.
    team: Option<&'a mut Team>,
}

/// Who reads a data set.
pub(super) enum Reader<'a> {
    Node(&'a mut Team),
    /// One process, in the place of so many nodes.
    ForAll(usize),
}

/// What the nodes tell each other about a file.
#[derive(Serialize, Deserialize)]
pub(super) struct Outline {
    pub path: PathBuf,
    pub rows: usize,
    /// Each label, with its count of rows.
    pub labels: Vec<(String, usize)>,
    /// The lowest and highest feature index, and the width that a sparse matrix gives.
    pub indices: Option<[u32; 2]>,
    pub width: Option<usize>,
    pub sheet: Option<SheetOutline>,
    pub notes: Notes,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SheetOutline {
    pub width: usize,
    pub label: Option<Heading>,
    pub label_is_guessed: bool,
    pub features: Vec<Feature>,
    pub row_numbers: Vec<Heading>,
    pub ignored: Vec<Heading>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Feature {
    pub heading: Heading,
    pub is_coded: bool,
    pub profile: Profile,
}

impl<'a> Files<'a> {
    /// Held-out rows come with the encoding of the training data, which is `trained`.
    pub fn open(
        location: &Location,
        settings: &'a Settings,
        reader: Reader<'a>,
        trained: Option<&Encoding>,
    ) -> Result<Self> {
        let (ranks, team) = match reader {
            Reader::Node(team) => (team.rank()..team.rank() + 1, Some(team)),
            Reader::ForAll(nodes) => (0..location.paths_for(nodes), None),
        };
        let open = |rank| {
            Source::open(
                &location.path(rank)?,
                settings,
                rank,
                trained,
                Keep::Labelled,
            )
        };
        Ok(Self {
            sources: ranks.map(open).collect::<Result<_>>()?,
            team: team.filter(|_| location.is_per_node()),
        })
    }

    /// The answer of each file, in order. All nodes call this together.
    pub fn ask<T: Serialize + DeserializeOwned>(
        &mut self,
        question: impl Fn(&Source) -> T,
    ) -> Result<Vec<T>> {
        match &mut self.team {
            Some(team) => team.gather(&question(&self.sources[0])),
            None => Ok(self.sources.iter().map(question).collect()),
        }
    }
}

impl Outline {
    pub fn of(source: &Source) -> Self {
        let (sheet, width) = match &source.body {
            Body::Indexed(file) => (None, file.width()),
            Body::Sheet(sheet, binding) => {
                let heading = |&column: &usize| Heading {
                    number: column + 1,
                    title: sheet.titles.get(column).cloned(),
                };
                let feature = |(column, tally): (_, &Tally)| Feature {
                    heading: heading(column),
                    is_coded: tally.is_coded,
                    profile: tally.profile(),
                };
                let outline = SheetOutline {
                    width: sheet.width,
                    label: binding.label.as_ref().map(heading),
                    label_is_guessed: binding.is_guessed,
                    features: binding
                        .features
                        .iter()
                        .zip(&source.stock.tallies)
                        .map(feature)
                        .collect(),
                    row_numbers: binding.row_numbers.iter().map(heading).collect(),
                    ignored: binding.ignored.iter().map(heading).collect(),
                };
                (Some(outline), None)
            }
        };
        Self {
            path: source.path.clone(),
            rows: source.kept.len(),
            labels: source.stock.labels.counts_among(&source.kept),
            indices: source.stock.indices,
            width,
            sheet,
            notes: source.notes(),
        }
    }
}
