//! Finds the images in a folder: pictures, an IDX file or CIFAR's batches.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::cifar;
use super::picture::{self, FORMATS};
use crate::data::labels::Labels;
use crate::error::{InFile, Result};
use crate::io::arrays::{self, Format};
use crate::io::notes::Notes;
use crate::io::text::{counted, listed, quoted, quoted_list};

/// A file with such a name is meant to be a picture, so it is an error if it is none.
const EXTENSIONS: [&str; 14] = [
    "jpg", "jpeg", "jpe", "jfif", "png", "pgm", "ppm", "pbm", "pnm", "bmp", "webp", "tif", "tiff",
    "gif",
];
/// What file managers leave behind.
const CLUTTER: [&str; 3] = ["__MACOSX", "Thumbs.db", "desktop.ini"];
/// Words in the names of folders that are not for training.
const HELD_OUT: [&str; 9] = [
    "test",
    "testing",
    "val",
    "valid",
    "validation",
    "dev",
    "eval",
    "pred",
    "holdout",
];
/// How many headers are read to tell whether a folder is in colour.
const HEADERS_READ: usize = 64;

pub(super) enum Content {
    File(PathBuf),
    /// These two are in the order of their names, and never empty.
    Cifar(Vec<PathBuf>),
    Pictures(Vec<PathBuf>),
}

fn name(file: &Path) -> String {
    let name = file.file_name().unwrap_or_default();
    name.to_string_lossy().to_lowercase()
}

/// The files anywhere under `folder`, but for hidden ones.
fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let is_hidden = |name: &OsStr| {
        name.as_encoded_bytes().starts_with(b".") || CLUTTER.iter().any(|clutter| name == *clutter)
    };
    let is_shown = |entry: &DirEntry| entry.depth() == 0 || !is_hidden(entry.file_name());
    let walk = WalkDir::new(folder).follow_links(true).sort_by_file_name();
    let mut files = Vec::new();
    for entry in walk.into_iter().filter_entry(is_shown) {
        match entry {
            Ok(entry) if entry.file_type().is_file() => files.push(entry.into_path()),
            Err(error) if error.loop_ancestor().is_none() => {
                return Err(format!("cannot be listed: {error}")).in_file(folder);
            }
            _ => {}
        }
    }
    Ok(files)
}

pub(super) fn list(folder: &Path, notes: &mut Notes) -> Result<Content> {
    let is_picture = |file: &PathBuf| {
        let is_named = |(_, extension)| EXTENSIONS.contains(&extension);
        name(file).rsplit_once('.').is_some_and(is_named) || picture::has_colour(file).is_some()
    };
    let (pictures, others): (Vec<_>, Vec<_>) = files_in(folder)?.into_iter().partition(is_picture);
    let is_idx = |file: &&PathBuf| {
        let is_named = name(file).contains("idx3") || name(file).contains("idx4");
        // Without pictures, a damaged one must be named as such.
        is_named && (pictures.is_empty() || arrays::format_of(file) == Ok(Some(Format::Idx)))
    };
    let idx_files: Vec<PathBuf> = others.iter().filter(is_idx).cloned().collect();
    if !idx_files.is_empty() {
        return training_file(idx_files).map(Content::File).in_file(folder);
    }
    let within = others.iter().flat_map(|file| file.strip_prefix(folder));
    let names = quoted_list(within.map(Path::to_string_lossy));
    if !pictures.is_empty() {
        if !others.is_empty() {
            let count = counted(others.len(), "file");
            let warning = format!("passed over {count} in no format of {FORMATS}: {names}");
            notes.caution(folder.display(), warning);
        }
        return Ok(Content::Pictures(pictures));
    }
    let only = if others.is_empty() { "" } else { ", only " };
    let mut batches = others;
    batches.retain(|file| !name(file).contains("test") && cifar::label_bytes(file).is_some());
    if batches.is_empty() {
        return Err(format!(
            "holds no {FORMATS} picture, no IDX file such as train-images-idx3-ubyte.gz and no \
             CIFAR batch{only}{names}; for an array or a CSV file, give the path of the file"
        ))
        .in_file(folder);
    }
    Ok(Content::Cifar(batches))
}

