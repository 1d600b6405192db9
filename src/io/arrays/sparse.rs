//! The matrix that `scipy.sparse.save_npz` writes.

use std::iter::repeat_n;
use std::path::Path;

use super::npz;
use crate::error::{Error, Result};
use crate::io::memory;

pub(crate) struct Sparse {
    pub shape: [usize; 2],
    /// Row, column and value, in that order. No place comes twice.
    pub entries: Vec<(u32, u32, f64)>,
}

impl Sparse {
    /// For an .npz archive.
    pub fn is_in(path: &Path) -> Result<bool> {
        let members = npz::members(path)?;
        let has = |name: &&str| members.iter().any(|member| member == name);
        Ok(["data", "format", "shape"].iter().all(has))
    }

    /// The columns and the values of one row.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (u32, f64)> {
        let first = self.entries.partition_point(|entry| entry.0 < row as u32);
        let own = self.entries[first..]
            .iter()
            .take_while(move |entry| entry.0 == row as u32);
        own.map(|&(_, column, value)| (column, value))
    }

    pub fn read(path: &Path) -> Result<Self> {
        let array = |name: &str| -> Result<Vec<f64>> {
            let values = npz::open(path, name, |array| array.into_dense())?;
            Ok(values.into_raw_vec_and_offset().0)
        };
        let unsound = || {
            let problem = "is not a sound sparse matrix of the kind CSR, CSC or COO; write it \
                           with scipy.sparse.save_npz(path, matrix.tocsr())";
            Error::in_file(path, problem)
        };
        let (format, values) = (npz::text(path, "format")?, array("data")?);
        let [rows, columns] = match format.as_str() {
            "csr" => [spread(&array("indptr")?, values.len()), array("indices")?],
            "csc" => [array("indices")?, spread(&array("indptr")?, values.len())],
            "coo" => [array("row")?, array("col")?],
            _ => return Err(unsound()),
        };
        let is_below = |limit: f64| move |index: &f64| (0.0..limit).contains(index);
        let shape: [f64; 2] = array("shape")?.try_into().map_err(|_| unsound())?;
        let fits = |indices: &[f64], limit| {
            indices.len() == values.len() && indices.iter().all(is_below(limit))
        };
        if !(shape.iter().all(is_below(u32::MAX.into()))
            && fits(&rows, shape[0])
            && fits(&columns, shape[1]))
        {
            return Err(unsound());
        }
        let mut entries = Vec::new();
        memory::reserve(&mut entries, values.len()).map_err(|problem| {
            Error::in_file(path, format!("{problem}; write it as LIBSVM text"))
        })?;
        let places = rows.into_iter().zip(columns).zip(values);
        entries.extend(places.map(|((row, column), value)| (row as u32, column as u32, value)));
        entries.sort_by_key(|&(row, column, _)| (row, column));
        // SciPy adds up the values at one place.
        entries.dedup_by(|later, first| {
            let is_repeat = (later.0, later.1) == (first.0, first.1);
            first.2 += if is_repeat { later.2 } else { 0.0 };
            is_repeat
        });
        Ok(Self {
            shape: shape.map(|length| length as usize),
            entries,
        })
    }
}

/// Each entry's row or column, given where each of those `starts`; none unless they fit `count`.
fn spread(starts: &[f64], count: usize) -> Vec<f64> {
    let is_whole = starts.first() == Some(&0.0) && starts.last() == Some(&(count as f64));
    if !(is_whole && starts.is_sorted()) {
        return Vec::new();
    }
    let run = |index: usize| starts[index + 1] as usize - starts[index] as usize;
    let indices = (0..starts.len() - 1).flat_map(|index| repeat_n(index as f64, run(index)));
    indices.collect()
}
