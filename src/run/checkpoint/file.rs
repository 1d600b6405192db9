//! One rank's checkpoint file.
//!
//! Layout, little-endian: the magic bytes; the format as u32; the header's length as u32; the
//! header as JSON; the fields' bytes in the header's order; the CRC-32 of all that as u32.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Identity;
use crate::error::{Error, Result};
use crate::files;
use crate::state::State;

const MAGIC: [u8; 8] = *b"DPPSPCKP";
const FORMAT: u32 = 2;
/// Fields of format 1 that a run may no longer have. They repeat others, or only save time.
const SPARE_IN_FORMAT_1: [&str; 9] = [
    "last_resolvent",
    "motion_weights",
    "scale_weights",
    "scales",
    "secant_count",
    "secant_images",
    "secant_products",
    "secant_residuals",
    "units",
];

#[derive(Serialize, Deserialize)]
pub(in crate::run) struct Header {
    #[serde(skip)]
    format: u32,
    pub round: u64,
    pub rank: usize,
    pub identity: Identity,
    /// Each field's name and length in bytes.
    fields: Vec<(String, usize)>,
}

pub(in crate::run) enum Unusable {
    /// Missing, cut short or changed: an older checkpoint may serve.
    Damaged(String),
    /// Whole, but written in this later format.
    Newer(u32),
}

