//! One file or folder of images, opened but not yet decoded.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::array::ImageArray;
use super::folder::{self, Content};
use super::picture::Picture;
use super::pixels::{Decoded, PixelStatistics};
use super::problem::Problem;
use super::range::Levels;
use super::transform::Transform;
use super::{Summary, cifar, table};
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
    /// Black and white in deep pictures, unless they are those of each one's type.
    range: Option<[f64; 2]>,
    store: Store,
    transform: Transform,
    notes: Notes,
}

enum Store {
    Array(ImageArray),
    /// With the number of them in each file.
    Pictures(Vec<Picture>, Vec<usize>),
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
            Content::Pictures(mut files) => {
                let mut labels = None;
                if given.is_none() {
                    folder::keep_training_pictures(&path, &mut files, &mut notes);
                    labels = folder::labels(&path, &files)?;
                }
                let (pictures, counts) = folder::pictures(&path, &files, &mut notes);
                let labels = labels.map(|labels| of_pages(labels, &counts)).transpose();
                (Store::Pictures(pictures, counts), labels.in_file(&path)?)
            }
        };
        let (count, native_shape) = match &store {
            Store::Array(array) => (array.count, array.shape),
            Store::Pictures(pictures, _) => (pictures.len(), folder::shape(pictures)?),
        };
        if matches!(&store, Store::Array(array) if array.guesses_planes) {
            let guess =
                "each row is read as a red, a green and a blue square in turn, as CIFAR has them";
            notes.tell(path.display(), guess);
        }
        let read = |file: ArrayFile| match (file.labels(count, settings), &store) {
            // Stacks may have a label for each file, in the place of one for each page.
            (Err(error), Store::Pictures(_, counts)) if counts.len() < count => {
                let labels = file.labels(counts.len(), settings).map_err(|_| error)?;
                of_pages(labels, counts).in_file(&path)
            }
            (labels, _) => labels,
        };
        let labels = given.map(read).transpose()?.or(own_labels);
        Ok(Self {
            settings,
            kept: split::kept(count, settings.limit),
            labels,
            range: settings.given_range(),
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

    /// Those of an array, or else of the pictures that have given these `findings`.
    pub fn levels<'b>(&'b self, findings: &'b Findings) -> &'b Levels {
        match &self.store {
            Store::Array(array) => &array.levels,
            Store::Pictures(..) => &findings.pixels.deep,
        }
    }

    /// Takes the range that all nodes have found, and says whether that changes any pixel.
    pub fn adopt(&mut self, found: Option<[f64; 2]>) -> bool {
        match (found, &mut self.store) {
            (None, _) => false,
            (Some(range), Store::Array(array)) => {
                std::mem::replace(&mut array.range, range) != range
            }
            (Some(range), Store::Pictures(..)) => self.range.replace(range) != Some(range),
        }
    }

    pub fn summary(&self) -> Summary {
        Summary {
            shape: self.transform.shape,
            is_array: matches!(self.store, Store::Array(_)),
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
        let mut add = |index, decoded: Decoded| -> Result<(), String> {
            pixels.clear();
            let has_colour = decoded.has_colour;
            let flat = findings.pixels.flatten(decoded, self.range, self.settings);
            self.transform.append(flat, has_colour, &mut pixels)?;
            visit(index, &pixels);
            findings.sound += 1;
            if shows_progress && shown.elapsed() > PROGRESS_EVERY {
                tracing::info!("decoded {} of {} images", findings.sound, wanted.len());
                shown = Instant::now();
            }
            Ok(())
        };
        match &self.store {
            Store::Array(array) => array.for_each(wanted, |index, image| {
                add(index, image.into()).in_file(&self.path)
            })?,
            Store::Pictures(pictures, _) => {
                for &index in wanted {
                    let picture = &pictures[index];
                    let refuse = |problem: String| Error::input(picture.describe(&problem));
                    match picture.decode(self.range) {
                        Ok(decoded) => add(index, decoded).map_err(refuse)?,
                        Err(Problem::NoMemory(problem)) => return Err(refuse(problem)),
                        Err(Problem::Damaged(problem)) => findings
                            .damaged
                            .add_up_to(NAMED, || picture.describe(&problem)),
                    }
                }
            }
        }
        Ok(findings)
    }
}

/// Repeats each file's label for its count of pages.
fn of_pages(labels: Labels, counts: &[usize]) -> Result<Labels, String> {
    let mut all = Labels::default();
    for (file, &count) in counts.iter().enumerate() {
        (0..count).try_for_each(|_| all.push(labels.name(file)))?;
    }
    Ok(all)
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
    if Picture::whole(path).colours().is_some() {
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
    let labels = own
        .map(|file| file.labels(array.count, settings))
        .transpose()?;
    Ok((array, labels))
}
