//! Keeps a trained scorer for each data set, so that all runs on it are scored alike.

use std::env;
use std::path::{Path, PathBuf};

use super::Scorer;
use crate::data::{self, Images};
use crate::error::Result;
use crate::io::files::Staged;
use crate::io::tensor;
use crate::network::Team;

/// Part of the file's name. It changes whenever the scores' definition does.
const VERSION: u32 = 1;
/// The real images that a scorer is made from: as many as fit in these bytes, within these counts.
const REAL_BYTES: usize = 64 << 20;
const REAL_IMAGES: [usize; 2] = [1000, 20_000];

impl Scorer {
    /// Rank 0 loads or trains the scorer for this data, and all ranks get it.
    pub fn for_data(settings: &data::Settings, shape: [usize; 3], team: &mut Team) -> Result<Self> {
        let mut bytes = Vec::new();
        if team.rank() == 0 {
            let count = (REAL_BYTES / shape.iter().product::<usize>())
                .clamp(REAL_IMAGES[0], REAL_IMAGES[1]);
            let images = data::sample_images(settings, 0, count)?;
            bytes = tensor::encode(&Self::cached(images, &folder())?.save())?;
        }
        let tensors = tensor::decode(&team.broadcast(&bytes, 0)?, Path::new("the scorer"))?;
        Self::load(&tensors, shape)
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
