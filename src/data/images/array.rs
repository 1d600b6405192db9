//! Images as numbers in an array or in rows, of any type, range and axis order.

use std::path::{Path, PathBuf};

use image::DynamicImage;
use npyz::TypeChar;

use super::rows::{self, Rows};
use super::{tone, transform};
use crate::data::MAX_SAMPLES;
use crate::data::settings::MAX_SIDE;
use crate::data::stored::Stored;
use crate::error::{Error, Result};
use crate::io::arrays::Array;

/// Resampled images overshoot their range a little.
const OVERSHOOT: f64 = 1.01;

pub(super) struct ImageArray {
    origin: Origin,
    pub count: usize,
    /// Channels, without any alpha, height and width.
    pub shape: [usize; 3],
    has_alpha: bool,
    /// The steps between channels, rows and columns among one image's values in file order.
    strides: [usize; 3],
    /// The values of black and white.
    pub range: [f64; 2],
    /// What was assumed of the order of the values.
    pub guess: Option<&'static str>,
}

enum Origin {
    Stored(Stored),
    Rows(PathBuf, Rows),
}

impl ImageArray {
    pub fn open(stored: Stored, range: Option<[f64; 2]>) -> Result<Self> {
        let (path, shape, column_major) =
            stored.open(|array| Ok((array.path.to_owned(), array.shape, array.column_major)))?;
        let mut images = Self::new(&path, &shape, column_major, Origin::Stored(stored))?;
        if let Origin::Stored(stored) = &images.origin {
            images.range = range.map_or_else(|| stored.open(range_of), Ok)?;
        }
        Ok(images)
    }

    pub fn of_rows(path: &Path, rows: Rows, range: Option<[f64; 2]>) -> Result<Self> {
        let (shape, extremes) = ([rows.count, rows.length], rows.extremes);
        let images = Self::new(path, &shape, false, Origin::Rows(path.to_owned(), rows))?;
        Ok(Self {
            range: range.map_or_else(|| usual_range(path, extremes), Ok)?,
            ..images
        })
    }

    fn new(path: &Path, axes: &[usize], column_major: bool, origin: Origin) -> Result<Self> {
        let ([channels, height, width], strides) = layout(axes, column_major).ok_or_else(|| {
            let problem = format!(
                "has the shape {axes:?}; images need [count, height, width], with 1 or 3 channels \
                 second or last, from 1 to {MAX_SAMPLES} images and up to {MAX_SIDE} pixels a side"
            );
            Error::in_file(path, problem)
        })?;
        let guess =
            "each row is read as a red, a green and a blue square in turn, as CIFAR has them";
        Ok(Self {
            origin,
            count: axes[0],
            shape: [channels.min(3), height, width],
            has_alpha: channels == 4,
            strides,
            range: [0.0, 255.0],
            guess: (axes.len() == 2 && channels == 3).then_some(guess),
        })
    }

    /// Calls `visit` with the `wanted` images, which are in ascending order, and their indices.
    pub fn for_each(
        &self,
        wanted: &[usize],
        mut visit: impl FnMut(usize, DynamicImage) -> Result<()>,
    ) -> Result<()> {
        let mut left = wanted.iter().peekable();
        let mut take_row = |path: &Path, index, values: &[f64]| match left.next_if_eq(&&index) {
            Some(_) => {
                let bytes = values.iter().map(|&value| self.byte(path, value));
                let bytes: Vec<u8> = bytes.collect::<Result<_>>()?;
                visit(index, self.image(|offset| bytes[offset]))
            }
            None => Ok(()),
        };
        let stored = match &self.origin {
            Origin::Rows(path, rows) => {
                return rows.each(|index, values| take_row(path, index, values));
            }
            Origin::Stored(stored) => stored,
        };
        let by_columns = stored.open(|array| {
            let path = array.path;
            if !array.column_major {
                return array
                    .for_each_row(|index, values| take_row(path, index, values))
                    .map(|()| None);
            }
            // Here the file holds the first value of every image, then the second, and so on.
            let mut bytes = transform::room_for(wanted.len(), array.shape[1..].iter().product())?;
            array.for_each_run(self.count, |values| {
                let mut own = wanted.iter().map(|&index| self.byte(path, values[index]));
                own.try_for_each(|byte| byte.map(|byte| bytes.push(byte)))
            })?;
            Ok(Some(bytes))
        })?;
        let Some(bytes) = by_columns else {
            return Ok(());
        };
        wanted.iter().enumerate().try_for_each(|(place, &index)| {
            visit(
                index,
                self.image(|offset| bytes[offset * wanted.len() + place]),
            )
        })
    }

