//! Makes an image of a TIFF page's samples.

use image::{DynamicImage, ImageBuffer};
use tiff::decoder::DecodingResult;

use super::colour::Model;
use super::samples::Samples;
use crate::data::images::pixels::{self, PixelStatistics};

pub(super) struct Form {
    pub width: u32,
    pub height: u32,
    pub bits: u8,
    pub model: Model,
    pub has_alpha: bool,
    pub is_premultiplied: bool,
}

impl Form {
    /// Of the image, with alpha.
    fn channels(&self) -> usize {
        let colours = if matches!(self.model, Model::Grey) {
            1
        } else {
            3
        };
        colours + usize::from(self.has_alpha)
    }

    pub fn values(&self) -> usize {
        (self.width as usize * self.height as usize).saturating_mul(self.channels())
    }

    /// Samples of a type that no image can hold become bytes here, by their `range`.
    pub fn image(
        &self,
        samples: Samples,
        is_planar: bool,
        range: Option<[f64; 2]>,
        statistics: &mut PixelStatistics,
    ) -> DynamicImage {
        use DecodingResult::{F32, U8, U16};
        let (channels, width, height) = (self.channels(), self.width, self.height);
        let is_plain = matches!(self.model, Model::Grey | Model::Rgb)
            && self.bits >= 8
            && !(is_planar || self.is_premultiplied);
        let white = samples.white();
        match samples.stored {
            U8(bytes) if is_plain => pixels::of_bytes(channels, width, height, bytes),
            U16(words) if is_plain => self.of_words(words),
            U8(_) => {
                let bytes = self.convert(&samples, |_, value| (value * 255.0 / white) as u8);
                pixels::of_bytes(channels, width, height, bytes)
            }
            U16(_) => self.of_words(self.convert(&samples, |_, value| value as u16)),
            F32(_) if channels >= 3 => {
                self.of_floats(self.convert(&samples, |_, value| value as f32))
            }
            _ => {
                let byte = statistics.scale(channels, white, range);
                pixels::of_bytes(channels, width, height, self.convert(&samples, byte))
            }
        }
    }

    /// What `keep` makes of each channel and its value, pixel by pixel.
    fn convert<T>(&self, samples: &Samples, mut keep: impl FnMut(usize, f64) -> T) -> Vec<T> {
        let (white, colours) = (
            samples.white(),
            self.channels() - usize::from(self.has_alpha),
        );
        let mut values = Vec::with_capacity(self.values());
        for row in 0..self.height as usize {
            for column in 0..self.width as usize {
                let stored = |channel| samples.at(row, column, channel);
                let alpha = self.has_alpha.then(|| stored(self.model.samples()));
                let factor = alpha.filter(|&alpha| self.is_premultiplied && alpha > 0.0);
                let sample = |channel| match factor {
                    Some(alpha) => stored(channel) * white / alpha,
                    None => stored(channel),
                };
                let colour = self.model.colour(sample, white);
                let pixel = colour.into_iter().take(colours).chain(alpha).enumerate();
                values.extend(pixel.map(|(channel, value)| keep(channel, value)));
            }
        }
        values
    }

    fn of_words(&self, words: Vec<u16>) -> DynamicImage {
        let Self { width, height, .. } = *self;
        let image = match self.channels() {
            1 => ImageBuffer::from_raw(width, height, words).map(DynamicImage::ImageLuma16),
            2 => ImageBuffer::from_raw(width, height, words).map(DynamicImage::ImageLumaA16),
            3 => ImageBuffer::from_raw(width, height, words).map(DynamicImage::ImageRgb16),
            _ => ImageBuffer::from_raw(width, height, words).map(DynamicImage::ImageRgba16),
        };
        image.unwrap_or_default()
    }

    fn of_floats(&self, floats: Vec<f32>) -> DynamicImage {
        let Self { width, height, .. } = *self;
        let image = match self.has_alpha {
            false => ImageBuffer::from_raw(width, height, floats).map(DynamicImage::ImageRgb32F),
            true => ImageBuffer::from_raw(width, height, floats).map(DynamicImage::ImageRgba32F),
        };
        image.unwrap_or_default()
    }
}
