//! Streams the numbers of a NumPy array, of any plain type and byte order.

use std::io::Read;
use std::path::Path;

use ndarray::{ArrayD, IxDyn, ShapeBuilder};
use npyz::half::f16;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use crate::error::{Error, InFile, Result};
use crate::io::memory;
use crate::io::source::{self, Source};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// The most bytes that the header of an array may claim.
pub(crate) const MAX_BYTES: u64 = 1 << 39;
/// The most values of an array that is held whole: 8 GiB as f64.
const MAX_HELD_VALUES: usize = 1 << 30;
const MAX_HEADER_BYTES: usize = 10_000;
const CHUNK_VALUES: usize = 1 << 13;

/// How an array stores one number.
#[derive(Clone, Copy)]
pub(crate) struct Element {
    pub kind: TypeChar,
    pub bytes: usize,
    pub big_endian: bool,
}

/// An array whose header has been read, and whose values come next.
pub(crate) struct Array<'a> {
    pub path: &'a Path,
    pub shape: Vec<usize>,
    /// Whether the first index varies fastest (Fortran order).
    pub column_major: bool,
    pub element: Element,
    source: Source<'a>,
}

impl<'a> Array<'a> {
    /// The values in `source`, in row-major order. Refuses a shape past the limit.
    pub fn new(
        path: &'a Path,
        shape: &[u64],
        element: Element,
        source: Source<'a>,
    ) -> Result<Self> {
        check_size(path, shape, element.bytes)?;
        Ok(Self {
            path,
            shape: shape.iter().map(|&length| length as usize).collect(),
            column_major: false,
            element,
            source,
        })
    }

    /// Reads the header of the .npy data in `source`. `path` names it in messages.
    pub fn from_npy(path: &'a Path, mut source: Source<'a>) -> Result<Self> {
        let header = read_header(path, &mut source)?;
        let element = Element::of(&header.dtype()).ok_or_else(|| not_plain(path))?;
        Ok(Self {
            column_major: header.order() == Order::Fortran,
            ..Self::new(path, header.shape(), element, source)?
        })
    }

    /// Calls `visit` with all the values in file order, a few thousand at a time.
    pub fn for_each_chunk(mut self, mut visit: impl FnMut(&[f64]) -> Result<()>) -> Result<()> {
        let unreadable = source::unreadable(self.path);
        let mut left: usize = self.shape.iter().product();
        let (mut bytes, mut values) = (Vec::new(), Vec::new());
        while left > 0 {
            let count = left.min(CHUNK_VALUES);
            bytes.resize(count * self.element.bytes, 0);
            self.source.read_exact(&mut bytes).map_err(unreadable)?;
            self.element.decode(&mut bytes, &mut values);
            visit(&values)?;
            left -= count;
        }
        // Reading to the end also makes gzip and zip verify their checksums.
        match self.source.read(&mut [0]).map_err(unreadable)? {
            0 => Ok(()),
            _ => Err(format!(
                "holds more than the shape {:?} in its header; save it again",
                self.shape
            ))
            .in_file(self.path),
        }
    }

    /// Calls `visit` with each run of `length` values in file order.
    pub fn for_each_run(
        self,
        length: usize,
        mut visit: impl FnMut(&[f64]) -> Result<()>,
    ) -> Result<()> {
        let mut run = Vec::new();
        self.for_each_chunk(|mut values| {
            while !values.is_empty() {
                let (head, rest) = values.split_at(values.len().min(length - run.len()));
                run.extend_from_slice(head);
                values = rest;
                if run.len() == length {
                    visit(&run)?;
                    run.clear();
                }
            }
            Ok(())
        })
    }

    /// Calls `visit` with each index along the first axis, and its values in row-major order.
    /// An array in column-major order is held whole for this.
    pub fn for_each_row(self, mut visit: impl FnMut(usize, &[f64]) -> Result<()>) -> Result<()> {
        let length = self.shape.iter().skip(1).product();
        if length == 0 {
            return Err("has rows with no values; check the array's shape").in_file(self.path);
        }
        let mut rows = 0;
        let mut visit_next = |row: &[f64]| {
            rows += 1;
            visit(rows - 1, row)
        };
        if !self.column_major {
            return self.for_each_run(length, visit_next);
        }
        let (values, _) = self.into_dense()?.into_raw_vec_and_offset();
        values.chunks(length).try_for_each(&mut visit_next)
    }

    /// The whole array, in row-major order. Memory grows only with the data that is really there.
    pub fn into_dense(self) -> Result<ArrayD<f64>> {
        if self.shape.iter().product::<usize>() > MAX_HELD_VALUES {
            let problem = format!("has shape {:?}, past the limit of 2^30 values", self.shape);
            return Err(Error::in_file(self.path, problem));
        }
        let shape = IxDyn(&self.shape).set_f(self.column_major);
        let (path, mut values) = (self.path, Vec::new());
        self.for_each_chunk(|chunk| {
            let fix = "give a smaller array, or more memory";
            memory::reserve(&mut values, chunk.len())
                .map_err(|problem| format!("holding it whole {problem}; {fix}"))
                .in_file(path)?;
            values.extend_from_slice(chunk);
            Ok(())
        })?;
        let array = ArrayD::from_shape_vec(shape, values).map_err(Error::failure)?;
        Ok(match array.is_standard_layout() {
            true => array,
            false => array.as_standard_layout().into_owned(),
        })
    }
}

