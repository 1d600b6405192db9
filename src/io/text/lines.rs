//! Reads a text file one line at a time.

use std::io::{self, BufRead};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::error::{Error, InFile, Result};
use crate::io::source::{self, Source};
use crate::io::{foreign, memory};

const MAX_LINE_BYTES: usize = 256 << 20;
const MAX_TEXT_BYTES: usize = 512 << 20;

/// The lines of a file in UTF-8 or UTF-16, with LF, CRLF or CR between them.
///
/// Unless a legacy encoding is named, a line in neither is read as Windows-1252. In a graph or a
/// table only names and comments can hold such bytes, and names stay distinct under any guess.
pub(crate) struct Lines {
    path: PathBuf,
    source: Source<'static>,
    unicode_only: bool,
    legacy: Option<&'static Encoding>,
    /// The first line whose encoding was guessed: its number and its first such word.
    pub guess: Option<(usize, String)>,
    number: usize,
    /// The character that ended the last line, if any did.
    ending: Option<u8>,
    line: String,
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self> {
        Self::of(path, source::open(path)?)
    }

    /// The lines in the encoding that [`legacy_encoding`] found.
    pub fn open_as(path: &Path, legacy: Option<&'static Encoding>) -> Result<Self> {
        Ok(Self {
            legacy,
            ..Self::open(path)?
        })
    }

    /// The lines of `content`, which messages call `path`.
    pub(super) fn of(path: &Path, content: Source<'static>) -> Result<Self> {
        let (start, bytes) =
            source::peek(content, foreign::MAGIC_BYTES).map_err(source::unreadable(path))?;
        foreign::refuse(path, &start)?;
        if start.starts_with(b"PK\x03\x04") {
            let problem = "is a zip archive or a workbook; unpack it, or export it as CSV";
            return Err(Error::in_file(path, problem));
        }
        let decoder = DecodeReaderBytesBuilder::new()
            .encoding(unmarked_utf16(&start))
            .utf8_passthru(true)
            .strip_bom(true)
            .build(bytes);
        Ok(Self {
            path: path.to_owned(),
            source: source::buffered(decoder),
            unicode_only: false,
            legacy: None,
            guess: None,
            number: 0,
            ending: None,
            line: String::new(),
        })
    }

    /// The next line's number, from 1, and its text without the line end.
    pub fn next_line(&mut self) -> Result<Option<(usize, &str)>> {
        let mut bytes = std::mem::take(&mut self.line).into_bytes();
        bytes.clear();
        self.read_line(&mut bytes)
            .map_err(source::unreadable(&self.path))?;
        if bytes.is_empty() && self.ending.is_none() {
            return Ok(None);
        }
        self.number += 1;
        self.line = self.decode(bytes)?;
        // Joined files have byte-order marks inside, and DOS tools end a file with Ctrl-Z.
        let line = self.line.trim_start_matches('\u{feff}');
        Ok(Some((self.number, line.trim_end_matches('\u{1a}'))))
    }

    /// All the lines, with `\n` wherever one ended. A legacy code page is refused.
    pub(super) fn into_unicode(mut self) -> Result<String> {
        self.unicode_only = true;
        self.into_text_if(|_| Ok(()))
    }

    /// All the lines, with `\n` wherever one ended, unless `admit` has a problem with one.
    pub fn into_text_if(
        mut self,
        mut admit: impl FnMut(&str) -> Result<(), String>,
    ) -> Result<String> {
        let (path, mut text) = (self.path.clone(), Vec::new());
        while let Some((_, line)) = self.next_line()? {
            admit(line).in_file(&path)?;
            if text.len() + line.len() > MAX_TEXT_BYTES {
                let problem = "is larger than 512 MiB, the limit for this kind of file";
                return Err(Error::in_file(&path, problem));
            }
            memory::reserve(&mut text, line.len() + 1)
                .map_err(|problem| format!("its text {problem}; check that it is the right file"))
                .in_file(&path)?;
            text.extend_from_slice(line.as_bytes());
            text.extend(self.ending.map(|_| b'\n'));
        }
        String::from_utf8(text).map_err(Error::failure)
    }

