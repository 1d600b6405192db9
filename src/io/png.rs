//! The PNG files that dppsp writes.

use std::io::Cursor;

use image::{DynamicImage, ImageFormat};

use crate::error::{Error, Result};

pub(crate) fn encode(picture: &DynamicImage) -> Result<Vec<u8>> {
    let mut bytes = Cursor::new(Vec::new());
    let written = picture.write_to(&mut bytes, ImageFormat::Png);
    written.map(|()| bytes.into_inner()).map_err(Error::failure)
}

/// Whether [`encode`] made these bytes. Other encoders give other bytes for the same pixels.
pub(crate) fn is_own(png: &[u8]) -> bool {
    image::load_from_memory_with_format(png, ImageFormat::Png)
        .is_ok_and(|picture| encode(&picture).is_ok_and(|again| again == png))
}