impl Element {
    fn of(dtype: &DType) -> Option<Self> {
        let DType::Plain(plain) = dtype else {
            return None;
        };
        let element = Self {
            kind: plain.type_char(),
            bytes: plain.num_bytes()?,
            big_endian: plain.endianness() == Endianness::Big,
        };
        let known = matches!(
            (element.kind, element.bytes),
            (TypeChar::Bool, 1)
                | (TypeChar::Int | TypeChar::Uint, 1 | 2 | 4 | 8)
                | (TypeChar::Float, 2 | 4 | 8)
        );
        known.then_some(element)
    }

    fn decode(self, bytes: &mut [u8], values: &mut Vec<f64>) {
        fn each<const N: usize>(
            bytes: &[u8],
            values: &mut Vec<f64>,
            read: impl Fn([u8; N]) -> f64,
        ) {
            values.clear();
            values.extend(bytes.as_chunks().0.iter().map(|&item| read(item)));
        }
        if self.big_endian && self.bytes > 1 {
            bytes.chunks_mut(self.bytes).for_each(<[u8]>::reverse);
        }
        match (self.kind, self.bytes) {
            (TypeChar::Float, 2) => each(bytes, values, |item| f16::from_le_bytes(item).into()),
            (TypeChar::Float, 4) => each(bytes, values, |item| f32::from_le_bytes(item).into()),
            (TypeChar::Float, _) => each(bytes, values, f64::from_le_bytes),
            (TypeChar::Int, 1) => each(bytes, values, |item| i8::from_le_bytes(item).into()),
            (TypeChar::Int, 2) => each(bytes, values, |item| i16::from_le_bytes(item).into()),
            (TypeChar::Int, 4) => each(bytes, values, |item| i32::from_le_bytes(item).into()),
            (TypeChar::Int, _) => each(bytes, values, |item| i64::from_le_bytes(item) as f64),
            (_, 1) => each(bytes, values, |[byte]| byte.into()),
            (_, 2) => each(bytes, values, |item| u16::from_le_bytes(item).into()),
            (_, 4) => each(bytes, values, |item| u32::from_le_bytes(item).into()),
            (_, _) => each(bytes, values, |item| u64::from_le_bytes(item) as f64),
        }
    }
}

/// npyz trusts the header's length, nesting and shape, so those are checked before it sees them.
fn read_header(path: &Path, source: &mut impl Read) -> Result<NpyHeader> {
    let invalid = || Error::in_file(path, "is not a valid .npy array; write it with numpy.save");
    let mut header = Vec::new();
    let mut take = |count: usize| {
        let mut bytes = vec![0; count];
        source.read_exact(&mut bytes).map_err(|_| invalid())?;
        header.extend_from_slice(&bytes);
        Ok(bytes)
    };
    let major_version = take(MAGIC.len() + 2)?[MAGIC.len()];
    let length = take(if major_version == 1 { 2 } else { 4 })?;
    let length = length
        .iter()
        .rfold(0, |sum, &byte| sum << 8 | usize::from(byte));
    if length > MAX_HEADER_BYTES {
        return Err(invalid());
    }
    // Python 2 wrote an L after a length. No other part of a plain header has that letter.
    let text = String::from_utf8(take(length)?).map_err(|_| invalid())?;
    let text = text.replace('L', " ");
    header.splice(header.len() - length.., text.bytes());
    if text.contains('[') {
        return Err(not_plain(path));
    }
    let shape = claimed_shape(&text).ok_or_else(invalid)?;
    check_size(path, &shape, 1)?;
    NpyHeader::from_reader(&header[..]).map_err(|_| invalid())
}

fn claimed_shape(header: &str) -> Option<Vec<u64>> {
    if header.matches(['(', '{']).count() != 2 || header.contains('\\') {
        return None;
    }
    let (lengths, _) = header.split_once('(')?.1.split_once(')')?;
    let lengths = lengths.split(',').map(str::trim);
    let lengths = lengths.filter(|length| !length.is_empty());
    lengths.map(|length| length.parse().ok()).collect()
}

fn check_size(path: &Path, shape: &[u64], element_bytes: usize) -> Result<()> {
    let lengths = shape.iter().map(|&length| length.max(1));
    if lengths.fold(element_bytes as u64, u64::saturating_mul) <= MAX_BYTES {
        return Ok(());
    }
    Err(format!(
        "its header claims the shape {shape:?}, past the limit of 512 GiB; the file is damaged, \
         or must be split into one file for each node"
    ))
    .in_file(path)
}

fn not_plain(path: &Path) -> Error {
    let problem = "holds text, objects, records or complex numbers; save real numbers, as with \
                   array.astype(float)";
    Error::in_file(path, problem)
}