    fn byte(&self, path: &Path, value: f64) -> Result<u8> {
        match value.is_finite() {
            true => Ok(tone::byte(value, self.range)),
            false => Err(Error::in_file(
                path,
                format_args!("holds the pixel {value}; replace it"),
            )),
        }
    }

    fn image(&self, byte_at: impl Fn(usize) -> u8) -> DynamicImage {
        let ([colours, height, width], [channel_step, row_step, column_step]) =
            (self.shape, self.strides);
        let channels = colours + usize::from(self.has_alpha);
        let mut bytes = Vec::with_capacity(channels * height * width);
        for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
            let pixel = y * row_step + x * column_step;
            bytes.extend((0..channels).map(|channel| byte_at(pixel + channel * channel_step)));
        }
        tone::of_bytes(channels, width as u32, height as u32, bytes)
    }
}

/// One image's shape and strides, both in the order channels, height, width.
fn layout(shape: &[usize], column_major: bool) -> Option<([usize; 3], [usize; 3])> {
    let (count, axes) = shape.split_first()?;
    let stride = |axis: usize| match column_major {
        true => axes[..axis].iter().product(),
        false => axes[axis + 1..].iter().product(),
    };
    let (shape, strides) = match *axes {
        [flat] => {
            let [channels, side] = rows::square(flat)?;
            ([channels, side, side], [side * side, side, 1])
        }
        [height, width] => ([1, height, width], [0, stride(0), stride(1)]),
        [channels @ (1 | 3), height, width] => ([channels, height, width], [0, 1, 2].map(stride)),
        [height, width, channels @ (1 | 3 | 4)] => {
            ([channels, height, width], [2, 0, 1].map(stride))
        }
        _ => return None,
    };
    let fits = shape.iter().all(|length| (1..=MAX_SIDE).contains(length));
    (fits && (1..=MAX_SAMPLES).contains(count)).then_some((shape, strides))
}

fn range_of(array: Array) -> Result<[f64; 2]> {
    if (array.element.kind, array.element.bytes) == (TypeChar::Uint, 1) {
        return Ok([0.0, 255.0]);
    }
    let path = array.path;
    let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
    array.for_each_chunk(|values| {
        low = values.iter().copied().fold(low, f64::min);
        high = values.iter().copied().fold(high, f64::max);
        Ok(())
    })?;
    usual_range(path, [low, high])
}

/// Which of [0, 255], [0, 1] and [−1, 1] pixels between these extremes fill.
fn usual_range(path: &Path, [low, high]: [f64; 2]) -> Result<[f64; 2]> {
    let is_unsigned = low >= (1.0 - OVERSHOOT) * high;
    match (is_unsigned, high) {
        (true, ..=OVERSHOOT) => Ok([0.0, 1.0]),
        (true, 64.0..=257.0) => Ok([0.0, 255.0]),
        (false, ..=OVERSHOOT) if (-OVERSHOOT..-0.6).contains(&low) => Ok([-1.0, 1.0]),
        _ => Err(Error::in_file(
            path,
            format_args!(
                "its pixels run from {low} to {high}, which fills none of [0, 1], [-1, 1] and \
                 [0, 255]; set data.pixel_range = [black, white]"
            ),
        )),
    }
}
