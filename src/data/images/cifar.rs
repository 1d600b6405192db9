//! The binary batches of CIFAR-10 and CIFAR-100: a label, and then 3×32×32 bytes, for each image.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::iter::zip;
use std::path::{Path, PathBuf};

use super::array::ImageArray;
use crate::data::Settings;
use crate::data::labels::Labels;
use crate::error::{Error, InFile, Result};
use crate::io::source;

const PIXELS: usize = 3 * 32 * 32;
/// The classes of CIFAR-10, and the coarse and the fine ones of CIFAR-100.
const CLASSES: [&[u8]; 2] = [&[10], &[20, 100]];

/// The bytes of a record's labels, if the file is a batch. It has no mark but its length and labels.
pub(super) fn label_bytes(path: &Path) -> Option<usize> {
    let (file, mut start) = (File::open(path).ok()?, Vec::new());
    let length = usize::try_from(file.metadata().ok()?.len()).ok()?;
    file.take(64 * PIXELS as u64).read_to_end(&mut start).ok()?;
    let fits = |classes: &&[u8]| {
        let bytes = classes.len() + PIXELS;
        let is_labelled = |record: &[u8]| zip(record, *classes).all(|(label, count)| label < count);
        length > 0 && length.is_multiple_of(bytes) && start.chunks(bytes).all(is_labelled)
    };
    CLASSES.into_iter().find(fits).map(<[u8]>::len)
}

/// The images of these batches, which messages call `path`, with their finest labels.
pub(super) fn open(
    path: &Path,
    files: Vec<PathBuf>,
    settings: &Settings,
) -> Result<(ImageArray, Option<Labels>)> {
    let (mut labels, mut count) = (Labels::default(), 0);
    each(&files, |label, _| {
        count += 1;
        labels.push(&label.to_string()).map_err(Error::input)
    })?;
    let images = ImageArray::of_rows(
        path,
        [count, PIXELS],
        [0.0, 255.0],
        settings,
        move |visit| {
            each(&files, |_, bytes| {
                visit(&Vec::from_iter(bytes.iter().map(|&byte| byte.into())))
            })
        },
    )?;
    Ok((images, Some(labels)))
}

fn each(files: &[PathBuf], mut visit: impl FnMut(u8, &[u8]) -> Result<()>) -> Result<()> {
    for path in files {
        let unreadable = source::unreadable(path);
        let labels = label_bytes(path).ok_or("changed while it was read; start again");
        let labels = labels.in_file(path)?;
        let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
        let mut record = vec![0; labels + PIXELS];
        while !file.fill_buf().map_err(unreadable)?.is_empty() {
            file.read_exact(&mut record).map_err(unreadable)?;
            visit(record[labels - 1], &record[labels..])?;
        }
    }
    Ok(())
}
