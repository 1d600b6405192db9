//! Opens a file as a stream of bytes, unpacking gzip and bzip2 on the way.

use std::fs::{File, Metadata};
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::Path;

use crate::error::{Error, InFile, Result};

pub(crate) type Source<'a> = Box<dyn BufRead + 'a>;

const BUFFER_BYTES: usize = 1 << 16;

/// The file's content. Compression is told by the first bytes, not by the name.
pub(crate) fn open(path: &Path) -> Result<Source<'static>> {
    let file = File::open(path).map_err(unreadable(path))?;
    let (start, bytes) = peek(file, 6).map_err(unreadable(path))?;
    Ok(match start[..] {
        [0x1f, 0x8b, ..] => buffered(flate2::bufread::MultiGzDecoder::new(bytes)),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A'] => {
            buffered(bzip2::bufread::MultiBzDecoder::new(bytes))
        }
        [0xfd, b'7', b'z', ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            let problem = "is compressed with xz or zstd; unpack it, or use gzip or bzip2";
            return Err(Error::in_file(path, problem));
        }
        _ => bytes,
    })
}

/// Up to `count` bytes from the start of a file that will be opened again, as a pipe cannot be.
pub(crate) fn start_of(path: &Path, count: usize) -> Result<Vec<u8>> {
    let is_special = |entry: Metadata| !entry.is_file() && !entry.is_dir();
    if path.metadata().is_ok_and(is_special) {
        return Err("is a pipe or a device; save its content as a file").in_file(path);
    }
    let (start, _) = peek(open(path)?, count).map_err(unreadable(path))?;
    Ok(start)
}

/// The first `count` bytes, and the whole stream with those bytes still in it.
pub(super) fn peek<'a>(
    mut reader: impl Read + 'a,
    count: usize,
) -> io::Result<(Vec<u8>, Source<'a>)> {
    let mut start = Vec::new();
    reader.by_ref().take(count as u64).read_to_end(&mut start)?;
    Ok((start.clone(), buffered(Cursor::new(start).chain(reader))))
}

pub(super) fn buffered<'a>(reader: impl Read + 'a) -> Source<'a> {
    Box::new(BufReader::with_capacity(BUFFER_BYTES, reader))
}

/// A failure to read, in words that say what to do about it.
pub(crate) fn unreadable(path: &Path) -> impl Fn(io::Error) -> Error + Copy {
    move |error| {
        let problem = match error.kind() {
            ErrorKind::NotFound => "no such file; check the path".into(),
            ErrorKind::IsADirectory => "is a folder; give the path of a file".into(),
            ErrorKind::UnexpectedEof => "ends too early; copy or download it again".into(),
            ErrorKind::InvalidData | ErrorKind::InvalidInput => {
                format!("is damaged ({error}); copy or download it again")
            }
            _ => format!("cannot be read: {error}"),
        };
        Error::in_file(path, problem)
    }
}
