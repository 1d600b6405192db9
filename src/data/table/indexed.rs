//! The formats that give each value's index: LIBSVM text and SciPy's sparse matrices.

use std::path::{Path, PathBuf};

use super::encoding::MAX_FEATURES;
use super::libsvm;
use crate::data::array_file::ArrayFile;
use crate::data::labels::Labels;
use crate::data::rows::{DESCRIBED, selection};
use crate::data::{MAX_SAMPLES, Settings};
use crate::error::{Error, InFile, Result};
use crate::io::arrays::{self, Format, Sparse};
use crate::io::notes::Faults;
use crate::io::records;
use crate::io::text::{Lines, cells};

pub(super) struct Indexed {
    path: PathBuf,
    needs_labels: bool,
    /// None for LIBSVM text, which is read anew in each pass.
    matrix: Option<(Sparse, Option<Labels>)>,
}

impl Indexed {
    /// `None` for a file in another format.
    pub fn open(
        path: &Path,
        settings: &Settings,
        rank: usize,
        needs_labels: bool,
    ) -> Result<Option<Self>> {
        let format = arrays::format_of(path)?;
        let is_text = format.is_none() && !records::is_marked(path)?;
        let matrix = match format {
            None if settings.labels_path.is_some() => {
                return Err("holds its own labels; remove data.labels_path").in_file(path);
            }
            None if is_text && libsvm::recognises(path)? => None,
            Some(Format::Npz) if Sparse::is_in(path)? => Some(read_matrix(path, settings, rank)?),
            _ => return Ok(None),
        };
        if needs_labels && matches!(matrix, Some((_, None))) {
            let problem =
                "is a sparse matrix without labels; name their .npy file as data.labels_path";
            return Err(Error::in_file(path, problem));
        }
        Ok(Some(Self {
            path: path.to_owned(),
            needs_labels,
            matrix,
        }))
    }

    /// The number of features, if the file says.
    pub fn width(&self) -> Option<usize> {
        self.matrix.as_ref().map(|(matrix, _)| matrix.shape[1])
    }

    /// The file and a line or row of it, as a message begins.
    pub fn place(&self, number: usize) -> String {
        let unit = if self.matrix.is_some() { "row" } else { "line" };
        format!("{}, {unit} {number}", self.path.display())
    }

    /// Shows `visit` all sound rows, or `only` those with these ascending numbers: each one's
    /// number, its label or "", and its (index, value) pairs in ascending order.
    pub fn each(
        &self,
        only: Option<&[usize]>,
        mut visit: impl FnMut(usize, &str, &[(u32, f64)]) -> Result<()>,
    ) -> Result<Faults> {
        let (mut wants, mut faults, mut entries) = (selection(only), Faults::default(), Vec::new());
        let mut reject = |number, problem: &str| {
            faults.add_up_to(DESCRIBED, || format!("{}: {problem}", self.place(number)));
        };
        let Some((matrix, labels)) = &self.matrix else {
            let mut lines = Lines::open(&self.path)?;
            while let Some((number, line)) = lines.next_line()? {
                if wants(number) && !cells::is_filler(line) {
                    match libsvm::parse(line, self.needs_labels, &mut entries) {
                        Ok(label) => visit(number, &label, &entries)?,
                        Err(problem) => reject(number, &problem),
                    }
                }
            }
            return Ok(faults);
        };
        for row in (0..matrix.shape[0]).filter(|row| wants(row + 1)) {
            entries.clear();
            entries.extend(matrix.row(row));
            let label = labels.as_ref().map_or("", |labels| labels.name(row));
            match entries.iter().find(|(_, value)| !value.is_finite()) {
                Some((index, value)) => {
                    reject(
                        row + 1,
                        &format!("feature {index} is {value}; give a finite number"),
                    );
                }
                None => visit(row + 1, label, &entries)?,
            }
        }
        Ok(faults)
    }
}

fn read_matrix(path: &Path, settings: &Settings, rank: usize) -> Result<(Sparse, Option<Labels>)> {
    let matrix = Sparse::read(path)?;
    let shape = matrix.shape;
    let [rows @ ..=MAX_SAMPLES, 1..=MAX_FEATURES] = shape else {
        let problem = format!("has the shape {shape:?}; each side may be up to {MAX_SAMPLES}");
        return Err(Error::in_file(path, problem));
    };
    let labels =
        ArrayFile::labels_for(path, settings, rank).map(|file| file.labels(rows, settings));
    Ok((matrix, labels.transpose()?))
}
