//! One picture file, in any of the formats that its content may show.

use std::fs::File;
use std::io::{BufRead, BufReader, Cursor, Seek};
use std::path::Path;

use image::{DynamicImage, ImageDecoder, ImageError, ImageReader, ImageResult, Limits};

use crate::data::settings::MAX_SIDE;
use crate::io::decoders;

pub(super) const FORMATS: &str = "JPEG, PNG, BMP, WebP, TIFF, GIF, PGM or PPM";
const MAX_DECODED_BYTES: u64 = 1 << 30;
const JPEG_START: &[u8] = b"\xff\xd8";
const JPEG_END: &[u8] = b"\xff\xd9";

/// From the header alone; `None` for a file that is no picture.
pub(super) fn has_colour(file: &Path) -> Option<bool> {
    let header = || Ok::<_, ImageError>(decoder(BufReader::new(File::open(file)?))?.color_type());
    Some(decoders::guarded(header).ok()?.has_color())
}

/// The picture, turned upright if its camera says so, or what is wrong with it.
pub(super) fn decode(file: &Path) -> Result<DynamicImage, String> {
    let bytes = std::fs::read(file).map_err(|error| format!("cannot be read ({error})"))?;
    if bytes.is_empty() {
        return Err("is empty".into());
    }
    let image = upright(&bytes)?;
    if image.width() == 0 || image.height() == 0 {
        return Err("has no pixels".into());
    }
    match bytes.starts_with(JPEG_START) && !has_end(&bytes) && is_cut_off(&bytes) {
        true => Err("is cut off".into()),
        false => Ok(image),
    }
}

fn upright(bytes: &[u8]) -> Result<DynamicImage, String> {
    let decode = || {
        let mut decoder = decoder(Cursor::new(bytes))?;
        let orientation = decoder.orientation()?;
        let mut image = DynamicImage::from_decoder(decoder)?;
        image.apply_orientation(orientation);
        Ok(image)
    };
    let explain = |error| match error {
        ImageError::Limits(_) => {
            format!("it is past the limit of {MAX_SIDE} pixels a side or 1 GiB")
        }
        _ => error.to_string(),
    };
    decoders::guarded(|| decode().map_err(explain))
        .map_err(|cause| format!("cannot be decoded ({cause})"))
}

fn decoder<'a>(content: impl BufRead + Seek + 'a) -> ImageResult<impl ImageDecoder + 'a> {
    let mut limits = Limits::default();
    limits.max_image_width = Some(MAX_SIDE as u32);
    limits.max_image_height = Some(MAX_SIDE as u32);
    limits.max_alloc = Some(MAX_DECODED_BYTES);
    let mut reader = ImageReader::new(content).with_guessed_format()?;
    reader.limits(limits.clone());
    let decoder = reader.into_decoder()?;
    limits.reserve(decoder.total_bytes())?;
    Ok(decoder)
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
fn is_cut_off(jpeg: &[u8]) -> bool {
    // A broken transfer may leave zeros in the place of the rest.
    let zeros = jpeg.iter().rev().take_while(|&&byte| byte == 0).count();
    let written = &jpeg[..jpeg.len() - zeros];
    let [one, other] =
        [0x00, 0xa5].map(|filler| upright(&[written, &[filler; 64], JPEG_END].concat()));
    one.is_err() || one != other
}
