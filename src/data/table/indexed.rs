//! The formats that give each value's index: LIBSVM text and SciPy's sparse matrices.

use std::path::{Path, PathBuf};

use super::encoding::MAX_FEATURES;
use super::libsvm;
use crate::data::labels::Labels;
use crate::data::stored::Stored;
use crate::data::{MAX_SAMPLES, Settings};
use crate::error::{Error, Result};
use crate::io::arrays::{self, Format, Sparse};
use crate::io::records;

pub(super) enum Indexed {
    Libsvm(PathBuf),
    Matrix(Sparse, Option<Labels>),
}

/// A row's label, if it has one, and its (index, value) pairs in ascending order.
pub(super) type Entries<'a> = Result<(Option<&'a str>, &'a [(u32, f64)]), String>;

impl Indexed {
    /// It gives nothing for a file in another format.
    pub fn open(path: &Path, settings: &Settings, rank: usize) -> Result<Option<Self>> {
        let format = arrays::format_of(path)?;
        let is_marked = (format.is_none()
            || format == Some(Format::Npz) && records::is_binary(path)?)
            && records::is_marked(path)?;
        if (is_marked || format.is_none()) && settings.labels_path.is_some() {
            return Err(Error::in_file(
                path,
                "holds its own labels; remove data.labels_path",
            ));
        }
        Ok(match format {
            _ if is_marked => None,
            None => libsvm::recognises(path)?.then(|| Self::Libsvm(path.to_owned())),
            Some(Format::Npz) if Sparse::is_in(path)? => {
                let matrix = Sparse::read(path)?;
                let [rows @ ..=MAX_SAMPLES, 1..=MAX_FEATURES] = matrix.shape else {
                    let problem = format!(
                        "has the shape {:?}; each side may be up to {MAX_SAMPLES}",
                        matrix.shape
                    );
                    return Err(Error::in_file(path, problem));
                };
                let labels = Stored::labels_for(path, settings, rank).map(|file| file.labels(rows));
                Some(Self::Matrix(matrix, labels.transpose()?))
            }
            Some(_) => None,
        })
    }

    /// The number of features, if the file says.
    pub fn width(&self) -> Option<usize> {
        match self {
            Self::Libsvm(_) => None,
            Self::Matrix(matrix, _) => Some(matrix.shape[1]),
        }
    }

    pub fn lacks_labels(&self) -> bool {
        matches!(self, Self::Matrix(_, None))
    }

    /// What the rows' numbers count.
    pub fn unit(&self) -> &'static str {
        self.width().map_or("line", |_| "row")
    }

    /// Shows `visit` all rows, or `only` those with these ascending numbers.
    pub fn each(
        &self,
        only: Option<&[usize]>,
        mut visit: impl FnMut(usize, Entries) -> Result<()>,
    ) -> Result<()> {
        let mut only = only.map(|numbers| numbers.iter().peekable());
        let mut wants = |number| {
            only.as_mut()
                .is_none_or(|only| only.next_if_eq(&&number).is_some())
        };
        let (matrix, labels) = match self {
            Self::Libsvm(path) => {
                return libsvm::each(path, wants, |number, row| match row {
                    Ok((label, entries)) => visit(number, Ok((label.as_deref(), entries))),
                    Err(problem) => visit(number, Err(problem)),
                });
            }
            Self::Matrix(matrix, labels) => (matrix, labels),
        };
        let (mut rest, mut entries) = (&matrix.entries[..], Vec::new());
        for row in 0..matrix.shape[0] {
            let own = rest.split_off(..rest.partition_point(|entry| entry.0 as usize == row));
            entries.clear();
            entries.extend(
                own.into_iter()
                    .flatten()
                    .map(|&(_, index, value)| (index, value)),
            );
            if wants(row + 1) {
                let read = match entries.iter().find(|(_, value)| !value.is_finite()) {
                    Some((index, value)) => {
                        Err(format!("feature {index} is {value}; give a finite number"))
                    }
                    None => Ok((labels.as_ref().map(|labels| labels.name(row)), &entries[..])),
                };
                visit(row + 1, read)?;
            }
        }
        Ok(())
    }
}
