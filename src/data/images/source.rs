//! One file or folder of images, opened but not yet decoded.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::array::ImageArray;
use super::folder::{self, Content};
use super::pixels::PixelStatistics;
use super::transform::Transform;
use super::{Summary, cifar, picture, table};
use crate::data::array_file::ArrayFile;
use crate::data::labels::Labels;
use crate::data::{Settings, split};
use crate::error::{Error, InFile, Result};
use crate::io::arrays;
use crate::io::notes::{Faults, Notes};

const ADVICE: &str = "For Fashion-MNIST, `apt-get install dataset-fashion-mnist` fills \
    /usr/share/datasets/fashion-mnist on Debian and Ubuntu; elsewhere, run scripts/fetch-data.sh. \
    Name any images with `--set data.path=PATH`";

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
    pub pixels: PixelStatistics,
}

impl<'a> Source<'a> {
    pub fn open(settings: &'a Settings, rank: usize) -> Result<Self> {
        let (path, mut notes) = (settings.path_of(rank, ADVICE)?, Notes::default());
        let given = ArrayFile::given_labels(settings, rank);
        let content = match path.is_dir() {
            true => folder::list(&path, &mut notes)?,
            false => Content::File(path.clone()),
        };
        let of_array = |(array, labels)| (Store::Array(array), labels);
        let (store, own_labels) = match content {
            Content::File(file) => of_array(open_file(&file, settings, rank, &mut notes)?),
            Content::Cifar(files) => of_array(cifar::open(&path, files, settings)?),
            Content::Pictures(files) if given.is_some() => (Store::Pictures(files), None),
            Content::Pictures(mut files) => {
                folder::keep_training_pictures(&path, &mut files, &mut notes);
                let labels = folder::labels(&path, &files)?;
                (Store::Pictures(files), labels)
            }
        };
        let (count, native_shape) = match &store {
            Store::Array(array) => (array.count, array.shape),
            Store::Pictures(files) => (files.len(), folder::shape(files)?),
        };
        if matches!(&store, Store::Array(array) if array.guesses_planes) {
            let guess =
                "each row is read as a red, a green and a blue square in turn, as CIFAR has them";
            notes.tell(path.display(), guess);
        }
        let labels = given
            .map(|file| file.labels(count))
            .transpose()?
            .or(own_labels);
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

    /// The shards of the nodes that share this source. `labels` are the classes of all its images.
    pub fn shards(
        &self,
        labels: Option<&[u32]>,
        seed: u64,
        nodes: usize,
    ) -> Result<Vec<Vec<usize>>> {
        split::shards(self.settings, self.kept.clone(), labels, seed, nodes).in_file(&self.path)
    }

    pub fn summary(&self) -> Summary {
        Summary {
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
            let flat = findings.pixels.flatten(image, self.settings);
            self.transform.append(flat, &mut pixels).in_file(path)?;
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
                for &index in wanted {
                    let file = &files[index];
                    let describe = |problem| format!("{}: {problem}", file.display());
                    match picture::decode(file) {
                        Ok(image) => add(file, index, image)?,
                        Err(problem) => findings.damaged.add_up_to(NAMED, || describe(problem)),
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
) -> Result<(ImageArray, Option<Labels>)> {
    let is_array = arrays::format_of(path)?.is_some();
    // A batch that starts with the label 0 and a dark pixel can pass for IDX, but not with its length.
    if cifar::label_bytes(path).is_some()
        && !(is_array && path.extension().is_none_or(|end| end != "bin"))
    {
        return cifar::open(path, vec![path.to_owned()], settings);
    }
    if picture::has_colour(path).is_some() {
        return Err("is one picture; give the folder that holds them all").in_file(path);
    }
    if !is_array {
        let problem =
            "is no array and no table of pixels; for pictures, give the folder that holds them";
        let explain = |error: Error| match error.to_string().contains("holds no rows") {
            true => Error::in_file(path, problem),
            false => error,
        };
        return table::open(path, settings, notes).map_err(explain);
    }
    let (images, labels) = ArrayFile::find(path, settings, rank, notes)?;
    let array = ImageArray::open(images, settings)?;
    let own = labels.filter(|_| settings.labels_path.is_none());
    let labels = own.map(|file| file.labels(array.count)).transpose()?;
    Ok((array, labels))
}
