//! Brings every image to one shape: centre crop, resize and channel count.

use image::DynamicImage;
use image::imageops::FilterType;

use super::problem::no_memory;
use crate::data::Settings;
use crate::data::settings::Sides;
use crate::error::{Error, Result};
use crate::io::memory;

const MAX_SHARD_BYTES: usize = 1 << 37;

pub(super) struct Transform {
    /// Channels, height and width of the result.
    pub shape: [usize; 3],
    /// Each a height and a width.
    crop: Option<[u32; 2]>,
    size: Option<[u32; 2]>,
    channels_given: bool,
}

impl Transform {
    pub fn new(settings: &Settings, [channels, height, width]: [usize; 3]) -> Self {
        let [crop, size] =
            [settings.crop, settings.size].map(|sides| sides.map(Sides::height_and_width));
        let [height, width] = size.or(crop).unwrap_or([height, width]);
        let narrow = |sides: [usize; 2]| sides.map(|side| side as u32);
        Self {
            shape: [settings.channels.unwrap_or(channels), height, width],
            crop: crop.map(narrow),
            size: size.map(narrow),
            channels_given: settings.channels.is_some(),
        }
    }

    /// Adds the image to `pixels`, one channel after another.
    pub fn append(
        &self,
        image: DynamicImage,
        has_colour: bool,
        pixels: &mut Vec<u8>,
    ) -> Result<(), String> {
        let [channels, height, width] = self.shape;
        if channels == 1 && has_colour && !self.channels_given {
            return Err("is in colour among grey images; set data.channels to 1 or 3".into());
        }
        let image = self.fit(image)?;
        if (image.width() as usize, image.height() as usize) != (width, height) {
            return Err(format!(
                "is {}×{} but the first image is {width}×{height}; set data.size to bring all to one size",
                image.width(),
                image.height()
            ));
        }
        let (sides, length) = ((image.width(), image.height()), channels * height * width);
        memory::reserve(pixels, length).map_err(|lack| no_memory(sides, lack))?;
        if usize::from(image.color().bytes_per_pixel()) != channels {
            memory::require(length).map_err(|lack| no_memory(sides, lack))?;
        }
        let interleaved = match channels {
            1 => image.into_luma8().into_raw(),
            _ => image.into_rgb8().into_raw(),
        };
        for channel in 0..channels {
            pixels.extend(interleaved[channel..].iter().step_by(channels));
        }
        Ok(())
    }

    /// Resizing takes the largest central part of the crop that has the size's proportions, so
    /// nothing is stretched.
    fn fit(&self, image: DynamicImage) -> Result<DynamicImage, String> {
        let (width, height) = (image.width(), image.height());
        let Some([down, across]) = self.size.or(self.crop) else {
            return Ok(image);
        };
        let [rows, columns] = self.crop.unwrap_or([height, width]);
        if rows > height || columns > width {
            return Err(format!(
                "is {width}×{height}, too small for data.crop, which is {columns}×{rows}; lower that"
            ));
        }
        let (rows, columns) = (
            (columns * down / across).clamp(1, rows),
            (rows * across / down).clamp(1, columns),
        );
        let part = match [rows, columns] == [height, width] {
            true => image,
            false => image.crop_imm((width - columns) / 2, (height - rows) / 2, columns, rows),
        };
        if [rows, columns] == [down, across] {
            return Ok(part);
        }
        // Rows are resized first, into four floats a pixel.
        let row = 16 * columns + across * u32::from(part.color().bytes_per_pixel());
        memory::require(row as usize * down as usize)
            .map_err(|lack| no_memory((width, height), lack))?;
        Ok(part.resize_exact(across, down, FilterType::Triangle))
    }
}

/// An empty buffer with room for `count` images of `length` bytes.
pub(super) fn allocate(count: usize, length: usize) -> Result<Vec<u8>> {
    let bytes = count.saturating_mul(length);
    let mut pixels = Vec::new();
    let fits = bytes <= MAX_SHARD_BYTES && memory::require(bytes).is_ok();
    if fits && pixels.try_reserve_exact(bytes).is_ok() {
        return Ok(pixels);
    }
    Err(Error::input(format!(
        "{count} images of {length} bytes are more than this node's memory or the limit of 128 \
         GiB; lower data.size or data.limit, or use more nodes"
    )))
}
