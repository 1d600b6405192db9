//! One page of a TIFF file. The `image` crate reads only the first, and few types of samples.

mod colour;
mod form;
mod pages;
mod samples;

use std::io::{Read, Seek, SeekFrom};

use image::metadata::Orientation;
use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::{CompressionMethod, ExtraSamples, Tag};

use super::palette::{self, Colours};
use super::pixels::{Decoded, PixelStatistics};
use super::problem::{self, MAX_DECODED_BYTES, Problem};
use colour::Model;
use form::Form;
pub(super) use pages::TiffFile;
use pages::View;
use samples::Samples;

pub(super) struct Page<R: Read + Seek> {
    decoder: Decoder<View<R>>,
    form: Form,
    is_jpeg: bool,
}

impl<R: Read + Seek> Page<R> {
    /// `offset` is one of the file's pages.
    pub fn open(file: TiffFile<R>, offset: u64) -> Result<Self, Problem> {
        let (view, has_palette) = file.view(offset)?;
        let mut decoder = Decoder::new(view)?;
        let compression = decoder.find_tag_unsigned(Tag::Compression)?;
        let is_jpeg = compression == Some(CompressionMethod::ModernJPEG.to_u16());
        let extras = decoder.find_tag_unsigned_vec(Tag::ExtraSamples)?;
        let extra = extras.and_then(|extras| ExtraSamples::from_u16(*extras.first()?));
        let names_alpha = extra.is_some_and(|extra| extra != ExtraSamples::Unspecified);
        let kind = decoder.colortype()?;
        let is_single = kind.num_samples() == 1 + u16::from(names_alpha);
        let model = match kind {
            _ if is_single && has_palette => {
                Model::of_map(&decoder.get_tag_u16_vec(Tag::ColorMap)?)
            }
            _ if is_single => Model::Grey,
            ColorType::RGB(_) | ColorType::RGBA(_) => Model::Rgb,
            ColorType::CMYK(_) | ColorType::CMYKA(_) => Model::Cmyk,
            ColorType::YCbCr(8) if is_jpeg => Model::YCbCr,
            _ => {
                let bands = kind.num_samples();
                let cause =
                    format!("its {bands} bands are not grey, RGB or CMYK; save it as one of those");
                return Err(Problem::undecodable(cause));
            }
        };
        let (width, height) = decoder.dimensions()?;
        let form = Form {
            width,
            height,
            bits: kind.bit_depth(),
            has_alpha: usize::from(kind.num_samples()) > model.samples(),
            is_premultiplied: extra == Some(ExtraSamples::AssociatedAlpha),
            model,
        };
        Ok(Self {
            decoder,
            form,
            is_jpeg,
        })
    }

    pub fn colours(&self) -> Colours {
        match &self.form.model {
            Model::Grey => Colours::Grey,
            Model::Palette(colours) if palette::are_grey(colours) => Colours::GreyPalette,
            _ => Colours::Any,
        }
    }

    /// `range` is `data.pixel_range`.
    pub fn decode(mut self, range: Option<[f64; 2]>) -> Result<Decoded, Problem> {
        if self.is_jpeg && self.is_cut_off()? {
            return Err(Problem::cut_off());
        }
        let has_colour = self.colours() == Colours::Any;
        let Self {
            mut decoder,
            form,
            is_jpeg,
        } = self;
        let turn = decoder.find_tag_unsigned(Tag::Orientation).ok().flatten();
        let layout = decoder.image_buffer_layout()?;
        let bytes = form.values().saturating_mul(form.bits.div_ceil(8).into());
        let (sides, copies) = ((form.width, form.height), 2 + usize::from(is_jpeg));
        problem::require_room(sides, bytes.max(layout.complete_len), copies)?;

        let (mut limits, mut stored) = (Limits::default(), DecodingResult::U8(Vec::new()));
        limits.decoding_buffer_size = MAX_DECODED_BYTES;
        limits.intermediate_buffer_size = MAX_DECODED_BYTES;
        decoder
            .with_limits(limits)
            .read_image_to_buffer(&mut stored)?;
        let count = form.model.samples() + usize::from(form.has_alpha);
        let samples = Samples::new(stored, &layout, form.bits, count);
        let mut statistics = PixelStatistics::default();
        let mut image = form.image(samples, layout.planes > 1, range, &mut statistics);
        image.apply_orientation(
            turn.and_then(Orientation::from_exif)
                .unwrap_or(Orientation::NoTransforms),
        );
        Ok(Decoded {
            image,
            has_colour,
            statistics,
        })
    }

    /// The JPEG decoder would make up what the file lacks.
    fn is_cut_off(&mut self) -> Result<bool, Problem> {
        let length = self.decoder.inner().seek(SeekFrom::End(0))?;
        let mut list = |strips, tiles| {
            let strips = self.decoder.get_tag_u64_vec(strips);
            strips.or_else(|_| self.decoder.get_tag_u64_vec(tiles))
        };
        let starts = list(Tag::StripOffsets, Tag::TileOffsets)?;
        let counts = list(Tag::StripByteCounts, Tag::TileByteCounts)?;
        let mut parts = starts.into_iter().zip(counts);
        Ok(parts.any(|(start, count)| start.saturating_add(count) > length))
    }
}
