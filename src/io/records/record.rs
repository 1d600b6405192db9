//! What each format shows to a reader.

use std::ops::ControlFlow;

use crate::error::Result;
use crate::io::text::Cells;

/// It comes with the number of its line or row.
pub(crate) enum Record<'a> {
    Row(&'a Cells),
    /// A line that starts with `#` or `%`.
    Comment,
    /// Why a line is not a row.
    Fault(String),
}

pub(crate) type Visit<'a> = &'a mut dyn FnMut(usize, Record) -> Result<ControlFlow<()>>;
/// Whether a reader needs the record with this number. It is asked in ascending order.
pub(crate) type Wants<'a> = &'a mut dyn FnMut(usize) -> bool;
