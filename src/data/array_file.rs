//! Finds the arrays of samples and of labels in IDX, .npy and .npz files.

use std::path::{Path, PathBuf};

use super::labels::{self, Labels};
use super::{Settings, Target};
use crate::error::{Error, InFile, Result};
use crate::io::arrays::{self, Array, Format};
use crate::io::notes::Notes;
use crate::io::text::quoted_list;
use crate::io::usage::Usage;

/// The usual names of an archive's samples, and of the labels that go with each.
const MEMBER_NAMES: [(&str, &[&str]); 7] = [
    ("x_train", &["y_train"]),
    ("train_images", &["train_labels"]),
    ("images", LABEL_NAMES),
    ("x", LABEL_NAMES),
    ("features", LABEL_NAMES),
    ("data", LABEL_NAMES),
    ("arr_0", &["arr_1"]),
];
const LABEL_NAMES: &[&str] = &["y", "labels", "label", "target", "targets"];

/// Where an array is: a file, or a member of an .npz archive.
#[derive(Clone)]
pub(super) struct ArrayFile {
    path: PathBuf,
    member: Option<String>,
}

/// Readers index an array's rows and columns, so for a long one the data is first seen to exist.
fn is_long(shape: &[usize]) -> bool {
    let (rows, columns) = shape.split_at(shape.len().min(1));
    [rows, columns]
        .iter()
        .any(|axes| axes.iter().product::<usize>() > 1 << 20)
}

impl ArrayFile {
    fn whole(path: PathBuf) -> Self {
        Self { path, member: None }
    }

    /// The samples in `path`, and their labels if there are any.
    pub fn find(
        path: &Path,
        settings: &Settings,
        rank: usize,
        notes: &mut Notes,
    ) -> Result<(Self, Option<Self>)> {
        let (samples, labels) = match arrays::format_of(path)? == Some(Format::Npz) {
            true => Self::find_members(path, settings.array.as_deref())?,
            false => (
                Self::whole(path.into()),
                labels_beside(path).map(Self::whole),
            ),
        };
        notes.uses_if(samples.member.is_some(), Usage::Archive);
        samples.open(|array| match is_long(&array.shape) {
            true => array.for_each_chunk(|_| Ok(())),
            false => Ok(()),
        })?;
        Ok((samples, Self::given_labels(settings, rank).or(labels)))
    }

    /// The file that `data.labels_path` names for `rank`.
    pub fn given_labels(settings: &Settings, rank: usize) -> Option<Self> {
        settings.labels_path.as_ref()?.of(rank).map(Self::whole)
    }

    /// The labels of a sparse matrix, whose archive holds nothing else.
    pub fn labels_for(matrix: &Path, settings: &Settings, rank: usize) -> Option<Self> {
        Self::given_labels(settings, rank).or_else(|| labels_by_stem(matrix).map(Self::whole))
    }

    fn find_members(path: &Path, chosen: Option<&str>) -> Result<(Self, Option<Self>)> {
        let names = arrays::members(path)?;
        let find = |wanted: &str| names.iter().find(|name| name.eq_ignore_ascii_case(wanted));
        let samples = match (chosen, &names[..]) {
            (Some(chosen), _) => names.iter().find(|name| *name == chosen),
            (None, [only]) => Some(only),
            (None, _) => MEMBER_NAMES.iter().find_map(|(name, _)| find(name)),
        };
        let Some(samples) = samples else {
            let names = quoted_list(&names);
            return Err(format!(
                "set data.array to the array of samples, one of {names}"
            ))
            .in_file(path);
        };
        let usual = MEMBER_NAMES
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(samples));
        let mut label_names = usual.map_or(LABEL_NAMES, |(_, names)| names).iter();
        let labels = label_names.find_map(|name| find(name));
        let member = |name: &String| Self {
            path: path.into(),
            member: Some(name.clone()),
        };
        Ok((member(samples), labels.map(member)))
    }

    /// Calls `read` with the array, whose values are still in the file.
    pub fn open<T>(&self, read: impl FnOnce(Array) -> Result<T>) -> Result<T> {
        arrays::open(&self.path, self.member.as_deref(), read)
    }

    /// Reads the array as one label, or one one-hot row, for each of `samples` samples.
    pub fn labels(&self, samples: usize, settings: &Settings) -> Result<Labels> {
        self.open(|array| {
            let path = array.path;
            if array.shape.first() != Some(&samples) || array.shape.len() > 2 {
                let problem = format!(
                    "holds labels of shape {:?} for {samples} samples; give the matching file as data.labels_path",
                    array.shape
                );
                return Err(Error::in_file(path, problem));
            }
            let mut labels = Labels::new(settings.target == Target::Numbers);
            array.for_each_row(|index, row| {
                let label = label_in(row).ok_or_else(|| {
                    format!("label {} is neither a finite number nor a one-hot row", index + 1)
                });
                let pushed = label.and_then(|label| labels.push(&labels::spelled(label)));
                pushed.in_file(path)
            })?;
            Ok(labels)
        })
    }
}

fn label_in(row: &[f64]) -> Option<f64> {
    match row {
        [label] => label.is_finite().then_some(*label),
        _ if row.iter().filter(|&&entry| entry != 0.0).count() != 1 => None,
        _ => row
            .iter()
            .position(|&entry| entry == 1.0)
            .map(|class| class as f64),
    }
}

/// rows.npz has its labels in rows-labels.npy or rows_labels.npy.
fn labels_by_stem(samples: &Path) -> Option<PathBuf> {
    let stem = samples.file_stem()?.to_str()?;
    let paths = ['-', '_'].map(|mark| samples.with_file_name(format!("{stem}{mark}labels.npy")));
    paths.into_iter().find(|path| path.is_file())
}

/// train-images-idx3-ubyte.gz has its labels in train-labels-idx1-ubyte, packed or not.
fn labels_beside(images: &Path) -> Option<PathBuf> {
    let name = images
        .file_name()?
        .to_str()
        .filter(|name| name.contains("images"))?;
    let name = name.replace("images", "labels").replace("idx3", "idx1");
    let plain = name.trim_end_matches(".gz").trim_end_matches(".bz2");
    let paths = ["", ".gz", ".bz2"].map(|ending| images.with_file_name(format!("{plain}{ending}")));
    paths.into_iter().find(|path| path.is_file())
}