impl From<io::Error> for Unusable {
    fn from(error: io::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}

fn layout(state: &State) -> Vec<(String, usize)> {
    state
        .fields
        .iter()
        .map(|(name, bytes)| ((*name).to_owned(), bytes.len()))
        .collect()
}

pub(super) fn write(
    path: &Path,
    (round, rank): (u64, usize),
    identity: &Identity,
    state: &State,
) -> Result<()> {
    let header = Header {
        format: FORMAT,
        round,
        rank,
        identity: identity.clone(),
        fields: layout(state),
    };
    let header = serde_json::to_vec(&header).map_err(Error::failure)?;
    let (format, length) = (FORMAT.to_le_bytes(), (header.len() as u32).to_le_bytes());
    let fields = state.fields.iter().map(|(_, bytes)| &**bytes);
    files::write_with(path, |file| {
        let mut checksum = crc32fast::Hasher::new();
        for part in [&MAGIC[..], &format, &length, &header]
            .into_iter()
            .chain(fields)
        {
            checksum.update(part);
            file.write_all(part)?;
        }
        file.write_all(&checksum.finalize().to_le_bytes())
    })
}

/// Checks the whole file, and returns its header and a reader at its first field.
pub(super) fn open(path: &Path) -> Result<(Header, impl Read + use<>), Unusable> {
    let file = File::open(path)?;
    let length = file.metadata()?.len();
    let mut reader = BufReader::new(file);
    let mut checksum = crc32fast::Hasher::new();
    files::add_to_checksum(
        &mut (&mut reader).take(length.saturating_sub(4)),
        &mut checksum,
    )?;
    if length < 20 || u32::from_le_bytes(next(&mut reader)?) != checksum.finalize() {
        return Err(Unusable::Damaged("its checksum is wrong".to_owned()));
    }
    reader.rewind()?;
    if next(&mut reader)? != MAGIC {
        return Err(Unusable::Damaged("it is not a checkpoint".to_owned()));
    }
    let format = u32::from_le_bytes(next(&mut reader)?);
    if format > FORMAT {
        return Err(Unusable::Newer(format));
    }
    let header_length = u32::from_le_bytes(next(&mut reader)?);
    let header = serde_json::from_reader((&mut reader).take(header_length.into()))
        .map_err(io::Error::from)?;
    Ok((Header { format, ..header }, reader))
}

fn next<const N: usize>(reader: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    reader.read_exact(&mut bytes).map(|()| bytes)
}

pub(super) fn restore(path: &Path, state: State) -> Result<()> {
    let changed = || {
        Error::failure(format!(
            "{} changed while it was being read; try again",
            path.display()
        ))
    };
    let (header, mut reader) = open(path).map_err(|_| changed())?;
    let other_variables = || {
        Error::in_file(
            path,
            "it holds other variables than this run has; resume with the data and the program that wrote it",
        )
    };
    // Format 1 packs nothing. Such fields keep what start-up gave them, alike on all nodes.
    let is_old = header.format == 1;
    let is_stored = |name: &str| !(is_old && name.starts_with("packed_"));
    let wanted = state.fields.into_iter().filter(|(name, _)| is_stored(name));
    let mut wanted = wanted.peekable();
    for (name, length) in header.fields {
        let read = match wanted.next_if(|(next, bytes)| *next == name && bytes.len() == length) {
            Some((_, bytes)) => reader.read_exact(bytes),
            None if is_old && SPARE_IN_FORMAT_1.contains(&name.as_str()) => {
                io::copy(&mut (&mut reader).take(length as u64), &mut io::sink()).map(drop)
            }
            None => return Err(other_variables()),
        };
        read.map_err(|_| changed())?;
    }
    wanted.next().map_or(Ok(()), |_| Err(other_variables()))
}

pub(super) fn read_field(path: &Path, wanted: &str) -> Option<Vec<u8>> {
    let (header, mut reader) = open(path).ok()?;
    let mut bytes = Vec::new();
    for (name, length) in header.fields {
        bytes.clear();
        (&mut reader)
            .take(length as u64)
            .read_to_end(&mut bytes)
            .ok()?;
        if name == wanted {
            return Some(bytes);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Mixing;

    fn saved(path: &Path) -> Vec<u8> {
        let (mut z, mut count) = ([1.5f32, -2.0], 7u64);
        let mut state = State::default();
        state.slice("z", &mut z);
        state.value("count", &mut count);
        write(
            path,
            (3, 0),
            &Identity::new(String::new(), &Mixing::single(), 0),
            &state,
        )
        .unwrap();
        std::fs::read(path).unwrap()
    }

    #[test]
    fn fields_come_back_and_a_different_layout_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rank.bin");
        saved(&path);
        let (mut z, mut count) = ([0f32; 2], 0u64);
        let mut state = State::default();
        state.slice("z", &mut z);
        state.value("count", &mut count);
        restore(&path, state).unwrap();
        assert_eq!((z, count), ([1.5, -2.0], 7));
        let mut shorter = State::default();
        shorter.slice("z", &mut z);
        assert!(restore(&path, shorter).unwrap_err().is_bad_input());
    }

    #[test]
    fn format_1_resumes_without_its_spare_fields() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rank.bin");
        let (mut z, mut scales, mut count, mut s) = (1.5f64, [2.0f64; 3], 4u64, 2.5f64);
        let mut state = State::default();
        state.value("z", &mut z);
        state.slice("scale_weights", &mut scales);
        state.value("secant_count", &mut count);
        state.value("s", &mut s);
        let identity = Identity::new(String::new(), &Mixing::single(), 0);
        write(&path, (3, 0), &identity, &state).unwrap();
        let resume = || {
            let mut found = [0f64; 3];
            let mut state = State::default();
            for (name, place) in ["z", "packed_secant_count", "s"]
                .into_iter()
                .zip(&mut found)
            {
                state.value(name, place);
            }
            restore(&path, state).map(|()| found)
        };
        assert!(resume().is_err());
        set_format(&path, 1);
        assert_eq!(resume().unwrap(), [1.5, 0.0, 2.5]);
    }

    fn set_format(path: &Path, format: u8) {
        let mut bytes = std::fs::read(path).unwrap();
        bytes.truncate(bytes.len() - 4);
        bytes[8] = format;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        std::fs::write(path, bytes).unwrap();
    }

    #[test]
    fn every_cut_and_every_flipped_byte_is_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rank.bin");
        let whole = saved(&path);
        for place in 0..whole.len() {
            let mut flipped = whole.clone();
            flipped[place] ^= 0x10;
            for bytes in [&flipped, &whole[..place]] {
                std::fs::write(&path, bytes).unwrap();
                assert!(
                    matches!(open(&path), Err(Unusable::Damaged(_))),
                    "byte {place}"
                );
            }
        }
    }

    #[test]
    fn a_later_format_is_not_taken_for_damage() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rank.bin");
        saved(&path);
        set_format(&path, 3);
        assert!(matches!(open(&path), Err(Unusable::Newer(3))));
    }
}
