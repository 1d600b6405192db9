//! Builds the files that the readers' tests need.

use std::fmt::Debug;
use std::io::{Cursor, Write};
use std::path::PathBuf;

use tempfile::TempDir;

use crate::error::Result;

pub(crate) struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path
    }
}

#[track_caller]
pub(crate) fn assert_refused<T>(result: Result<T>, expected: &str, case: impl Debug) {
    let Err(error) = result else {
        panic!("{case:?} was accepted");
    };
    assert!(
        error.to_string().contains(expected),
        "{case:?} gave: {error}"
    );
    assert_eq!(error.exit_status(), 2, "{error}");
}

pub(crate) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The same text as other systems and tools save it.
pub(crate) fn resaved(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let marked = format!("\u{feff}{text}");
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
    bzip2.write_all(text.as_bytes()).unwrap();
    vec![
        text.into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        gzip(&utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes)),
        bzip2.finish().unwrap(),
        marked.into(),
    ]
}

/// An .npy file, written from the format's description.
pub(crate) fn npy(dtype: &str, column_major: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if column_major { "True" } else { "False" };
    let header =
        format!("{{'descr': '{dtype}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    let length = (header.len() as u16).to_le_bytes();
    [b"\x93NUMPY\x01\x00", &length[..], header.as_bytes(), data].concat()
}

pub(crate) fn npy_f64(shape: &str, values: &[f64]) -> Vec<u8> {
    let data: Vec<u8> = values
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect();
    npy("<f8", false, shape, &data)
}

pub(crate) fn npz(arrays: &[(&str, Vec<u8>)]) -> Vec<u8> {
    zipped(
        arrays
            .iter()
            .map(|(name, array)| (format!("{name}.npy"), array.clone())),
    )
}

pub(crate) fn zipped(files: impl IntoIterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        archive
            .start_file(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(&content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Asserts that just one of the `notes` has all the `words`.
#[track_caller]
pub(crate) fn assert_noted(notes: &[String], words: &[&str]) {
    let has_all = |note: &&String| words.iter().all(|word| note.contains(word));
    assert_eq!(
        notes.iter().filter(has_all).count(),
        1,
        "{words:?} in {notes:#?}"
    );
}