    fn read_line(&mut self, line: &mut Vec<u8>) -> io::Result<()> {
        if self.ending.take() == Some(b'\r') && self.source.fill_buf()?.first() == Some(&b'\n') {
            self.source.consume(1);
        }
        while self.ending.is_none() && line.len() <= MAX_LINE_BYTES {
            let buffer = self.source.fill_buf()?;
            if buffer.is_empty() {
                break;
            }
            let end = memchr::memchr3(b'\n', b'\r', 0, buffer);
            memory::reserve(line, end.unwrap_or(buffer.len())).map_err(|problem| {
                io::Error::other(format!(
                    "one line {problem}; check that it is the right file"
                ))
            })?;
            line.extend_from_slice(&buffer[..end.unwrap_or(buffer.len())]);
            self.ending = end.map(|end| buffer[end]);
            let used = end.map_or(buffer.len(), |end| end + 1);
            self.source.consume(used);
        }
        Ok(())
    }

    fn decode(&mut self, bytes: Vec<u8>) -> Result<String> {
        let refuse = |problem: &str| Err(Error::at_line(&self.path, self.number, problem));
        if self.ending == Some(0) {
            return refuse("holds a zero byte, so it is binary or UTF-32; save it as UTF-8 text");
        }
        if bytes.len() > MAX_LINE_BYTES {
            return refuse("is longer than 256 MiB, the limit for a line");
        }
        if let Some(legacy) = self.legacy {
            let name = legacy.name();
            return match legacy.decode_without_bom_handling_and_without_replacement(&bytes) {
                Some(line) => Ok(line.into_owned()),
                None => refuse(&format!("is not in {name}; correct data.encoding")),
            };
        }
        match String::from_utf8(bytes) {
            Ok(line) => Ok(line),
            Err(_) if self.unicode_only => {
                refuse("is in a legacy encoding such as Windows-1252; save the file as UTF-8")
            }
            Err(error) => {
                let (line, _) = WINDOWS_1252.decode_without_bom_handling(error.as_bytes());
                self.guess.get_or_insert_with(|| {
                    let word = line.split([',', ';', '\t']).find(|word| !word.is_ascii());
                    (self.number, word.unwrap_or_default().to_owned())
                });
                Ok(line.into_owned())
            }
        }
    }
}

/// The encoding that a web page, Python or Windows would call so.
pub(crate) fn encoding_named(name: &str) -> Option<&'static Encoding> {
    let name = name.to_lowercase().replace('_', "-");
    let label = match name.as_str() {
        "cp932" => "shift-jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "latin-1" => "latin1",
        "utf-8-sig" => "utf-8",
        other => other,
    };
    Encoding::for_label_no_replacement(label.as_bytes())
}

/// The `named` encoding, unless the whole file is sound Unicode. So one setting serves all of a
/// study's files. A single line cannot tell, as a short word in GBK may be valid UTF-8 too.
pub(crate) fn legacy_encoding(
    path: &Path,
    named: Option<&str>,
) -> Result<Option<&'static Encoding>> {
    let is_legacy = |named: &&'static Encoding| named.is_ascii_compatible() && *named != UTF_8;
    let Some(named) = named.and_then(encoding_named).filter(is_legacy) else {
        return Ok(None);
    };
    let mut lines = Lines::open(path)?;
    while lines.guess.is_none() && lines.next_line()?.is_some() {}
    Ok(lines.guess.map(|_| named))
}

/// UTF-16 without a byte-order mark shows in the zero halves of its first two characters.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..0x80, 0, 1..=0xff, 0, ..] => Some(UTF_16LE),
        [0, 1..0x80, 0, 1..=0xff, ..] => Some(UTF_16BE),
        _ => None,
    }
}
