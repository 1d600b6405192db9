//! Images as numbers in an array or in rows, of any type, range and axis order.

use std::path::{Path, PathBuf};

use image::DynamicImage;
use npyz::TypeChar;

use super::range::Levels;
use super::{pixels, transform};
use crate::data::array_file::ArrayFile;
use crate::data::settings::MAX_SIDE;
use crate::data::{MAX_SAMPLES, Settings};
use crate::error::{InFile, Result};
use crate::io::arrays::Array;

pub(super) struct ImageArray {
    /// What messages call it.
    path: PathBuf,
    origin: Origin,
    pub count: usize,
    /// Channels, without any alpha, height and width.
    pub shape: [usize; 3],
    has_alpha: bool,
    /// The steps between channels, rows and columns among one image's values in file order.
    strides: [usize; 3],
    /// The values of black and white.
    pub range: [f64; 2],
    /// Empty if the range is given.
    pub levels: Levels,
    /// Whether flat rows had to be taken for three planes of colour.
    pub guesses_planes: bool,
}

/// Takes the values of each image in turn.
pub(super) type VisitRow<'a> = &'a mut dyn FnMut(&[f64]) -> Result<()>;

enum Origin {
    Rows(Box<dyn Fn(VisitRow) -> Result<()>>),
    /// An array in column-major order.
    Columns(ArrayFile),
}

impl ImageArray {
    pub fn open(file: ArrayFile, settings: &Settings) -> Result<Self> {
        let header = |array: Array| Ok((array.path.to_owned(), array.shape, array.column_major));
        let (path, axes, column_major) = file.open(header)?;
        let own = file.clone();
        let each_row =
            move |visit: VisitRow| own.open(|array| array.for_each_row(|_, row| visit(row)));
        let origin = match column_major {
            true => Origin::Columns(file.clone()),
            false => Origin::Rows(Box::new(each_row)),
        };
        Self::new(&path, &axes, origin, settings, || file.open(levels))
    }

    /// `shape` has the count of images and the length of each, and `extremes` the lowest and the
    /// highest pixel.
    pub fn of_rows(
        path: &Path,
        shape: [usize; 2],
        extremes: [f64; 2],
        settings: &Settings,
        each_row: impl Fn(VisitRow) -> Result<()> + 'static,
    ) -> Result<Self> {
        let origin = Origin::Rows(Box::new(each_row));
        Self::new(path, &shape, origin, settings, || Ok(filling(extremes)))
    }

    fn new(
        path: &Path,
        axes: &[usize],
        origin: Origin,
        settings: &Settings,
        levels: impl FnOnce() -> Result<Levels>,
    ) -> Result<Self> {
        let column_major = matches!(origin, Origin::Columns(_));
        let Some(([channels, height, width], strides)) = layout(axes, column_major) else {
            return Err(format!(
                "has the shape {axes:?}; images need [count, height, width], with 1 or 3 channels \
                 second or last, from 1 to {MAX_SAMPLES} images and up to {MAX_SIDE} pixels a side"
            ))
            .in_file(path);
        };
        let given = settings.given_range();
        let levels = given.map_or_else(levels, |_| Ok(Levels::default()))?;
        let range = levels.range().in_file(path)?.or(given);
        Ok(Self {
            path: path.to_owned(),
            origin,
            count: axes[0],
            shape: [channels.min(3), height, width],
            has_alpha: channels == 4,
            strides,
            range: range.unwrap_or([0.0, 1.0]),
            levels,
            guesses_planes: axes.len() == 2 && channels == 3,
        })
    }

    /// Calls `visit` with the `wanted` images, which are in ascending order, and their indices.
    pub fn for_each(
        &self,
        wanted: &[usize],
        mut visit: impl FnMut(usize, DynamicImage) -> Result<()>,
    ) -> Result<()> {
        match &self.origin {
            Origin::Rows(each_row) => {
                let (mut left, mut indices) = (wanted.iter().copied().peekable(), 0..);
                each_row(&mut |values| {
                    let here = indices.next();
                    let Some(index) = left.next_if(|&index| Some(index) == here) else {
                        return Ok(());
                    };
                    let bytes = values.iter().map(|&value| self.byte(value));
                    let bytes: Vec<u8> = bytes.collect::<Result<_>>()?;
                    visit(index, self.image(|offset| bytes[offset]))
                })
            }
            // The file holds the first value of every image, then the second, and so on.
            Origin::Columns(file) => file.open(|array| {
                let mut bytes =
                    transform::allocate(wanted.len(), array.shape[1..].iter().product())?;
                array.for_each_run(self.count, |values| {
                    let mut own = wanted.iter().map(|&index| self.byte(values[index]));
                    own.try_for_each(|byte| byte.map(|byte| bytes.push(byte)))
                })?;
                let image = |place| self.image(|offset| bytes[offset * wanted.len() + place]);
                (0..wanted.len()).try_for_each(|place| visit(wanted[place], image(place)))
            }),
        }
    }

    fn byte(&self, value: f64) -> Result<u8> {
        match value.is_finite() {
            true => Ok(pixels::byte(value, self.range)),
            false => Err(format!("holds the pixel {value}; replace it")).in_file(&self.path),
        }
    }

    fn image(&self, byte_at: impl Fn(usize) -> u8) -> DynamicImage {
        let [colours, height, width] = self.shape;
        let [channel_step, row_step, column_step] = self.strides;
        let channels = colours + usize::from(self.has_alpha);
        let mut bytes = Vec::with_capacity(channels * height * width);
        for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
            let pixel = y * row_step + x * column_step;
            bytes.extend((0..channels).map(|channel| byte_at(pixel + channel * channel_step)));
        }
        pixels::of_bytes(channels, width as u32, height as u32, bytes)
    }
}

/// The channels and the side of a square image with so many values.
pub(super) fn square(length: usize) -> Option<[usize; 2]> {
    let with = |channels: usize| {
        let side = (length / channels).isqrt();
        (side > 1 && channels * side * side == length).then_some([channels, side])
    };
    with(1).or(with(3))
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
            let [channels, side] = square(flat)?;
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

/// Bytes are taken to fill their range.
fn levels(array: Array) -> Result<Levels> {
    if (array.element.kind, array.element.bytes) == (TypeChar::Uint, 1) {
        return Ok(filling([0.0, 255.0]));
    }
    let mut levels = Levels::of_array();
    array.for_each_chunk(|values| {
        values.iter().for_each(|&value| levels.add(value, 1.0));
        Ok(())
    })?;
    Ok(levels)
}

fn filling(extremes: [f64; 2]) -> Levels {
    let mut levels = Levels::of_array();
    extremes
        .into_iter()
        .for_each(|value| levels.add(value, 1.0));
    levels
}
