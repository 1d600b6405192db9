//! The PNG files that dppsp writes.

use std::fs::File;
use std::io::Cursor;
use std::os::unix::fs::FileExt;
use std::path::Path;

use image::{DynamicImage, ImageFormat};

use crate::error::{Error, Result};

/// A text chunk that names dppsp, with its length and checksum, and its place after the header.
const MARK: &[u8] = b"\0\0\0\x0etEXtSoftware\0dppsp\xaf\x39\x58\xca";
const MARK_AT: usize = 33;

pub(crate) fn encode(picture: &DynamicImage) -> Result<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    let written = picture.write_to(&mut bytes, ImageFormat::Png);
    let mut bytes = written
        .map(|()| bytes.into_inner())
        .map_err(Error::failure)?;
    bytes.splice(MARK_AT..MARK_AT, MARK.iter().copied());
    Ok(bytes)
}

/// Whether the file says that dppsp drew it. Those of earlier releases do not.
pub(crate) fn is_marked(path: &Path) -> bool {
    let mut mark = [0; MARK.len()];
    let read = File::open(path).and_then(|file| file.read_exact_at(&mut mark, MARK_AT as u64));
    read.is_ok() && mark == MARK
}

/// Whether [`encode`] made these bytes, with or without its mark. Other encoders give other bytes
/// for the same pixels.
pub(crate) fn is_own(png: &[u8]) -> bool {
    let is_same = |again: Vec<u8>| {
        again == png || [&again[..MARK_AT], &again[MARK_AT + MARK.len()..]].concat() == png
    };
    image::load_from_memory_with_format(png, ImageFormat::Png)
        .is_ok_and(|picture| encode(&picture).is_ok_and(is_same))
}
