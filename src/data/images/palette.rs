//! Tells grey palettes from coloured ones, since the decoders give red, green and blue for both.

use std::io::{BufRead, Seek};

use image::ImageFormat;
use image::codecs::bmp::BmpDecoder;

/// What a header allows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Colours {
    Grey,
    GreyPalette,
    Any,
}

pub(super) fn are_grey<'a>(colours: impl IntoIterator<Item = &'a [u8; 3]>) -> bool {
    let mut colours = colours.into_iter();
    colours.all(|[red, green, blue]| red == green && green == blue)
}

/// Whether the picture has a palette, and no colour in it that can show.
pub(super) fn is_grey(content: impl BufRead + Seek, format: ImageFormat) -> bool {
    let is_grey = match format {
        ImageFormat::Bmp => of_bmp(content),
        ImageFormat::Gif => of_gif(content),
        ImageFormat::Png => of_png(content),
        _ => None,
    };
    is_grey == Some(true)
}

fn of_bmp(content: impl BufRead + Seek) -> Option<bool> {
    Some(are_grey(BmpDecoder::new(content).ok()?.get_palette()?))
}

fn of_gif(content: impl BufRead) -> Option<bool> {
    let mut decoder = gif::Decoder::new(content).ok()?;
    // The first frame may have a palette of its own.
    let clear = decoder.next_frame_info().ok()??.transparent;
    let is_clear = |index| clear.map(usize::from) == Some(index);
    Some(shows_only_grey(decoder.palette().ok()?, is_clear))
}

fn of_png(content: impl BufRead + Seek) -> Option<bool> {
    let mut decoder = png::Decoder::new(content);
    // An RGB file may suggest a palette too.
    if decoder.read_header_info().ok()?.color_type != png::ColorType::Indexed {
        return None;
    }
    let reader = decoder.read_info().ok()?;
    let alphas = reader.info().trns.as_deref().unwrap_or_default();
    let is_clear = |index| alphas.get(index) == Some(&0);
    Some(shows_only_grey(reader.info().palette.as_ref()?, is_clear))
}

fn shows_only_grey(palette: &[u8], is_clear: impl Fn(usize) -> bool) -> bool {
    let colours = palette.as_chunks().0.iter().enumerate();
    are_grey(colours.filter_map(|(index, colour)| (!is_clear(index)).then_some(colour)))
}
