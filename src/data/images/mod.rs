//! Images from any source, as one shard of bytes on each node.

mod array;
mod cifar;
mod folder;
mod palette;
mod picture;
mod pixels;
mod problem;
mod source;
mod table;
mod tiff;
mod transform;

use std::collections::{BTreeMap, HashMap};
use std::iter::repeat_n;

use serde::{Deserialize, Serialize};

use super::settings::Damaged;
use super::{Settings, ShardSurvey, Survey, labels, split};
use crate::error::{Error, InFile, Result};
use crate::io::notes::Notes;
use crate::io::text::{counted, quoted_list};
use crate::network::Team;
use crate::random::{self, SliceRandom};
use source::{Findings, Source};

/// One node's images, as bytes in [count, channels, height, width] order.
pub(crate) struct Images {
    /// Channels, height and width.
    pub shape: [usize; 3],
    pub pixels: Vec<u8>,
    /// Each image's class, from 0, if the data has labels.
    pub labels: Option<Vec<u32>>,
    /// The number of images on all nodes together.
    pub total: usize,
}

/// What holds for one file, or for all the files of a data set.
#[derive(Serialize, Deserialize)]
struct Summary {
    shape: [usize; 3],
    /// Of an array.
    pixel_range: Option<[f64; 2]>,
    classes: Option<Vec<String>>,
    notes: Notes,
}

impl Summary {
    /// The data set has classes only if every file has labels.
    fn of_all(files: &[Self]) -> Result<Self> {
        let Self {
            shape, pixel_range, ..
        } = files[0];
        for (rank, other) in files.iter().enumerate() {
            if other.shape != shape {
                return Err(other_shape(
                    [0, rank].map(|it| (format!("rank {it}"), files[it].shape)),
                ));
            }
            if let Some((ours, theirs)) = pixel_range.zip(other.pixel_range).filter(|(a, b)| a != b)
            {
                return Err(Error::input(format!(
                    "rank 0 has pixels in {ours:?} but rank {rank} in {theirs:?}; store all in one \
                     range, and give it as data.pixel_range"
                )));
            }
        }
        let classes: Option<Vec<_>> = files.iter().map(|file| file.classes.as_ref()).collect();
        let classes = labels::union(classes.into_iter().flatten().flatten());
        Ok(Self {
            shape,
            pixel_range,
            classes: (classes.len() > 1).then_some(classes),
            notes: files.iter().map(|file| &file.notes).collect(),
        })
    }

    /// The class of every image in `source`.
    fn labels(&self, source: &Source) -> Option<Vec<u32>> {
        let names = self.classes.as_ref()?.iter().map(String::as_str);
        let numbers: HashMap<&str, u32> = names.zip(0..).collect();
        Some(source.labels.as_ref()?.numbered(|name| numbers[name]))
    }

    /// Refuses damaged pictures unless they are to be skipped, and tells what was read. Returns the
    /// number of sound images.
    fn report(
        &self,
        settings: &Settings,
        parts: Vec<Findings>,
        notes: &mut Notes,
    ) -> Result<usize> {
        let mut all = Findings::default();
        for part in parts {
            all.sound += part.sound;
            all.damaged.extend(part.damaged);
            all.pixels.merge(part.pixels);
        }
        let path = settings.name();
        let name = path.display().to_string();
        let count = counted(all.damaged.count(), "damaged picture");
        let lines = all.damaged.lines();
        match (all.damaged.count(), settings.damaged) {
            (0, _) => {}
            (_, Damaged::Skip) => notes.caution(&name, format!("skipped {count}:{lines}")),
            (_, Damaged::Refuse) => {
                let fix = "replace or remove each, or set data.damaged = \"skip\"";
                return Err(format!("has {count}; {fix}:{lines}")).in_file(&path);
            }
        }
        let [channels, height, width] = self.shape;
        let mut fact = format!(
            "{} of {channels}×{height}×{width}",
            counted(all.sound, "image")
        );
        if let Some([black, white]) = self.pixel_range {
            fact += &format!(", with {black} as black and {white} as white");
        }
        match &self.classes {
            Some(classes) => fact += &format!(", in the classes {}", quoted_list(classes)),
            None => fact += ", without labels",
        }
        notes.tell(&name, fact);
        notes.extend(self.notes.clone());
        let has_pictures = self.pixel_range.is_none();
        all.pixels.tell(&name, settings, has_pictures, notes);
        Ok(all.sound)
    }
}

/// This node's shard. No other image is decoded or kept.
pub(crate) fn load_images(
    settings: &Settings,
    seed: u64,
    team: &mut Team,
    notes: &mut Notes,
) -> Result<Images> {
    settings.require_lists_for(team.size())?;
    let source = Source::open(settings, team.rank())?;
    // Names of classes and of files, and the pixels' extremes, stay at home under a least count.
    let is_told = settings.min_count.is_none();
    let whole = Summary::of_all(&match settings.is_per_node() && is_told {
        true => team.gather(&source.summary())?,
        false => vec![source.summary()],
    })?;
    let labels = whole.labels(&source);
    let shards = source.shards(labels.as_deref(), seed, team.size())?;
    let shard = split::own(shards, team.rank());
    let mut pixels =
        transform::allocate(shard.len(), whole.shape.iter().product()).in_file(&source.path)?;
    let mut sound = Vec::new();
    let findings = source.each(&shard, team.speaks(), |image, read| {
        sound.push(image);
        pixels.extend_from_slice(read);
    })?;
    let total = match settings.min_count {
        None => whole.report(settings, team.gather(&findings)?, notes)?,
        Some(least) => {
            whole.report(settings, vec![findings], notes)?;
            require_count(sound.len(), least).in_file(&source.path)?;
            count_alike(whole.shape, sound.len(), team)?
        }
    };
    if sound.is_empty() {
        return Err("all of this node's pictures are damaged; remove them").in_file(&source.path);
    }
    Ok(Images {
        shape: whole.shape,
        pixels,
        labels: labels.map(|labels| sound.iter().map(|&image| labels[image]).collect()),
        total,
    })
}

