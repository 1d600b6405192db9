//! Why a picture gives no image, and the limits on its size.

use std::convert::Infallible;
use std::fmt::Display;
use std::io;

use image::ImageError;
use tiff::TiffError;

use crate::data::settings::MAX_SIDE;
use crate::io::{decoders, memory};

pub(super) const MAX_DECODED_BYTES: usize = 1 << 30;

/// Each holds the rest of a sentence about the picture.
pub(super) enum Problem {
    Damaged(String),
    /// Never skipped, or the data set would depend on the memory that happens to be free.
    NoMemory(String),
}

impl Problem {
    pub fn unreadable(error: io::Error) -> Self {
        Self::Damaged(format!("cannot be read ({error})"))
    }

    pub fn undecodable(cause: impl Display) -> Self {
        Self::Damaged(format!("cannot be decoded ({})", cause.to_string().trim()))
    }

    pub fn cut_off() -> Self {
        Self::Damaged("is cut off".into())
    }

    fn past_limit() -> Self {
        Self::undecodable(format!(
            "it is past the limit of {MAX_SIDE} pixels a side or 1 GiB"
        ))
    }
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::cut_off(),
            _ => Self::undecodable(error),
        }
    }
}

impl From<ImageError> for Problem {
    fn from(error: ImageError) -> Self {
        match error {
            ImageError::Limits(_) => Self::past_limit(),
            _ => Self::undecodable(error),
        }
    }
}

impl From<TiffError> for Problem {
    fn from(error: TiffError) -> Self {
        match error {
            TiffError::LimitsExceeded => Self::past_limit(),
            TiffError::IoError(error) => error.into(),
            _ => Self::undecodable(error),
        }
    }
}

/// A decoder's panic is a sign of damage.
pub(super) fn guarded<T>(decode: impl FnOnce() -> Result<T, Problem>) -> Result<T, Problem> {
    decoders::guarded(|| Ok::<_, Infallible>(decode())).map_err(Problem::undecodable)?
}

/// Refuses a picture that takes `bytes` once decoded, if that many `copies` of it do not fit.
pub(super) fn require_room(
    (width, height): (u32, u32),
    bytes: usize,
    copies: usize,
) -> Result<(), Problem> {
    if width.max(height) as usize > MAX_SIDE || bytes > MAX_DECODED_BYTES {
        return Err(Problem::past_limit());
    }
    memory::require(bytes.saturating_mul(copies))
        .map_err(|lack| Problem::NoMemory(no_memory((width, height), lack)))
}

/// Words the `lack` that [`memory::require`] found.
pub(super) fn no_memory((width, height): (u32, u32), lack: String) -> String {
    format!("is {width}×{height} and {lack}; store it smaller, or give the process more memory")
}
