//! Images from any source, as one shard of bytes on each node.

mod array;
mod cifar;
mod folder;
mod palette;
mod picture;
mod pixels;
mod problem;
mod range;
mod source;
mod table;
mod tiff;
mod transform;

use std::collections::BTreeMap;
use std::iter::{repeat_n, zip};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::settings::Damaged;
use super::{Settings, ShardSurvey, Survey, labels, split};
use crate::error::{Error, InFile, Result};
use crate::io::notes::Notes;
use crate::io::text::{counted, quoted_list};
use crate::network::Team;
use crate::random::{self, SliceRandom};
use range::Levels;
use source::{Findings, Source};

/// One node's images, as bytes in [count, channels, height, width] order.
pub(crate) struct Images {
    /// Channels, height and width.
    pub shape: [usize; 3],
    pub pixels: Vec<u8>,
    /// Each image's place in `classes`, if its file has labels.
    pub labels: Option<Vec<u32>>,
    /// Those of that file.
    pub classes: Vec<String>,
    /// The number of images on all nodes together.
    pub total: usize,
    /// Black and white, if they were found from the data.
    pub pixel_range: Option<[f64; 2]>,
}

impl Images {
    pub fn count(&self) -> usize {
        self.pixels.len() / self.shape.iter().product::<usize>()
    }

    pub fn image(&self, index: usize) -> &[u8] {
        let size: usize = self.shape.iter().product();
        &self.pixels[index * size..][..size]
    }

    /// The classes that these images have, each with its count.
    pub fn class_counts(&self) -> Vec<(String, usize)> {
        let mut counts = vec![0; self.classes.len()];
        (self.labels.iter().flatten()).for_each(|&label| counts[label as usize] += 1);
        let all = zip(self.classes.iter().cloned(), counts);
        all.filter(|&(_, count)| count > 0).collect()
    }
}

/// What holds for one file, or for all the files of a data set.
#[derive(Serialize, Deserialize)]
struct Summary {
    shape: [usize; 3],
    is_array: bool,
    classes: Option<Vec<String>>,
    notes: Notes,
}

impl Summary {
    /// The data set has classes only if every file has labels.
    fn of_all(files: &[Self]) -> Result<Self> {
        let shape = files[0].shape;
        for (rank, other) in files.iter().enumerate() {
            if other.shape != shape {
                return Err(other_shape(
                    [0, rank].map(|it| (format!("rank {it}"), files[it].shape)),
                ));
            }
        }
        let classes: Option<Vec<_>> = files.iter().map(|file| file.classes.as_ref()).collect();
        let classes = labels::union(classes.into_iter().flatten().flatten());
        Ok(Self {
            shape,
            is_array: files.iter().all(|file| file.is_array),
            classes: (classes.len() > 1).then_some(classes),
            notes: files.iter().map(|file| &file.notes).collect(),
        })
    }

    /// The class of every image in `source`.
    fn labels(&self, source: &Source) -> Option<Vec<u32>> {
        let numbers = labels::numbers(self.classes.as_ref()?);
        Some(source.labels.as_ref()?.numbered(|name| numbers[name]))
    }