fn require_count(images: usize, least: usize) -> Result<(), String> {
    let count = counted(images, "image");
    let problem = format!("a node has only {count}, and data.min_count is {least}; give it more");
    (images >= least).then_some(()).ok_or(problem)
}

/// The sum of the nodes' `count` of images, which must all have this `shape`.
fn count_alike(shape: [usize; 3], count: usize, team: &mut Team) -> Result<usize> {
    let all = team.gather(&(shape, count))?;
    match all.iter().position(|(other, _)| *other != all[0].0) {
        Some(rank) => Err(other_shape([0, rank].map(|it| (team.name(it), all[it].0)))),
        None => Ok(all.iter().map(|(_, count)| count).sum()),
    }
}

fn other_shape([(first, shape), (other, theirs)]: [(String, [usize; 3]); 2]) -> Error {
    Error::input(format!(
        "{first} has images of shape {shape:?} but {other} has {theirs:?}; set data.size and \
         data.channels"
    ))
}

/// The files of the first `ranks` ranks.
fn open_all(settings: &Settings, ranks: usize) -> Result<(Vec<Source<'_>>, Summary)> {
    let sources = (0..ranks).map(|rank| Source::open(settings, rank));
    let sources: Vec<Source> = sources.collect::<Result<_>>()?;
    let whole = Summary::of_all(&Vec::from_iter(sources.iter().map(Source::summary)))?;
    Ok((sources, whole))
}

/// Up to `count` images drawn uniformly from the whole data set, in random order.
pub(crate) fn sample_images(settings: &Settings, seed: u64, count: usize) -> Result<Images> {
    let (sources, whole) = open_all(settings, settings.paths_present())?;
    let mut drawn = Vec::new();
    for (file, source) in sources.iter().enumerate() {
        drawn.extend(source.kept.iter().map(|&image| (file, image)));
    }
    let unread = drawn.len().saturating_sub(count);
    drawn.shuffle(&mut random::stream(seed, "real sample", &[]));
    let places: BTreeMap<(usize, usize), usize> = drawn.into_iter().zip(0..count).collect();

    let length: usize = whole.shape.iter().product();
    let mut pixels = transform::allocate(places.len(), length)?;
    pixels.resize(places.len() * length, 0);
    let (mut labels, mut findings) = (vec![None; places.len()], Vec::new());
    for (file, source) in sources.iter().enumerate() {
        let in_file = places.range((file, 0)..(file + 1, 0));
        let wanted: Vec<usize> = in_file.map(|(&(_, image), _)| image).collect();
        let classes = whole.labels(source);
        findings.push(source.each(&wanted, true, |image, read| {
            let place = places[&(file, image)];
            pixels[place * length..][..length].copy_from_slice(read);
            labels[place] = Some(classes.as_ref().map_or(0, |classes| classes[image]));
        })?);
    }
    let total = unread + whole.report(settings, findings, &mut Notes::default())?;
    // Damaged pictures that were skipped leave gaps.
    let mut is_sound = labels
        .iter()
        .flat_map(|label| repeat_n(label.is_some(), length));
    pixels.retain(|_| is_sound.next() == Some(true));
    Ok(Images {
        shape: whole.shape,
        pixels,
        labels: whole
            .classes
            .map(|_| labels.into_iter().flatten().collect()),
        total,
    })
}

/// Channels, height and width after any crop and resize.
pub(crate) fn image_shape(settings: &Settings) -> Result<[usize; 3]> {
    Ok(Source::open(settings, 0)?.summary().shape)
}

/// The shards that a job of `nodes` nodes would get. It decodes every image, and keeps none.
pub(crate) fn survey_images(
    settings: &Settings,
    seed: u64,
    nodes: usize,
    notes: &mut Notes,
) -> Result<Survey> {
    settings.require_lists_for(nodes)?;
    let (sources, whole) = open_all(settings, settings.paths_for(nodes))?;
    let length: usize = whole.shape.iter().product();
    let classes = whole.classes.clone().unwrap_or_default();
    let (mut shards, mut findings) = (Vec::new(), Vec::new());
    for source in &sources {
        let (labels, mut sound) = (whole.labels(source), Vec::new());
        let own = source.shards(labels.as_deref(), seed, nodes)?;
        findings.push(source.each(&source.kept, true, |image, _| sound.push(image))?);
        for mut shard in own {
            shard.retain(|image| sound.binary_search(image).is_ok());
            require_count(shard.len(), settings.min_count.unwrap_or(0)).in_file(&source.path)?;
            let bytes = shard.len() * length;
            shards.push(ShardSurvey::new(
                &shard,
                bytes,
                classes.len(),
                labels.as_deref(),
            ));
        }
    }
    whole.report(settings, findings, notes)?;
    notes.disclosed =
        vec!["the images' count and shape, and each pixel's mean and mean square".into()];
    Ok(Survey {
        sample_shape: whole.shape.into(),
        classes,
        shards,
    })
}

#[cfg(test)]
mod tests;