fn training_file(mut files: Vec<PathBuf>) -> Result<PathBuf, String> {
    if files.iter().any(|file| name(file).contains("train")) {
        files.retain(|file| name(file).contains("train"));
    }
    // A packed file and its unpacked copy are one data set.
    files.dedup_by(|packed, plain| packed.with_extension("") == *plain);
    match &files[..] {
        [only] => Ok(only.clone()),
        _ => Err(format!(
            "holds several data sets; set data.path to one of {}",
            listed(files.iter().map(|file| file.display()))
        )),
    }
}

fn folder_at<'a>(root: &Path, file: &'a Path, level: usize) -> Option<&'a OsStr> {
    file.strip_prefix(root).ok()?.parent()?.iter().nth(level)
}

/// How many levels of folders all the `files` share.
fn shared_levels(root: &Path, files: &[PathBuf]) -> usize {
    let (first, last) = (&files[0], &files[files.len() - 1]);
    let is_shared = |&level: &usize| {
        let folder = folder_at(root, first, level);
        folder.is_some() && folder == folder_at(root, last, level)
    };
    (0..).take_while(is_shared).count()
}

/// Where the first folders that differ are such as `train` and `test`, keeps the first one's.
pub(super) fn keep_training_pictures(root: &Path, files: &mut Vec<PathBuf>, notes: &mut Notes) {
    let level = shared_levels(root, files);
    let part =
        |file: &Path| folder_at(root, file, level).map(|name| name.to_string_lossy().into_owned());
    let has_word = |name: &str, known: &[&str]| {
        let name = name.to_lowercase();
        let mut words = name.split(|character: char| !character.is_alphabetic());
        words.any(|word| known.contains(&word))
    };
    let parts: BTreeSet<String> = files.iter().filter_map(|file| part(file)).collect();
    let is_training = |name: &&String| has_word(name, &["train", "training"]);
    let (training, others): (Vec<_>, Vec<_>) = parts.iter().partition(is_training);
    if let [training] = training[..]
        && !others.is_empty()
        && others.iter().all(|name| has_word(name, &HELD_OUT))
    {
        let all = files.len();
        files.retain(|file| part(file).as_ref() == Some(training));
        notes.facts.push(format!(
            "{}: only the pictures in {} are used, and not the other {}, in {}",
            root.display(),
            quoted(training),
            all - files.len(),
            quoted_list(others)
        ));
    }
}

/// A picture's class is its folder at the first level at which the pictures' folders differ.
pub(super) fn labels(root: &Path, files: &[PathBuf]) -> Result<Option<Labels>> {
    let level = shared_levels(root, files);
    let is_deeper = |file: &PathBuf| folder_at(root, file, level).is_some();
    let differs = files.iter().any(is_deeper);
    let Some(level) = level.checked_sub(usize::from(!differs)) else {
        return Ok(None);
    };
    let mut labels = Labels::default();
    for file in files {
        let class = folder_at(root, file, level).unwrap_or(".".as_ref());
        labels.push(&class.to_string_lossy()).in_file(root)?;
    }
    Ok(Some(labels))
}

/// The first sound picture's size, and three channels if any of a spread of pictures has colour.
pub(super) fn shape(files: &[PathBuf]) -> Result<[usize; 3]> {
    let first = picture::decode(&files[0]).or_else(|problem| {
        let sound = files.iter().find_map(|file| picture::decode(file).ok());
        sound.ok_or_else(|| format!("{problem}, and no other picture can be read; replace them"))
    });
    let first = first.in_file(&files[0])?;
    let mut spread = files.iter().step_by(files.len().div_ceil(HEADERS_READ));
    let colour =
        first.color().has_color() || spread.any(|file| picture::has_colour(file) == Some(true));
    let channels = if colour { 3 } else { 1 };
    Ok([channels, first.height() as usize, first.width() as usize])
}
