//! The files of a data set, of which a node may hold just its own.

use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::classes::FileLabels;
use super::column_type::ColumnType;
use super::encoding::{Encoding, Heading};
use super::left_out::RowsLeftOut;
use super::objection::{self, Objection};
use super::profile::Profile;
use super::scan::Keep;
use super::source::{Body, Purpose, Source};
use crate::data::rows::title::Key;
use crate::data::rows::{explained, is_label_title};
use crate::data::settings::Name;
use crate::data::{Settings, Target};
use crate::error::{Error, Result};
use crate::io::notes::{Faults, Notes};
use crate::network::Team;

pub(super) struct Files<'a> {
    pub sources: Vec<Source<'a>>,
    /// The nodes, if each has opened its own file.
    team: Option<&'a mut Team>,
    /// `data.min_count`, if each node has its own file.
    pub least: Option<usize>,
}

/// Who reads a data set.
pub(super) enum Reader<'a> {
    Node(&'a mut Team),
    /// One process, in the place of so many nodes.
    ForAll(usize),
}

/// What the nodes tell each other about a file.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct FileSummary {
    pub path: PathBuf,
    pub rows: usize,
    pub labels: FileLabels,
    /// That of labels which are numbers.
    pub outcome: Option<Profile>,
    /// The number of columns, which LIBSVM text does not give.
    pub width: Option<usize>,
    pub notes: Notes,
    pub is_indexed: bool,
    /// The lowest and highest feature index of an indexed file. It has no columns.
    pub indices: Option<[u32; 2]>,
    /// `data.index_base`, which may differ between sites.
    pub index_base: Option<u32>,
    pub label: Option<Heading>,
    pub label_key: Option<Key>,
    pub label_is_guessed: bool,
    /// Whether its title tells nothing of what it is, or the user has chosen it by its place.
    pub label_is_anonymous: bool,
    pub features: Vec<Feature>,
    /// Those that other files lack, once they are aligned.
    pub unshared: Vec<Feature>,
    pub left_out: Vec<RowsLeftOut>,
    pub row_numbers: Vec<Heading>,
    pub ignored: Vec<Heading>,
    pub ignored_keys: Vec<Key>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Feature {
    pub heading: Heading,
    /// That of its title.
    pub key: Option<Key>,
    pub is_coded: bool,
    /// Whether the file declares that it holds dates.
    pub is_date: bool,
    pub profile: Profile,
}

impl Feature {
    pub fn kind(&self) -> ColumnType {
        match self.is_date {
            true => ColumnType::Dates,
            false => ColumnType::of(&self.profile, self.is_coded),
        }
    }
}

impl<'a> Files<'a> {
    /// Held-out rows come with the encoding of the training data, which is `trained`.
    pub fn open(
        settings: &'a Settings,
        reader: Reader<'a>,
        trained: Option<&Encoding>,
    ) -> Result<Self> {
        let (ranks, nodes, team) = match reader {
            Reader::Node(team) => (team.rank()..team.rank() + 1, team.size(), Some(team)),
            Reader::ForAll(nodes) => (0..settings.paths_for(nodes), nodes, None),
        };
        settings.require_lists_for(nodes)?;
        let purpose = Purpose {
            trained,
            keep: Keep::Labelled,
            shards: (team.as_ref()).map(|_| if settings.is_per_node() { 1 } else { nodes }),
        };
        let advice = match trained {
            None => "Name a table, such as a CSV or LIBSVM file, with `--set data.path=PATH`",
            Some(_) => "Check data.test_path",
        };
        let open = |rank| {
            let path = settings.path_of(rank, advice)?;
            Source::open(&path, settings, rank, purpose)
        };
        let least = settings.min_count.filter(|_| settings.is_per_node());
        // The encoding is all that held-out rows need of the other nodes.
        let is_private = least.is_some() && trained.is_some();
        Ok(Self {
            sources: ranks.map(open).collect::<Result<_>>()?,
            team: team.filter(|_| settings.is_per_node() && !is_private),
            least,
        })
    }

    /// The place of the first of the `sources` among the answers.
    pub fn home(&self) -> usize {
        self.team.as_ref().map_or(0, |team| team.rank())
    }

    /// The `error` with the choice of a workbook's sheet, which may be its cause.
    pub fn explain(&self, error: Error) -> Error {
        let choice = |source: &Source| match &source.body {
            Body::Columns(rows, _) => rows.choice.clone(),
            Body::Indexed(_) => None,
        };
        explained(error, &self.sources.iter().find_map(choice))
    }

