//! One rank's checkpoint file.
//!
//! Layout, little-endian: the magic bytes; the format as u32; the header's length as u32; the
//! header as JSON; the fields' bytes in the header's order; the CRC-32 of all that as u32.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::io::files;
use crate::operator::State;
use crate::store::names::checkpoint_name;

pub(in crate::store) const MAGIC: [u8; 8] = *b"DPPSPCKP";
const FORMAT: u32 = 5;
/// The bytes before the header, and those of the checksum.
const PREAMBLE: u64 = 16;
const TRAILER: u64 = 4;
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

/// What a checkpoint must have in common with the run that continues it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Identity {
    /// The text of `config.toml`.
    pub config: String,
    pub nodes: usize,
    /// Checksums of the graph, and of the data that this rank has read.
    pub graph: u32,
    pub inputs: u32,
    /// The length of x, and a GAN's channels, height and width. Release 0.1.0 stored neither.
    #[serde(default)]
    pub split: Option<usize>,
    #[serde(default)]
    pub image_shape: Option<[usize; 3]>,
    /// From format 3, if the method's variables are not the user's.
    #[serde(default)]
    pub form: Option<Box<Form>>,
    /// From format 3. Such a run keeps s on its edges, and its sets may lack some ranks.
    #[serde(default)]
    pub is_elastic: bool,
    /// From format 5: a GAN's conditions as JSON, and the range that it has found in its pixels.
    #[serde(default)]
    pub conditions: Option<String>,
    #[serde(default)]
    pub pixel_range: Option<[f64; 2]>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Form {
    /// The entries of the user's z that the field `point` holds.
    pub point: usize,
    /// The layout of the field `metric`.
    pub metric: serde_json::Value,
    /// From format 4: which edition of the problem's own variables these are.
    #[serde(default)]
    pub revision: u32,
}

#[derive(Serialize, Deserialize)]
pub(in crate::store) struct Header {
    pub round: u64,
    pub rank: usize,
    /// Files of one round belong together only if one launch wrote them. Release 0.1.0 gives none.
    #[serde(default)]
    pub launch: u64,
    pub identity: Identity,
    /// Each field's name and length in bytes.
    fields: Vec<(String, usize)>,
}

impl Header {
    pub fn new(
        (round, rank): (u64, usize),
        launch: u64,
        identity: &Identity,
        state: &State,
    ) -> Self {
        let fields = state
            .fields
            .iter()
            .map(|field| (field.name.to_owned(), field.bytes.len()));
        Self {
            round,
            rank,
            launch,
            identity: identity.clone(),
            fields: fields.collect(),
        }
    }
}

pub(in crate::store) fn write(
    output: &mut dyn Write,
    header: &Header,
    state: &State,
) -> io::Result<()> {
    let header = serde_json::to_vec(header)?;
    let (format, length) = (FORMAT.to_le_bytes(), (header.len() as u32).to_le_bytes());
    let fields = state.fields.iter().map(|field| &*field.bytes);
    let mut checksum = crc32fast::Hasher::new();
    let head = [&MAGIC[..], &format, &length, &header];
    for part in head.into_iter().chain(fields) {
        checksum.update(part);
        output.write_all(part)?;
    }
    output.write_all(&checksum.finalize().to_le_bytes())
}

/// A file whose header has been read.
pub(in crate::store) struct Checkpoint {
    path: PathBuf,
    format: u32,
    pub header: Header,
    first_field: u64,
}

/// How a file is missing, cut short or changed. An error in reading it is not damage.
pub(in crate::store) type Damage = &'static str;
pub(in crate::store) const MISSING: Damage = "it is missing";
const WRONG_CHECKSUM: Damage = "its checksum is wrong";

/// Whether the file has a checkpoint's header, for the round and the rank that its path gives.
pub(in crate::store) fn is_own(path: &Path) -> Result<bool> {
    Ok(Checkpoint::peek(path)?.is_ok_and(|file| file.is_in_place()))
}

impl Checkpoint {
    /// Reads the header alone.
    pub fn peek(path: &Path) -> Result<Result<Self, Damage>> {
        let attempt = || {
            let mut file = File::open(path)?;
            let (mut magic, mut numbers) = ([0; 8], [[0; 4]; 2]);
            file.read_exact(&mut magic)?;
            file.read_exact(numbers.as_flattened_mut())?;
            if magic != MAGIC {
                return Ok(Err("it is not a checkpoint"));
            }
            let [format, length] = numbers.map(u32::from_le_bytes);
            let mut json = Vec::new();
            file.take(length.into()).read_to_end(&mut json)?;
            let Ok(header) = serde_json::from_slice(&json) else {
                return Ok(Err("its header is unreadable"));
            };
            Ok(Ok(Self {
                path: path.to_owned(),
                format,
                header,
                first_field: PREAMBLE + u64::from(length),
            }))
        };
        damage_of(path, attempt)
    }

