//! Finds the images in a folder: pictures, an IDX file or CIFAR's batches.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::cifar;
use super::palette::Colours;
use super::picture::{FORMATS, Picture};
use super::problem::Problem;
use crate::data::labels::Labels;
use crate::error::{Error, InFile, Result};
use crate::io::arrays::{self, Format};
use crate::io::notes::Notes;
use crate::io::text::{counted, listed, quoted, quoted_list};
use crate::io::{CONFIG_HEADER, png};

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

fn ends_in(file: &Path, extensions: &[&str]) -> bool {
    let is_listed = |(_, extension)| extensions.contains(&extension);
    name(file).rsplit_once('.').is_some_and(is_listed)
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

fn is_a_runs_config(file: &Path) -> bool {
    let mut start = [0; CONFIG_HEADER.len()];
    file.ends_with("config.toml")
        && (File::open(file).and_then(|mut file| file.read_exact(&mut start))).is_ok()
        && start == CONFIG_HEADER.as_bytes()
}

/// Leaves out what dppsp has drawn, and the other files of its runs.
fn leave_out_output(files: &mut Vec<PathBuf>) {
    let runs = files.iter().filter(|file| is_a_runs_config(file));
    let runs = Vec::from_iter(runs.filter_map(|file| Some(file.parent()?.to_owned())));
    files.retain(|file| {
        let of_run = |run: &PathBuf| match ends_in(file, &EXTENSIONS) {
            true => file.parent() == Some(&run.join("samples")) && name(file).starts_with("round-"),
            false => file.starts_with(run) && is_a_runs_kind(file),
        };
        !(runs.iter().any(of_run) || ends_in(file, &["png"]) && png::is_marked(file))
    });
}

fn is_a_runs_kind(file: &Path) -> bool {
    let kinds = ["toml", "edges", "csv", "json", "html", "safetensors"];
    ends_in(file, &kinds) || file.iter().any(|part| part == "checkpoints")
}

pub(super) fn list(folder: &Path, notes: &mut Notes) -> Result<Content> {
    let is_picture =
        |file: &PathBuf| ends_in(file, &EXTENSIONS) || Picture::whole(file).colours().is_some();
    let mut files = files_in(folder)?;
    leave_out_output(&mut files);
    let (pictures, others): (Vec<_>, Vec<_>) = files.into_iter().partition(is_picture);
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

/// The pictures in the `files`, and how many each file has.
pub(super) fn pictures(
    root: &Path,
    files: &[PathBuf],
    notes: &mut Notes,
) -> (Vec<Picture>, Vec<usize>) {
    let (mut pictures, mut counts) = (Vec::new(), Vec::new());
    for file in files {
        // Opening every JPEG would take long.
        let own = match ends_in(file, &["tif", "tiff"]) || !ends_in(file, &EXTENSIONS) {
            true => Picture::all_in(file),
            false => vec![Picture::whole(file)],
        };
        counts.push(own.len());
        pictures.extend(own);
    }
    let stacks = counts.iter().filter(|&&count| count > 1).count();
    if stacks > 0 {
        let (pages, stacks) = (
            pictures.len() - files.len() + stacks,
            counted(stacks, "TIFF stack"),
        );
        notes.tell(
            root.display(),
            format!("each of the {pages} pages in {stacks} is an image"),
        );
    }
    (pictures, counts)
}

/// The first sound picture's size, and three channels if any of a spread of pictures has colour.
pub(super) fn shape(pictures: &[Picture]) -> Result<[usize; 3]> {
    let mut first_problem = None;
    for picture in pictures {
        match picture.decode(None) {
            Ok(first) => {
                let channels = if first.has_colour || has_colour(picture, pictures) {
                    3
                } else {
                    1
                };
                return Ok([
                    channels,
                    first.image.height() as usize,
                    first.image.width() as usize,
                ]);
            }
            Err(Problem::NoMemory(problem)) => {
                return Err(Error::input(picture.describe(&problem)));
            }
            Err(Problem::Damaged(problem)) => _ = first_problem.get_or_insert(problem),
        }
    }
    let problem = pictures[0].describe(&first_problem.unwrap_or_default());
    Err(Error::input(format!(
        "{problem}, and no other picture can be read; replace them"
    )))
}

fn has_colour(first: &Picture, pictures: &[Picture]) -> bool {
    let spread = pictures
        .iter()
        .step_by(pictures.len().div_ceil(HEADERS_READ));
    let seen = Vec::from_iter(spread.chain([first]).filter_map(Picture::colours));
    // A palette is grey whenever its picture happens to be, which tells little of the others.
    let any_other = || {
        pictures
            .iter()
            .any(|picture| picture.colours() == Some(Colours::Any))
    };
    seen.contains(&Colours::Any) || (seen.contains(&Colours::GreyPalette) && any_other())
}
