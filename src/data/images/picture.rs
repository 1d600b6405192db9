//! One picture, in any of the formats that its content may show.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Seek};
use std::path::{Path, PathBuf};

use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader, Limits};

use super::palette::{self, Colours};
use super::pixels::Decoded;
use super::problem::{self, MAX_DECODED_BYTES, Problem};
use super::tiff::{Page, TiffFile};
use crate::data::settings::MAX_SIDE;
use crate::io::memory;

pub(super) const FORMATS: &str = "JPEG, PNG, BMP, WebP, TIFF, GIF, PGM or PPM";
const JPEG_START: &[u8] = b"\xff\xd8";
const JPEG_END: &[u8] = b"\xff\xd9";

/// A file, or a page of a TIFF stack.
pub(super) struct Picture {
    pub file: PathBuf,
    /// Its number, from 1, and its offset.
    page: Option<(usize, u64)>,
}

impl Picture {
    pub fn whole(file: &Path) -> Self {
        Self {
            file: file.into(),
            page: None,
        }
    }

    /// Each page if the `file` is a stack, or else the file.
    pub fn all_in(file: &Path) -> Vec<Self> {
        let tiff = File::open(file)
            .ok()
            .map(BufReader::new)
            .and_then(TiffFile::open);
        let pages = tiff.map_or(Vec::new(), |mut tiff| tiff.pages());
        if pages.len() < 2 {
            return vec![Self::whole(file)];
        }
        let of_page = |page| Self {
            file: file.into(),
            page: Some(page),
        };
        (1..).zip(pages).map(of_page).collect()
    }

    /// The picture's name, and this `problem` of it.
    pub fn describe(&self, problem: &str) -> String {
        match self.page {
            Some((number, _)) => format!("{}, page {number}: {problem}", self.file.display()),
            None => format!("{}: {problem}", self.file.display()),
        }
    }

    /// From the header alone; `None` for a file that is no picture.
    pub fn colours(&self) -> Option<Colours> {
        let header = || {
            let mut content = BufReader::new(File::open(&self.file)?);
            if let Some(mut tiff) = TiffFile::open(&mut content) {
                let offset = self
                    .page
                    .map_or_else(|| tiff.pages()[0], |(_, offset)| offset);
                return Ok(Page::open(tiff, offset)?.colours());
            }
            content.rewind()?;
            let (decoder, format) = decoder(&mut content)?;
            let has_colour = decoder.color_type().has_color();
            drop(decoder);
            content.rewind()?;
            Ok(match has_colour {
                false => Colours::Grey,
                true if palette::is_grey(content, format) => Colours::GreyPalette,
                true => Colours::Any,
            })
        };
        problem::guarded(header).ok()
    }

    /// The picture, turned upright if its camera says so. `range` is `data.pixel_range`.
    pub fn decode(&self, range: Option<[f64; 2]>) -> Result<Decoded, Problem> {
        let file = File::open(&self.file).map_err(Problem::unreadable)?;
        let length = file.metadata().map_err(Problem::unreadable)?.len() as usize;
        problem::guarded(|| match TiffFile::open(BufReader::new(file)) {
            Some(mut tiff) => {
                let offset = match self.page {
                    Some((_, offset)) => offset,
                    None => only_page(&tiff.pages())?,
                };
                Page::open(tiff, offset)?.decode(range)
            }
            None => decode_file(&self.file, length),
        })
    }
}

/// Listing opens no file that has another format's name, so it misses a stack among them.
fn only_page(pages: &[u64]) -> Result<u64, Problem> {
    match pages {
        [only] => Ok(*only),
        _ => Err(Problem::Damaged(
            "is a TIFF stack; end its name with .tif".into(),
        )),
    }
}

fn decode_file(file: &Path, length: usize) -> Result<Decoded, Problem> {
    // The JPEG decoder keeps a copy.
    memory::require(length.saturating_mul(2))
        .map_err(|lack| Problem::NoMemory(format!("{lack}; store it smaller")))?;
    let bytes = std::fs::read(file).map_err(Problem::unreadable)?;
    if bytes.is_empty() {
        return Err(Problem::Damaged("is empty".into()));
    }
    let (image, format) = upright(&bytes)?;
    if image.width() == 0 || image.height() == 0 {
        return Err(Problem::Damaged("has no pixels".into()));
    }
    if bytes.starts_with(JPEG_START) && !has_end(&bytes) && is_cut_off(&bytes)? {
        return Err(Problem::cut_off());
    }
    let mut decoded = Decoded::from(image);
    decoded.has_colour &= !palette::is_grey(Cursor::new(&bytes), format);
    Ok(decoded)
}

fn upright(bytes: &[u8]) -> Result<(DynamicImage, ImageFormat), Problem> {
    let (mut decoder, format) = decoder(Cursor::new(bytes))?;
    // Turning, scaling, blending and cropping each hold an image and one that is no larger. Two
    // decoders hold more: a progressive JPEG's coefficients, and WebP's four channels.
    let copies = 2 + usize::from(matches!(format, ImageFormat::Jpeg | ImageFormat::WebP));
    problem::require_room(decoder.dimensions(), decoder.total_bytes() as usize, copies)?;
    let orientation = decoder.orientation()?;
    let mut image = DynamicImage::from_decoder(decoder)?;
    image.apply_orientation(orientation);
    Ok((image, format))
}

fn decoder<'a>(
    content: impl BufRead + Seek + 'a,
) -> Result<(impl ImageDecoder + 'a, ImageFormat), Problem> {
    let mut limits = Limits::default();
    limits.max_image_width = Some(MAX_SIDE as u32);
    limits.max_image_height = Some(MAX_SIDE as u32);
    limits.max_alloc = Some(MAX_DECODED_BYTES as u64);
    let mut reader = ImageReader::new(content).with_guessed_format()?;
    let unknown = || Problem::undecodable(format!("it is no {FORMATS}"));
    let format = reader.format().ok_or_else(unknown)?;
    reader.limits(limits);
    Ok((reader.into_decoder()?, format))
}

/// Whether a JPEG has its end marker. The segments before the first scan are stepped over, since
/// a thumbnail in them has one of its own.
fn has_end(jpeg: &[u8]) -> bool {
    let mut rest = &jpeg[JPEG_START.len()..];
    while let [0xff, 0xc0..=0xcf | 0xdb..=0xfe, high, low, ..] = *rest {
        let length = usize::from(u16::from_be_bytes([high, low]));
        rest = rest.get(2 + length..).unwrap_or_default();
    }
    memchr::memmem::find(rest, JPEG_END).is_some()
}

/// The decoder makes up what a JPEG lacks. So pixels are missing if they depend on what follows.
fn is_cut_off(jpeg: &[u8]) -> Result<bool, Problem> {
    // A broken transfer may leave zeros in the place of the rest.
    let zeros = jpeg.iter().rev().take_while(|&&byte| byte == 0).count();
    let written = &jpeg[..jpeg.len() - zeros];
    let filled = |filler| match upright(&[written, &[filler; 64], JPEG_END].concat()) {
        Err(Problem::Damaged(_)) => Ok(None),
        other => other.map(Some),
    };
    let (one, other) = (filled(0x00)?, filled(0xa5)?);
    Ok(one.is_none() || one != other)
}
