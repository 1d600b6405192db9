//! Keeps a trained scorer for each data set, so that all runs on it are scored alike.

use std::env;
use std::path::{Path, PathBuf};

use super::{COLUMNS, References, Scorer, Scores};
use crate::data::{self, Images};
use crate::error::{Error, InFile, Result};
use crate::io::files::Staged;
use crate::io::tensor;
use crate::network::Team;

/// Part of the file's name. It changes whenever the scores' definition does.
const VERSION: u32 = 1;
/// The real images that a scorer is made from: as many as fit in these bytes, within these counts.
const REAL_BYTES: usize = 64 << 20;
const REAL_IMAGES: [usize; 2] = [1000, 20_000];

impl Scorer {
    /// The scorer of the file that the node of this `rank` reads, which goes by this `name`. Its
    /// pictures have this `shape`, and the `range` that the run has found.
    pub fn for_file(
        settings: &data::Settings,
        (rank, name): (usize, String),
        shape: [usize; 3],
        range: Option<[f64; 2]>,
    ) -> Result<Self> {
        let count =
            (REAL_BYTES / shape.iter().product::<usize>()).clamp(REAL_IMAGES[0], REAL_IMAGES[1]);
        let (images, path) = data::sample_images(settings, rank, range, count)?;
        if images.shape != shape {
            let problem = format!(
                "holds images of shape {:?}, but the run's have {shape:?}; give data.path the data \
                 that it was trained on",
                images.shape
            );
            return Err(Error::in_file(&path, problem));
        }
        let min_count = settings.min_count;
        let references = References::new(name, &images, min_count, min_count.is_none());
        let references = references.standing_for(images.total);
        let mut scorer = Self::cached(images, &folder()).in_file(&path)?;
        (scorer.references, scorer.is_one_nodes) = (references, settings.is_per_node());
        Ok(scorer)
    }

    /// The scorer of this node's file, of which `own` is its shard. Rank 0 makes that of a file which
    /// all share. All nodes call this together.
    pub fn for_run(settings: &data::Settings, own: &Images, team: &mut Team) -> Result<Self> {
        let (rank, is_shared) = (team.rank(), !settings.is_per_node());
        let make = || {
            Self::for_file(
                settings,
                (rank, team.name(rank)),
                own.shape,
                own.pixel_range,
            )
        };
        let made = (rank == 0 || !is_shared).then(make).transpose()?;
        let mut bytes = Vec::new();
        if is_shared {
            let tensors = made.as_ref().map_or(Vec::new(), Self::save);
            bytes = team.broadcast(&tensor::encode(&tensors)?, 0)?;
        }
        let received = || {
            let tensors = tensor::decode(&bytes, Path::new("the scorer"))?;
            let mut scorer = Self::load(&tensors, own.shape)?;
            // An elastic run may lose rank 0, and then this node speaks for the file.
            let references = References::new(team.name(rank), own, None, true);
            scorer.references = references.standing_for(own.total);
            Ok::<_, Error>(scorer)
        };
        let scorer = made.map_or_else(received, Ok)?;
        let floors = team.gather(&(own.count(), scorer.floor))?;
        if team.speaks() {
            let floors = COLUMNS.iter().zip(Scores::mean(&floors).cells());
            let floors = floors.filter(|(name, _)| is_shared || !name.starts_with("classes"));
            let floors = floors.filter_map(|(name, floor)| Some(format!("{name} {:.2}", floor?)));
            tracing::info!("real images score: {}", Vec::from_iter(floors).join(", "));
        }
        Ok(scorer)
    }

    pub(super) fn cached(images: Images, folder: &Path) -> Result<Self> {
        let shape @ [channels, height, width] = images.shape;
        let labels: &[u8] = bytemuck::cast_slice(images.labels.as_deref().unwrap_or_default());
        let (pixels, labels) = (crc32fast::hash(&images.pixels), crc32fast::hash(labels));
        let path = folder.join(format!(
            "judge-{VERSION}-{channels}x{height}x{width}-{pixels:08x}{labels:08x}.safetensors"
        ));
        // A damaged file is no loss: training gives the same scorer again.
        if let Ok(scorer) = tensor::read(&path).and_then(|tensors| Self::load(&tensors, shape)) {
            return Ok(scorer);
        }
        tracing::info!("training the networks that score samples, once for this data set");
        let scorer = Self::train(images)?;
        if let Err(error) =
            Staged::of(&path, tensor::encode(&scorer.save())?).and_then(Staged::place)
        {
            tracing::warn!("{error}, with DPPSP_CACHE; until then they are trained each time");
        }
        Ok(scorer)
    }
}

fn folder() -> PathBuf {
    let is_given = |path: &PathBuf| !path.as_os_str().is_empty();
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(is_given);
    let general = variable("XDG_CACHE_HOME").or_else(|| Some(env::home_dir()?.join(".cache")));
    variable("DPPSP_CACHE").unwrap_or_else(|| general.unwrap_or_default().join("dppsp"))
}