    /// Refuses damaged pictures unless they are to be skipped, and tells what was read. Returns the
    /// number of sound images.
    fn report(
        &self,
        settings: &Settings,
        parts: Vec<Findings>,
        found: Option<[f64; 2]>,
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
        let has_range = self.is_array || !all.pixels.deep.is_empty();
        if let Some([black, white]) = found.or(settings.given_range()).filter(|_| has_range) {
            fact += &format!(", with {black} as black and {white} as white");
        }
        match &self.classes {
            Some(classes) => fact += &format!(", in the classes {}", quoted_list(classes)),
            None => fact += ", without labels",
        }
        notes.tell(&name, fact);
        notes.extend(self.notes.clone());
        all.pixels.tell(&name, settings, !self.is_array, notes);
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
    let mut source = Source::open(settings, team.rank())?;
    // Names of classes and of files, and the pixels' extremes, stay at home under a least count.
    let is_told = settings.min_count.is_none();
    let whole = Summary::of_all(&match settings.is_per_node() && is_told {
        true => team.gather(&source.summary())?,
        false => vec![source.summary()],
    })?;
    let shards = source.shards(whole.labels(&source).as_deref(), seed, team.size())?;
    let shard = split::own(shards, team.rank());
    let mut pixels =
        transform::allocate(shard.len(), whole.shape.iter().product()).in_file(&source.path)?;
    let mut sound = Vec::new();
    let speaks = team.speaks();
    let mut read = |source: &Source| {
        sound.clear();
        pixels.clear();
        source.each(&shard, speaks, |image, read| {
            sound.push(image);
            pixels.extend_from_slice(read);
        })
    };
    let mut findings = read(&source)?;
    let own = source.levels(&findings);
    let levels = team.gather(&if is_told { own.clone() } else { own.blurred() })?;
    let found = find_range(settings, levels, |rank| team.name(rank), notes)?;
    if source.adopt(found) {
        findings = read(&source)?;
    }
    let total = match settings.min_count {
        None => whole.report(settings, team.gather(&findings)?, found, notes)?,
        Some(least) => {
            whole.report(settings, vec![findings], found, notes)?;
            require_count(sound.len(), least).in_file(&source.path)?;
            count_alike(whole.shape, sound.len(), team)?
        }
    };
    if sound.is_empty() {
        return Err("all of this node's pictures are damaged; remove them").in_file(&source.path);
    }
    Ok(images_of(&source, pixels, &sound, total, found))
}

/// The `pixels` are those of the images with these `indices`.
fn images_of(
    source: &Source,
    pixels: Vec<u8>,
    indices: &[usize],
    total: usize,
    pixel_range: Option<[f64; 2]>,
) -> Images {
    let classes = labels::union(source.labels.iter().flat_map(|labels| &labels.classes));
    let numbers = labels::numbers(&classes);
    let labels = source.labels.as_ref().map(|labels| {
        let number = |&image: &usize| numbers[labels.name(image)];
        indices.iter().map(number).collect()
    });
    Images {
        shape: source.summary().shape,
        pixels,
        labels,
        classes: classes.clone(),
        total,
        pixel_range,
    }
}

/// Black and white from the `levels` of each rank's part of the data, unless they are set.
fn find_range(
    settings: &Settings,
    levels: Vec<Levels>,
    name: impl Fn(usize) -> String,
    notes: &mut Notes,
) -> Result<Option<[f64; 2]>> {
    let mut all = Levels::default();
    levels.iter().for_each(|own| all.merge(own));
    // An array has levels only if no range is given, and no type that would tell one.
    if settings.pixel_range.is_some() && !all.is_array {
        return Ok(None);
    }
    let found = match settings.is_per_node() {
        true => Levels::common_range(&Vec::from_iter((0..).map(name).zip(levels))),
        false => all.range(),
    };
    let found = found.in_file(&settings.name())?;
    if let Some((range, strays @ 1..)) = found.map(|range| (range, all.outside(range))) {
        let warning = format!(
            "clipped {} far outside {range:?}, where all others lie; if that is wrong, set \
             data.pixel_range = [black, white]",
            counted(strays as usize, "value")
        );
        notes.caution(settings.name().display(), warning);
    }
    Ok(found)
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

/// Up to `count` images of the file that `rank` reads, in random order, and that file's path. A run
/// has `found` their range.
pub(crate) fn sample_images(
    settings: &Settings,
    rank: usize,
    found: Option<[f64; 2]>,
    count: usize,
) -> Result<(Images, PathBuf)> {
    let mut source = Source::open(settings, rank)?;
    source.adopt(found);
    let (whole, mut drawn) = (source.summary(), source.kept.clone());
    let unread = drawn.len().saturating_sub(count);
    drawn.shuffle(&mut random::stream(0, "real sample", &[]));
    let places: BTreeMap<usize, usize> = drawn.into_iter().zip(0..count).collect();

    let length: usize = whole.shape.iter().product();
    let mut pixels = transform::allocate(places.len(), length)?;
    pixels.resize(places.len() * length, 0);
    let (wanted, mut indices) = (
        Vec::from_iter(places.keys().copied()),
        vec![None; places.len()],
    );
    let findings = source.each(&wanted, true, |image, read| {
        pixels[places[&image] * length..][..length].copy_from_slice(read);
        indices[places[&image]] = Some(image);
    })?;
    let total = unread + whole.report(settings, vec![findings], found, &mut Notes::default())?;
    // Damaged pictures that were skipped leave gaps.
    let mut is_sound = (indices.iter()).flat_map(|index| repeat_n(index.is_some(), length));
    pixels.retain(|_| is_sound.next() == Some(true));
    let indices = Vec::from_iter(indices.into_iter().flatten());
    Ok((
        images_of(&source, pixels, &indices, total, found),
        source.path,
    ))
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
    let levels = zip(&sources, &findings).map(|(source, own)| source.levels(own).clone());
    let found = find_range(
        settings,
        levels.collect(),
        |rank| format!("rank {rank}"),
        notes,
    )?;
    whole.report(settings, findings, found, notes)?;
    notes.disclosed = vec![
        "the images' count and shape, and the powers of two around deep pixels".into(),
        "each generated sample's distance to the nearest mean of a group of images".into(),
    ];
    Ok(Survey {
        sample_shape: whole.shape.into(),
        classes,
        shards,
    })
}

#[cfg(test)]
mod tests;
