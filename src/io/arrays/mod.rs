//! Arrays in NumPy's formats and in IDX. Every reader of such a file comes through here.

mod idx;
mod npy;
mod npz;
mod sparse;

use std::collections::BTreeMap;
use std::path::Path;

use ndarray::ArrayD;
use npyz::{WriteOptions, WriterBuilder};

pub(crate) use npy::Array;
pub(crate) use npz::members;
pub(crate) use sparse::Sparse;

use super::{records, source};
use crate::error::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Npy,
    Npz,
    Idx,
}

/// The format of a file of arrays, told by its content.
pub(crate) fn format_of(path: &Path) -> Result<Option<Format>> {
    if path.is_dir() {
        return Ok(None);
    }
    Ok(match &source::start_of(path, 8)?[..] {
        start if start.starts_with(npy::MAGIC) => Some(Format::Npy),
        // A workbook is a zip archive too.
        start if start.starts_with(npz::MAGIC) && !records::is_binary(path)? => Some(Format::Npz),
        start => idx::element(start).map(|_| Format::Idx),
    })
}

/// Calls `read` with the array in a file, or with a `member` of an archive. Its values are still
/// in the file.
pub(crate) fn open<T>(
    path: &Path,
    member: Option<&str>,
    read: impl FnOnce(Array) -> Result<T>,
) -> Result<T> {
    match member {
        Some(member) => npz::open(path, member, read),
        None if format_of(path)? == Some(Format::Npy) => {
            read(Array::from_npy(path, source::open(path)?)?)
        }
        None => read(idx::open(path, source::open(path)?)?),
    }
}

/// Every array of an .npz file by name, in row-major order whatever the file's type and order.
pub(crate) fn read_npz(path: &Path) -> Result<BTreeMap<String, ArrayD<f64>>> {
    let read = |name: String| {
        let array = open(path, Some(&name), |array| array.into_dense())?;
        Ok((name, array))
    };
    members(path)?.into_iter().map(read).collect()
}

/// The bytes of an .npy file of float32 `values`, which are in row-major order.
pub(crate) fn encode_npy(shape: &[usize], values: &[f32]) -> Result<Vec<u8>> {
    let shape: Vec<u64> = shape.iter().map(|&length| length as u64).collect();
    let mut bytes = header(&shape).map_err(Error::failure)?;
    bytes.extend(values.iter().flat_map(|value| value.to_ne_bytes()));
    Ok(bytes)
}

fn header(shape: &[u64]) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let options = WriteOptions::<f32>::new().default_dtype().shape(shape);
    drop(options.writer(&mut bytes).begin_nd()?);
    Ok(bytes)
}

/// Whether a file starts as those of [`encode_npy`] do. NumPy spells the header in another way.
pub(crate) fn has_own_header(start: &[u8]) -> bool {
    let again = npyz::NpyFile::new(start).and_then(|file| header(file.shape()));
    again.is_ok_and(|header| start.starts_with(&header))
}
