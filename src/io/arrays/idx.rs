//! The IDX format, in which MNIST comes.

use std::io::Read;
use std::path::Path;

use npyz::TypeChar;

use super::npy::{Array, Element};
use crate::error::{InFile, Result};
use crate::io::source::{self, Source};

/// An IDX file starts with two zero bytes, the type, the number of dimensions and their lengths.
pub(super) fn open<'a>(path: &'a Path, mut source: Source<'a>) -> Result<Array<'a>> {
    let mut word = || -> Result<_> {
        let mut bytes = [0; 4];
        source
            .read_exact(&mut bytes)
            .map_err(source::unreadable(path))?;
        Ok(bytes)
    };
    let magic = word()?;
    let element = element(&magic).ok_or("is neither an IDX nor an .npy file");
    let element = element.in_file(path)?;
    let shape = (0..magic[3]).map(|_| Ok(u32::from_be_bytes(word()?).into()));
    let shape: Vec<u64> = shape.collect::<Result<_>>()?;
    Array::new(path, &shape, element, source)
}

pub(super) fn element(start: &[u8]) -> Option<Element> {
    let (kind, bytes) = match start {
        [0, 0, 0x08, ..] => (TypeChar::Uint, 1),
        [0, 0, 0x09, ..] => (TypeChar::Int, 1),
        [0, 0, 0x0b, ..] => (TypeChar::Int, 2),
        [0, 0, 0x0c, ..] => (TypeChar::Int, 4),
        [0, 0, 0x0d, ..] => (TypeChar::Float, 4),
        [0, 0, 0x0e, ..] => (TypeChar::Float, 8),
        _ => return None,
    };
    Some(Element {
        kind,
        bytes,
        big_endian: true,
    })
}
