//! Brings the values of an image to opaque bytes: its range, and what lies behind transparency.

use std::borrow::Cow;

use image::{DynamicImage, ImageBuffer};
use serde::{Deserialize, Serialize};

use super::range::Levels;
use crate::data::Settings;
use crate::io::notes::Notes;
use crate::io::text::counted;
use crate::io::usage::Usage;

/// What the pixels of some images showed.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct PixelStatistics {
    transparent: usize,
    /// Of the pictures with more than 8 bits.
    pub deep: Levels,
}

/// An image as its file has it.
pub(super) struct Decoded {
    pub image: DynamicImage,
    /// A grey palette has none, though its image has three channels.
    pub has_colour: bool,
    /// Of the values that had to become bytes to fit into an image.
    pub statistics: PixelStatistics,
}

impl From<DynamicImage> for Decoded {
    fn from(image: DynamicImage) -> Self {
        Self {
            has_colour: image.color().has_color(),
            statistics: PixelStatistics::default(),
            image,
        }
    }
}

/// The cast saturates, which clips values outside the range.
pub(super) fn byte(value: f64, [black, white]: [f64; 2]) -> u8 {
    ((value - black) * (255.0 / (white - black)) + 0.5) as u8
}

/// An image of `bytes`, in which the last of 2 or 4 `channels` is alpha.
pub(super) fn of_bytes(channels: usize, width: u32, height: u32, bytes: Vec<u8>) -> DynamicImage {
    let image = match channels {
        1 => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageLuma8),
        2 => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageLumaA8),
        3 => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageRgb8),
        _ => ImageBuffer::from_raw(width, height, bytes).map(DynamicImage::ImageRgba8),
    };
    image.unwrap_or_default()
}

impl PixelStatistics {
    pub fn flatten(
        &mut self,
        decoded: Decoded,
        range: Option<[f64; 2]>,
        settings: &Settings,
    ) -> DynamicImage {
        self.merge(decoded.statistics);
        let image = self.rescale(decoded.image, range);
        let (colour, width, height) = (image.color(), image.width(), image.height());
        let pixels = match (colour.has_alpha(), colour.has_color()) {
            (false, _) => return image,
            _ if colour.bytes_per_pixel() == colour.channel_count() => Cow::from(image.as_bytes()),
            (true, true) => image.to_rgba8().into_raw().into(),
            (true, false) => image.to_luma_alpha8().into_raw().into(),
        };
        let channels = usize::from(colour.channel_count()) - 1;
        let pixels = pixels.chunks(channels + 1);
        if pixels.clone().all(|pixel| pixel[channels] == u8::MAX) {
            return image;
        }
        self.transparent += 1;
        let behind = of_bytes(3, 1, 1, settings.background.into());
        let behind = match channels {
            1 => behind.into_luma8().into_raw(),
            _ => behind.into_bytes(),
        };
        let blend = |pixel: &[u8], channel: usize| {
            let [front, alpha, back] =
                [pixel[channel], pixel[channels], behind[channel]].map(u32::from);
            ((front * alpha + back * (255 - alpha) + 127) / 255) as u8
        };
        let mut blended = Vec::with_capacity(pixels.len() * channels);
        for pixel in pixels {
            blended.extend((0..channels).map(|channel| blend(pixel, channel)));
        }
        of_bytes(channels, width, height, blended)
    }

    /// Only a picture of more than 8 bits has a `range` that its format does not tell.
    fn rescale(&mut self, image: DynamicImage, range: Option<[f64; 2]>) -> DynamicImage {
        fn bytes(
            samples: &[impl Into<f64> + Copy],
            channels: usize,
            mut byte: impl FnMut(usize, f64) -> u8,
        ) -> Vec<u8> {
            let values = samples.iter().enumerate();
            values
                .map(|(index, &value)| byte(index % channels, value.into()))
                .collect()
        }
        let channels = usize::from(image.color().channel_count());
        let bytes = match (image.as_flat_samples_u16(), image.as_flat_samples_f32()) {
            (Some(flat), _) => bytes(flat.samples, channels, self.scale(channels, 65535.0, range)),
            (_, Some(flat)) => bytes(flat.samples, channels, self.scale(channels, 1.0, range)),
            _ => return image,
        };
        match range {
            Some(_) => of_bytes(channels, image.width(), image.height(), bytes),
            // Resizing is more exact with all the bits.
            None => image,
        }
    }

    /// Makes a byte of a channel and its value, and notes the value. `white` is their type's,
    /// and the last of 2 or 4 `channels` is alpha.
    pub fn scale(
        &mut self,
        channels: usize,
        white: f64,
        range: Option<[f64; 2]>,
    ) -> impl FnMut(usize, f64) -> u8 {
        move |channel, value| {
            let is_alpha = channels.is_multiple_of(2) && channel == channels - 1;
            if !is_alpha {
                self.deep.add(value, white);
            }
            byte(value, range.filter(|_| !is_alpha).unwrap_or([0.0, white]))
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.transparent += other.transparent;
        self.deep.merge(&other.deep);
    }

    /// `name` is the data set's, and it `has_pictures` unless it is an array.
    pub fn tell(&self, name: &str, settings: &Settings, has_pictures: bool, notes: &mut Notes) {
        notes.usage.insert(Usage::Images);
        notes.uses_if(has_pictures, Usage::Pictures);
        notes.uses_if(!has_pictures || !self.deep.is_empty(), Usage::PixelRange);
        notes.uses_if(self.transparent > 0, Usage::Transparency);
        if self.transparent > 0 {
            let (count, colour) = (counted(self.transparent, "image"), settings.background);
            let fact = format!("data.background = {colour:?} shows through {count}");
            notes.tell(name, fact);
        }
    }
}
