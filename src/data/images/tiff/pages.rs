//! Finds the pages of a TIFF file, and shows the decoder one of them.

use std::collections::HashSet;
use std::io::{self, Read, Seek, SeekFrom};

use tiff::tags::{PhotometricInterpretation, Tag, Type};

/// The bits of `NewSubfileType` for a reduced copy of another page, and for a mask.
const NOT_FULL: u64 = 0b101;
/// The same in the older `SubfileType`.
const REDUCED: u64 = 2;
const PALETTE: u64 = PhotometricInterpretation::RGBPalette.to_u16() as u64;
const GREY: u64 = PhotometricInterpretation::BlackIsZero.to_u16() as u64;

pub(in crate::data::images) struct TiffFile<R> {
    content: R,
    is_big_endian: bool,
    /// The bytes in an offset: 4, or 8 in BigTIFF. The header has the first page's at this place.
    word: usize,
}

/// A tag's one number, and where the file has it.
struct Field {
    value: u64,
    place: u64,
    bytes: usize,
}

#[derive(Default)]
struct Directory {
    is_extra: bool,
    /// `PhotometricInterpretation`, if it names a palette.
    palette: Option<Field>,
    next: u64,
}

impl<R: Read + Seek> TiffFile<R> {
    /// `None` for another format.
    pub fn open(mut content: R) -> Option<Self> {
        let mut start = [0; 4];
        content.read_exact(&mut start).ok()?;
        let word = match &start {
            b"II*\0" | b"MM\0*" => 4,
            b"II+\0" | b"MM\0+" => 8,
            _ => return None,
        };
        Some(Self {
            content,
            is_big_endian: start[0] == b'M',
            word,
        })
    }

    /// The offsets of the pages, but for thumbnails and masks; never empty. One that cannot be
    /// read ends the list, so that decoding reports it.
    pub fn pages(&mut self) -> Vec<u64> {
        let start = self.content.seek(SeekFrom::Start(self.word as u64));
        let first = start.and_then(|_| self.number(self.word)).unwrap_or(0);
        let (mut pages, mut seen, mut page) = (Vec::new(), HashSet::new(), first);
        while page != 0 && seen.insert(page) {
            let directory = self.directory(page).unwrap_or_default();
            pages.extend((!directory.is_extra).then_some(page));
            page = directory.next;
        }
        if pages.is_empty() { vec![first] } else { pages }
    }

    /// The file as if it began with this `page`, and whether that has a palette. The decoder
    /// refuses palettes, so their indices are passed off as grey.
    pub(super) fn view(mut self, page: u64) -> io::Result<(View<R>, bool)> {
        let palette = self.directory(page)?.palette;
        let has_palette = palette.is_some();
        let first = Field {
            value: page,
            place: self.word as u64,
            bytes: self.word,
        };
        let grey = palette.map(|field| Field {
            value: GREY,
            ..field
        });
        let mut changes = Vec::new();
        for field in [first].into_iter().chain(grey) {
            let mut bytes = field.value.to_le_bytes()[..field.bytes].to_vec();
            if self.is_big_endian {
                bytes.reverse();
            }
            changes.extend((field.place..).zip(bytes));
        }
        self.content.rewind()?;
        let view = View {
            content: self.content,
            place: 0,
            changes,
        };
        Ok((view, has_palette))
    }

    fn directory(&mut self, page: u64) -> io::Result<Directory> {
        let (mut directory, word) = (Directory::default(), self.word);
        let count_bytes = if word == 8 { 8 } else { 2 };
        self.content.seek(SeekFrom::Start(page))?;
        for entry in 0..self.number(count_bytes)?.min(u16::MAX.into()) {
            let tag = Tag::from_u16_exhaustive(self.number(2)? as u16);
            let bytes = match Type::from_u16(self.number(2)? as u16) {
                Some(Type::BYTE) => 1,
                Some(Type::SHORT) => 2,
                Some(Type::LONG) => 4,
                _ => word,
            };
            let _count = self.number(word)?;
            let value = self.number(bytes)?;
            let _padding = self.number(word - bytes)?;
            match (tag, value) {
                (Tag::NewSubfileType, _) => directory.is_extra |= value & NOT_FULL != 0,
                (Tag::SubfileType, REDUCED) => directory.is_extra = true,
                (Tag::PhotometricInterpretation, PALETTE) => {
                    let before = count_bytes + entry as usize * (4 + 2 * word) + 4 + word;
                    let place = page + before as u64;
                    directory.palette = Some(Field {
                        value,
                        place,
                        bytes,
                    });
                }
                _ => {}
            }
        }
        directory.next = self.number(word)?;
        Ok(directory)
    }

    fn number(&mut self, bytes: usize) -> io::Result<u64> {
        let mut number = [0; 8];
        self.content.read_exact(&mut number[..bytes])?;
        if self.is_big_endian {
            number[..bytes].reverse();
        }
        Ok(u64::from_le_bytes(number))
    }
}

/// A file with other bytes at a few places.
pub(super) struct View<R> {
    content: R,
    place: u64,
    changes: Vec<(u64, u8)>,
}

impl<R: Read> Read for View<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.content.read(buffer)?;
        let read = self.place..self.place + count as u64;
        for (place, byte) in self
            .changes
            .iter()
            .filter(|(place, _)| read.contains(place))
        {
            buffer[(place - read.start) as usize] = *byte;
        }
        self.place = read.end;
        Ok(count)
    }
}

impl<R: Seek> Seek for View<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.place = self.content.seek(to)?;
        Ok(self.place)
    }
}