    /// Reads the header, and checks the whole file.
    pub fn open(path: &Path) -> Result<Result<Self, Damage>> {
        let attempt = || {
            let mut file = File::open(path)?;
            let length = file.metadata()?.len().saturating_sub(TRAILER);
            let (mut checksum, mut stored, mut start) = (crc32fast::Hasher::new(), [0; 4], [0; 12]);
            file.read_exact_at(&mut start, 0)?;
            files::add_to_checksum(&mut (&mut file).take(length), &mut checksum)?;
            file.read_exact(&mut stored)?;
            let is_whole = u32::from_le_bytes(stored) == checksum.finalize();
            Ok(is_whole.then_some(start).ok_or(WRONG_CHECKSUM))
        };
        let [magic @ .., a, b, c, d] = match damage_of(path, attempt)? {
            Ok(start) => start,
            Err(damage) => return Ok(Err(damage)),
        };
        let format = u32::from_le_bytes([a, b, c, d]);
        if magic == MAGIC && format > FORMAT {
            let problem = format!("checkpoint format {format} is newer than this dppsp");
            return Err(Error::in_file(path, problem + "; upgrade dppsp"));
        }
        Ok(match Self::peek(path)? {
            Ok(file) if !file.is_in_place() => Err("it belongs to another round or rank"),
            outcome => outcome,
        })
    }

    fn is_in_place(&self) -> bool {
        self.path
            .ends_with(checkpoint_name(self.header.round, self.header.rank))
    }

    /// Each field's name, place in the file and length.
    fn fields(&self) -> impl Iterator<Item = (&str, u64, usize)> {
        let fields = self.header.fields.iter();
        fields.scan(self.first_field, |next, (name, length)| {
            let place = std::mem::replace(next, *next + *length as u64);
            Some((name.as_str(), place, *length))
        })
    }

    fn read_at(&self, place: u64, bytes: &mut [u8]) -> Result<()> {
        let read = || File::open(&self.path)?.read_exact_at(bytes, place).map(Ok);
        damage_of(&self.path, read)?.map_err(|damage| changed(&self.path, damage))
    }

    /// Fills `bytes` from the field `name`, which must be just as long.
    pub fn read_field(&self, name: &str, bytes: &mut [u8]) -> Result<()> {
        let mut fields = self.fields();
        match fields.find(|field| field.0 == name) {
            Some((_, place, length)) if length == bytes.len() => self.read_at(place, bytes),
            _ => Err(self.other_variables(name)),
        }
    }

    /// Fills every field of `state` from the one of its name. Fields that share a name go in order.
    pub fn restore(&self, state: State) -> Result<()> {
        let is_old = self.format == 1;
        let mut stored: Vec<_> = self.fields().collect();
        for field in state.fields {
            match stored.iter().position(|other| other.0 == field.name) {
                // Before format 5, `pace` ended in two more numbers.
                Some(index)
                    if stored[index].2 == field.bytes.len()
                        || self.format < 5 && field.name == "pace" =>
                {
                    self.read_at(stored.remove(index).1, field.bytes)?;
                }
                None if field.is_optional => {}
                // Format 1 packs nothing. Such fields keep what start-up gave them on all nodes.
                None if is_old && field.name.starts_with("packed_") => {}
                _ => return Err(self.other_variables(field.name)),
            }
        }
        let is_needed = |name| !(is_old && SPARE_IN_FORMAT_1.contains(&name));
        let unused = stored.iter().find(|field| is_needed(field.0));
        unused.map_or(Ok(()), |field| Err(self.other_variables(field.0)))
    }

    fn other_variables(&self, name: &str) -> Error {
        let problem = format!(
            "it holds other variables than this run has (`{name}` differs); use the data, the settings and the program that wrote it"
        );
        Error::in_file(&self.path, problem)
    }
}

/// The error for a file that was whole a moment ago.
pub(in crate::store) fn changed(path: &Path, damage: Damage) -> Error {
    let path = path.display();
    Error::failure(format!(
        "{path} changed while it was being read ({damage}); try again"
    ))
}

/// Tells a file that is missing or too short from an error, which is tried again.
fn damage_of<T>(
    path: &Path,
    mut attempt: impl FnMut() -> io::Result<Result<T, Damage>>,
) -> Result<Result<T, Damage>> {
    let outcome = files::with_retries(path, || match attempt() {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(Err("it is cut short")),
        Err(error) if error.kind() == ErrorKind::IsADirectory => Ok(Err("it is a folder")),
        outcome => outcome,
    })?;
    Ok(outcome.unwrap_or(Err(MISSING)))
}

pub(in crate::store) fn marker_text(round: u64, nodes: u64) -> String {
    format!("round {round}, {nodes} ranks\n")
}

pub(in crate::store) fn is_marker(text: &str) -> bool {
    let numbers: Vec<u64> = text.split([' ', ',']).flat_map(str::parse).collect();
    matches!(numbers[..], [round, nodes] if text == marker_text(round, nodes))
}

#[cfg(test)]
mod tests;