    /// The file with this place among the answers, or else the name of the node that holds it.
    pub fn source_of(&self, place: usize) -> Result<&Source<'a>, String> {
        match &self.team {
            Some(team) if team.rank() != place => Err(team.name(place)),
            Some(_) => Ok(&self.sources[0]),
            None => Ok(&self.sources[place]),
        }
    }

    /// What messages call the file with this `place` among the answers.
    pub fn name(&self, place: usize) -> String {
        match (
            self.source_of(place),
            self.sources[0]
                .settings
                .path
                .as_ref()
                .and_then(|it| it.of(place)),
        ) {
            (Ok(source), _) => source.path.display().to_string(),
            (Err(_), Some(path)) if self.least.is_none() => path.display().to_string(),
            (Err(node), _) => format!("the file of {node}"),
        }
    }

    /// Whether a site is checked without the others, which may have what it lacks.
    pub fn is_one_site_alone(&self) -> bool {
        self.sources[0].settings.is_site && self.team.is_none()
    }

    /// Stops all nodes if one of the files raises an objection. They call this together.
    pub fn stop_at(
        &mut self,
        objection: impl Fn(&Source) -> Option<Objection>,
        column: &dyn Fn(usize) -> String,
    ) -> Result<()> {
        let all = self.ask(objection)?.into_iter().enumerate();
        let named = all.map(|(place, it)| (self.name(place), it));
        let verdict = objection::refuse(named, self.sources[0].settings.min_count, column);
        objection::let_all_hear(verdict, self.team.as_deref_mut())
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

    /// The faults of all files. They quote cells, so under `data.min_count` each node has only its
    /// own. All nodes call this together.
    pub fn faults(&mut self, find: impl Fn(&Source) -> Faults) -> Result<Faults> {
        Ok(match self.least {
            Some(_) => self.sources.iter().map(find).collect(),
            None => self.ask(find)?.into_iter().collect(),
        })
    }
}

impl FileSummary {
    /// Its rows in each class.
    pub fn class_counts(&self, encoding: &Encoding) -> Vec<usize> {
        if encoding.target == Target::TwoClasses {
            return encoding.classes.counts_in(&self.labels).into();
        }
        let (mut counts, find) = (
            vec![0; encoding.many_classes.len()],
            encoding.class_finder(),
        );
        for (label, count) in &self.labels.counts {
            find(label)
                .into_iter()
                .for_each(|class| counts[class] += count);
        }
        counts
    }

    pub fn of(source: &Source) -> Self {
        let mut summary = Self {
            path: source.path.clone(),
            rows: source.kept.len(),
            labels: source.labels(),
            outcome: (source.settings.target == Target::Numbers).then(|| {
                Profile::of_sums(source.kept.iter().map(|&row| source.scan.outcomes[row]))
            }),
            notes: source.notes(),
            left_out: source.rows_left_out(),
            indices: source.scan.indices,
            index_base: source.settings.index_base,
            ..Self::default()
        };
        match &source.body {
            Body::Indexed(file) => (summary.is_indexed, summary.width) = (true, file.width()),
            Body::Columns(rows, map) => {
                let heading = |&column: &usize| Heading::at(rows, column);
                let key = |&column: &usize| rows.titles.get(column).map(|title| Key::of(title));
                summary.width = Some(rows.width);
                summary.label_key = map.label.as_ref().and_then(key);
                summary.ignored_keys = map.ignored.iter().filter_map(key).collect();
                summary.label = map.label.as_ref().map(heading);
                summary.label_is_guessed = map.is_guessed;
                let title = map.label.and_then(|column| rows.titles.get(column));
                summary.label_is_anonymous = title.is_none_or(|it| is_label_title(it))
                    || matches!(source.settings.label_column, Some(Name::Number(_)));
                summary.row_numbers = map.row_numbers.iter().map(heading).collect();
                summary.ignored = map.ignored.iter().map(heading).collect();
                for statistics in &source.scan.columns {
                    let column = &statistics.column;
                    summary.features.push(Feature {
                        heading: heading(column),
                        key: key(column),
                        is_date: rows.declared.dates.contains(column),
                        is_coded: statistics.is_coded,
                        profile: statistics.profile(),
                    });
                }
            }
        }
        summary
    }
}

/// What messages call the data set.
pub(super) fn name_of(files: &[FileSummary]) -> String {
    match files {
        [only] => only.path.display().to_string(),
        _ => "the nodes' data files".to_owned(),
    }
}
