//! Images from any source, as one shard of bytes on each node.

mod array;
mod cifar;
mod folder;
mod picture;
mod rows;
mod source;
mod tone;
mod transform;

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::location::Location;
use super::settings::Damaged;
use super::{Settings, ShardSurvey, Survey, labels, split};
use crate::error::{Error, Result};
use crate::io::notes::Notes;
use crate::io::text::{counted, listed, quoted};
use crate::network::Team;
use crate::random::{self, SliceRandom};
use source::{Findings, Source};

const ADVICE: &str = "For Fashion-MNIST, `apt-get install dataset-fashion-mnist` fills \
    /usr/share/datasets/fashion-mnist on Debian and Ubuntu; elsewhere, run scripts/fetch-data.sh. \
    Name any images with `--set data.path=PATH`";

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

/// What the nodes tell each other about the files that they read.
#[derive(Serialize, Deserialize)]
struct Outline {
    shape: [usize; 3],
    pixel_range: Option<[f64; 2]>,
    classes: Option<Vec<String>>,
    notes: Notes,
}

/// What holds for all the files together.
struct Whole {
    shape: [usize; 3],
    /// Empty unless every file has labels.
    classes: Vec<String>,
    /// Of an array.
    pixel_range: Option<[f64; 2]>,
    notes: Notes,
}

impl Whole {
    fn of(outlines: &[Outline]) -> Result<Self> {
        let first = &outlines[0];
        for (rank, other) in outlines.iter().enumerate() {
            if other.shape != first.shape {
                return Err(Error::input(format!(
                    "rank 0 has images of shape {:?} but rank {rank} has {:?}; set data.size and data.channels",
                    first.shape, other.shape
                )));
            }
            if let (Some(ours), Some(theirs)) = (first.pixel_range, other.pixel_range)
                && ours != theirs
            {
                return Err(Error::input(format!(
                    "rank 0 has pixels in {ours:?} but rank {rank} in {theirs:?}; store all in one \
                     range, and give it as data.pixel_range"
                )));
            }
        }
        let classes: Option<Vec<_>> = outlines
            .iter()
            .map(|outline| outline.classes.as_ref())
            .collect();
        let classes = labels::union(classes.into_iter().flatten().flatten());
        Ok(Self {
            shape: first.shape,
            classes: if classes.len() > 1 {
                classes
            } else {
                Vec::new()
            },
            pixel_range: first.pixel_range,
            notes: outlines.iter().map(|outline| &outline.notes).collect(),
        })
    }

    fn of_sources(sources: &[Source]) -> Result<Self> {
        Self::of(&sources.iter().map(Source::outline).collect::<Vec<_>>())
    }

    /// The class of every image in `source`.
    fn labels(&self, source: &Source) -> Option<Vec<u32>> {
        let labels = source
            .labels
            .as_ref()
            .filter(|_| !self.classes.is_empty())?;
        let numbers: HashMap<&str, u32> =
            self.classes.iter().map(String::as_str).zip(0..).collect();
        Some(labels.numbered(|name| numbers[name]))
    }

    /// Refuses damaged pictures unless they are to be skipped, and tells what was read. Returns the
    /// number of sound images, of which `unread` were not decoded.
    fn conclude(
        &self,
        settings: &Settings,
        parts: Vec<Findings>,
        unread: usize,
        notes: &mut Notes,
    ) -> Result<usize> {
        let mut all = Findings::default();
        for part in parts {
            all.sound += part.sound;
            all.damaged.extend(part.damaged);
            all.tones.merge(part.tones);
        }
        let name = settings
            .path
            .clone()
            .unwrap_or_default()
            .display()
            .to_string();
        let (count, lines) = (
            counted(all.damaged.count(), "damaged picture"),
            all.damaged.lines(),
        );
        match (all.damaged.count(), settings.damaged) {
            (0, _) => {}
            (_, Damaged::Skip) => notes
                .warnings
                .push(format!("{name}: skipped {count}:{lines}")),
            (_, Damaged::Refuse) => {
                let fix = "replace or remove each, or set data.damaged = \"skip\"";
                return Err(Error::input(format!("{name}: has {count}; {fix}:{lines}")));
            }
        }
        let ([channels, height, width], total) = (self.shape, all.sound + unread);
        let classes = match self.classes.len() {
            0 => "without labels".to_owned(),
            _ => format!(
                "in the classes {}",
                listed(self.classes.iter().map(|class| quoted(class)))
            ),
        };
        let range = (self.pixel_range).map_or(String::new(), |[black, white]| {
            format!(", with {black} as black and {white} as white")
        });
        notes.facts.push(format!(
            "{name}: {} of {channels}×{height}×{width}{range}, {classes}",
            counted(total, "image")
        ));
        notes.extend(self.notes.clone());
        all.tones
            .tell(&name, settings, self.pixel_range.is_none(), notes);
        Ok(total)
    }
}

