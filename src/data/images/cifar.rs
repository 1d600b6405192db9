//! The binary batches of CIFAR-10 and CIFAR-100: a label, and then 3×32×32 bytes, for each image.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::io::source;

pub(super) const PIXELS: usize = 3 * 32 * 32;
/// The classes of CIFAR-10, and the coarse and the fine ones of CIFAR-100.
const CLASSES: [&[u8]; 2] = [&[10], &[20, 100]];

/// The bytes of a record's labels, if the file is a batch. It has no mark but its length and labels.
pub(super) fn label_bytes(path: &Path) -> Option<usize> {
    let (file, mut start) = (File::open(path).ok()?, Vec::new());
    let length = usize::try_from(file.metadata().ok()?.len()).ok()?;
    file.take(64 * PIXELS as u64).read_to_end(&mut start).ok()?;
    let fits = |classes: &&[u8]| {
        let bytes = classes.len() + PIXELS;
        let is_labelled = |record: &[u8]| {
            record
                .iter()
                .zip(*classes)
                .all(|(label, count)| label < count)
        };
        length > 0 && length.is_multiple_of(bytes) && start.chunks(bytes).all(is_labelled)
    };
    CLASSES.into_iter().find(fits).map(<[u8]>::len)
}

/// Shows `visit` the finest label and the pixels of every image.
pub(super) fn each(
    files: &[PathBuf],
    mut visit: impl FnMut(u8, &[u8]) -> Result<()>,
) -> Result<()> {
    for path in files {
        let unreadable = |error| source::unreadable(path, &error);
        let labels = label_bytes(path)
            .ok_or_else(|| Error::in_file(path, "changed while it was read; start again"))?;
        let (file, mut record) = (
            File::open(path).map_err(unreadable)?,
            vec![0; labels + PIXELS],
        );
        let count = file.metadata().map_err(unreadable)?.len() / record.len() as u64;
        let mut file = BufReader::new(file);
        for _ in 0..count {
            file.read_exact(&mut record).map_err(unreadable)?;
            visit(record[labels - 1], &record[labels..])?;
        }
    }
    Ok(())
}
