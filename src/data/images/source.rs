//! One file or folder of images, opened but not yet decoded.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::array::ImageArray;
use super::folder::{self, Content};
use super::rows::Rows;
use super::tone::Tones;
use super::transform::Transform;
use super::{Outline, cifar, picture};
use crate::data::labels::Labels;
use crate::data::location::Location;
use crate::data::stored::Stored;
use crate::data::{Settings, split};
use crate::error::{Error, Result};
use crate::io::notes::{Faults, Notes};
use crate::io::{arrays, records};

const PROGRESS_EVERY: Duration = Duration::from_secs(3);
/// The most damaged pictures that one node names.
const NAMED: usize = 50;

pub(super) struct Source<'a> {
    pub settings: &'a Settings,
    pub path: PathBuf,
    /// The images that `data.limit` keeps; never empty.
    pub kept: Vec<usize>,
    pub labels: Option<Labels>,
    store: Store,
    transform: Transform,
    notes: Notes,
}

enum Store {
    Array(ImageArray),
    Pictures(Vec<PathBuf>),
}

/// What decoding some images showed.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Findings {
    pub sound: usize,
    pub damaged: Faults,
    pub tones: Tones,
}

impl<'a> Source<'a> {
    pub fn open(location: &Location, settings: &'a Settings, rank: usize) -> Result<Self> {
        let (path, mut notes) = (location.path(rank)?, Notes::default());
        let given = Stored::given_labels(settings, rank);
        let (store, labels) = match path
            .is_dir()
            .then(|| folder::list(&path, &mut notes))
            .transpose()?
        {
            None => open_file(&path, settings, rank, &mut notes)?,
            Some(Content::Idx(file)) => open_file(&file, settings, rank, &mut notes)?,
            Some(Content::Cifar(files)) => of_rows(&path, Rows::of_cifar(files)?, settings, rank)?,
            Some(Content::Pictures(mut files)) => {
                let labels = match given {
                    Some(given) => Some(given.labels(files.len())?),
                    None => {
                        folder::keep_training_pictures(&path, &mut files, &mut notes);
                        folder::labels(&path, &files)?
                    }
                };
                (Store::Pictures(files), labels)
            }
        };
        let (count, native_shape) = match &store {
            Store::Array(array) => {
                notes.facts.extend(
                    array
                        .guess
                        .map(|guess| format!("{}: {guess}", path.display())),
                );
                (array.count, array.shape)
            }
            Store::Pictures(files) => (files.len(), folder::shape(files)?),
        };
        Ok(Self {
            settings,
            kept: split::kept(count, settings.limit),
            labels,
            store,
            transform: Transform::new(settings, native_shape),
            path,
            notes,
        })
    }

    pub fn outline(&self) -> Outline {
        Outline {
            shape: self.transform.shape,
            pixel_range: match &self.store {
                Store::Array(array) => Some(array.range),
                Store::Pictures(_) => None,
            },
            classes: self.labels.as_ref().map(|labels| labels.classes.clone()),
            notes: self.notes.clone(),
        }
    }

    /// Shows `visit` the index and the pixels of each of the `wanted` images that is sound. They are
    /// in ascending order.
    pub fn each(
        &self,
        wanted: &[usize],
        shows_progress: bool,
        mut visit: impl FnMut(usize, &[u8]),
    ) -> Result<Findings> {
        let (mut findings, mut pixels, mut shown) =
            (Findings::default(), Vec::new(), Instant::now());
        let mut add = |path: &Path, index, image| {
            pixels.clear();
            let flat = findings.tones.flatten(image, self.settings);
            self.transform
                .append(flat, &mut pixels)
                .map_err(|problem| Error::in_file(path, problem))?;
            visit(index, &pixels);
            findings.sound += 1;
            if shows_progress && shown.elapsed() > PROGRESS_EVERY {
                tracing::info!("decoded {} of {} images", findings.sound, wanted.len());
                shown = Instant::now();
            }
            Ok(())
        };
        match &self.store {
            Store::Array(array) => {
                array.for_each(wanted, |index, image| add(&self.path, index, image))?
            }
            Store::Pictures(files) => {
                for (file, &index) in wanted.iter().map(|index| (&files[*index], index)) {
                    match picture::decode(file) {
                        Ok(image) => add(file, index, image)?,
                        Err(problem) => findings
                            .damaged
                            .add_up_to(NAMED, || format!("{}: {problem}", file.display())),
                    }
                }
            }
        }
        Ok(findings)
    }
}

fn open_file(
    path: &Path,
    settings: &Settings,
    rank: usize,
    notes: &mut Notes,
) -> Result<(Store, Option<Labels>)> {
    let is_array = arrays::format_of(path)?.is_some() && !records::is_binary(path)?;
    // A batch that starts with the label 0 and a dark pixel can pass for IDX, but not with its length.
    if cifar::label_bytes(path).is_some()
        && !(is_array && path.extension().is_none_or(|end| end != "bin"))
    {
        return of_rows(path, Rows::of_cifar(vec![path.to_owned()])?, settings, rank);
    }
    if picture::has_colour(path).is_some() {
        return Err(Error::in_file(
            path,
            "is one picture; give the folder that holds them all",
        ));
    }
    if !is_array {
        let rows = Rows::of_table(path, settings, notes).map_err(|error| match error.to_string().contains("holds no rows") {
            true => Error::in_file(path, "is no array and no table of pixels; for pictures, give the folder that holds them"),
            false => error,
        })?;
        return of_rows(path, rows, settings, rank);
    }
    let (images, labels) = Stored::find(path, settings, rank, notes)?;
    let array = ImageArray::open(images, settings.pixel_range)?;
    let labels = labels
        .map(|labels| labels.labels(array.count))
        .transpose()?;
    Ok((Store::Array(array), labels))
}

fn of_rows(
    path: &Path,
    (rows, own): (Rows, Option<Labels>),
    settings: &Settings,
    rank: usize,
) -> Result<(Store, Option<Labels>)> {
    let array = ImageArray::of_rows(path, rows, settings.pixel_range)?;
    let given = Stored::given_labels(settings, rank).map(|file| file.labels(array.count));
    Ok((Store::Array(array), given.transpose()?.or(own)))
}