/// This node's shard. No other image is decoded or kept.
pub(crate) fn load_images(
    settings: &Settings,
    seed: u64,
    team: &mut Team,
    notes: &mut Notes,
) -> Result<Images> {
    let location = Location::of(settings, ADVICE)?;
    let source = Source::open(&location, settings, team.rank())?;
    let (outlines, place, sharers) = match location.is_per_node() {
        true => (team.gather(&source.outline())?, 0, 1),
        false => (vec![source.outline()], team.rank(), team.size()),
    };
    let whole = Whole::of(&outlines)?;
    let labels = whole.labels(&source);
    let shard = deal(&location, &source, labels.as_deref(), seed, sharers)?.swap_remove(place);
    let (mut pixels, mut sound) = (
        transform::room_for(shard.len(), whole.shape.iter().product())?,
        Vec::new(),
    );
    let findings = source.each(&shard, team.rank() == 0, |image, read| {
        sound.push(image);
        pixels.extend_from_slice(read);
    })?;
    let total = whole.conclude(settings, team.gather(&findings)?, 0, notes)?;
    if sound.is_empty() {
        return Err(Error::in_file(
            &source.path,
            "all of this node's pictures are damaged; remove them",
        ));
    }
    Ok(Images {
        shape: whole.shape,
        pixels,
        labels: labels.map(|labels| sound.iter().map(|&image| labels[image]).collect()),
        total,
    })
}

/// The shards of the nodes that share `source`.
fn deal(
    location: &Location,
    source: &Source,
    labels: Option<&[u32]>,
    seed: u64,
    sharers: usize,
) -> Result<Vec<Vec<usize>>> {
    match location.is_per_node() {
        true => Ok(vec![source.kept.clone()]),
        false => split::shards(source.settings, source.kept.clone(), labels, seed, sharers)
            .map_err(|problem| Error::in_file(&source.path, problem)),
    }
}

fn open_all<'a>(
    location: &Location,
    settings: &'a Settings,
    count: usize,
) -> Result<Vec<Source<'a>>> {
    (0..count)
        .map(|rank| Source::open(location, settings, rank))
        .collect()
}

/// Up to `count` images drawn uniformly from the whole data set, in random order.
pub(crate) fn sample_images(settings: &Settings, seed: u64, count: usize) -> Result<Images> {
    let location = Location::of(settings, ADVICE)?;
    let sources = open_all(&location, settings, location.paths_present())?;
    let whole = Whole::of_sources(&sources)?;
    let mut drawn = Vec::new();
    for (file, source) in sources.iter().enumerate() {
        drawn.extend(source.kept.iter().map(|&image| (file, image)));
    }
    let total = drawn.len();
    drawn.shuffle(&mut random::stream(seed, "real sample", &[]));
    let places: BTreeMap<(usize, usize), usize> = drawn.into_iter().zip(0..count).collect();

    let length: usize = whole.shape.iter().product();
    let mut pixels = transform::room_for(places.len(), length)?;
    pixels.resize(places.len() * length, 0);
    let (mut labels, mut findings) = (vec![None; places.len()], Vec::new());
    for (file, source) in sources.iter().enumerate() {
        let wanted: Vec<usize> = places
            .range((file, 0)..(file + 1, 0))
            .map(|(&(_, image), _)| image)
            .collect();
        let classes = whole.labels(source);
        findings.push(source.each(&wanted, true, |image, read| {
            let place = places[&(file, image)];
            pixels[place * length..][..length].copy_from_slice(read);
            labels[place] = Some(classes.as_ref().map_or(0, |classes| classes[image]));
        })?);
    }
    let total = whole.conclude(
        settings,
        findings,
        total - places.len(),
        &mut Notes::default(),
    )?;
    // Those that were skipped leave gaps.
    let mut is_sound = labels
        .iter()
        .flat_map(|label| std::iter::repeat_n(label.is_some(), length));
    pixels.retain(|_| is_sound.next() == Some(true));
    Ok(Images {
        shape: whole.shape,
        pixels,
        labels: (!whole.classes.is_empty()).then(|| labels.into_iter().flatten().collect()),
        total,
    })
}

/// Channels, height and width after any crop and resize.
pub(crate) fn image_shape(settings: &Settings) -> Result<[usize; 3]> {
    let location = Location::of(settings, ADVICE)?;
    Ok(Source::open(&location, settings, 0)?.outline().shape)
}

/// The shards that a job of `nodes` nodes would get. It decodes every image, and keeps none.
pub(crate) fn survey_images(
    settings: &Settings,
    seed: u64,
    nodes: usize,
    notes: &mut Notes,
) -> Result<Survey> {
    let location = Location::of(settings, ADVICE)?;
    let sources = open_all(&location, settings, location.paths_for(nodes))?;
    let whole = Whole::of_sources(&sources)?;
    let length: usize = whole.shape.iter().product();
    let (mut shards, mut findings) = (Vec::new(), Vec::new());
    for source in &sources {
        let (labels, mut sound) = (whole.labels(source), Vec::new());
        let dealt = deal(&location, source, labels.as_deref(), seed, nodes)?;
        findings.push(source.each(&source.kept, true, |image, _| sound.push(image))?);
        for mut shard in dealt {
            shard.retain(|image| sound.binary_search(image).is_ok());
            let labels = labels
                .iter()
                .flat_map(|labels| shard.iter().map(|&image| labels[image]));
            shards.push(ShardSurvey::new(
                shard.len(),
                shard.len() * length,
                whole.classes.len(),
                labels,
            ));
        }
    }
    whole.conclude(settings, findings, 0, notes)?;
    Ok(Survey {
        sample_shape: whole.shape.into(),
        classes: whole.classes,
        shards,
    })
}

#[cfg(test)]
mod tests;
