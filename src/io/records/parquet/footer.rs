//! What a Parquet file's footer tells of its columns.

use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::basic::Type;
use parquet::column::page::Page;
use parquet::file::reader::FileReader;
use parquet::file::statistics::{Statistics, ValueStatistics};
use polars_arrow_format::ipc::planus::ReadAsRoot;
use polars_arrow_format::ipc::{MessageHeaderRef, MessageRef};

use super::Reader;
use super::fields::Shape;
use crate::io::records::Declared;

/// The places of the fields that were categories in pandas, R or Polars. Only the Arrow schema that
/// these leave in the footer says so. With each comes whether its dictionary has the user's order.
pub(super) fn categorical_fields(file: &Reader) -> Vec<(usize, bool)> {
    // Polars lists categories as it meets them, unless they are ordered.
    let writer = file.metadata().file_metadata().created_by();
    let keeps_order = !writer.is_some_and(|name| name.starts_with("Polars"));
    let find = || {
        let entries = file.metadata().file_metadata().key_value_metadata()?;
        let entry = entries.iter().find(|entry| entry.key == "ARROW:schema")?;
        let bytes = BASE64_STANDARD.decode(entry.value.as_ref()?).ok()?;
        // The message follows its length, and since Arrow 0.15 a mark before that.
        let message = bytes.strip_prefix(&[0xff; 4]).unwrap_or(&bytes).get(4..)?;
        let header = MessageRef::read_as_root(message).ok()?.header().ok()??;
        let MessageHeaderRef::Schema(schema) = header else {
            return None;
        };
        let fields = schema.fields().ok()??.into_iter().enumerate();
        let places = fields.filter_map(|(place, field)| {
            let is_ordered = field.ok()?.dictionary().ok()??.is_ordered().ok()?;
            Some((place, is_ordered || keeps_order))
        });
        Some(places.collect())
    };
    find().unwrap_or_default()
}

/// The words of a plain `field`, as the first dictionary page lists them.
pub(super) fn dictionary(file: &Reader, field: usize) -> parquet::errors::Result<Vec<String>> {
    let schema = file.metadata().file_metadata().schema_descr();
    let has_words = |&leaf: &usize| {
        schema.get_column_root_idx(leaf) == field
            && schema.column(leaf).physical_type() == Type::BYTE_ARRAY
    };
    let (Some(leaf), 1..) = (
        (0..schema.num_columns()).find(has_words),
        file.num_row_groups(),
    ) else {
        return Ok(Vec::new());
    };
    let page = file
        .get_row_group(0)?
        .get_column_page_reader(leaf)?
        .get_next_page()?;
    let Some(Page::DictionaryPage { buf, .. }) = page else {
        return Ok(Vec::new());
    };
    let mut rest = &buf[..];
    let next = || {
        let (length, after) = rest.split_first_chunk()?;
        let word;
        (word, rest) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        Some(String::from_utf8_lossy(word).into_owned())
    };
    Ok(std::iter::from_fn(next).collect())
}

/// Counts the file's rows, and the cells that its statistics show not to be zero. `places` has each
/// field's first column.
pub(super) fn add_sizes(file: &Reader, shapes: &[Shape], places: &[usize], sizes: &mut Declared) {
    fn excludes_zero<T: Default + PartialOrd>(range: &ValueStatistics<T>) -> bool {
        let zero = T::default();
        range.min_opt().is_some_and(|least| *least > zero)
            || range.max_opt().is_some_and(|most| *most < zero)
    }
    let schema = file.metadata().file_metadata().schema_descr();
    for group in file.metadata().row_groups() {
        let rows = usize::try_from(group.num_rows()).unwrap_or(0);
        sizes.rows = sizes.rows.saturating_add(rows);
        for (leaf, chunk) in group.columns().iter().enumerate() {
            let is_non_zero = match chunk.statistics() {
                Some(Statistics::Int32(range)) => excludes_zero(range),
                Some(Statistics::Int64(range)) => excludes_zero(range),
                Some(Statistics::Float(range)) => excludes_zero(range),
                Some(Statistics::Double(range)) => excludes_zero(range),
                _ => false,
            };
            let field = schema.get_column_root_idx(leaf);
            if is_non_zero && matches!(shapes[field], Shape::Plain) {
                let count = &mut sizes.non_zero[places[field]];
                *count = count.saturating_add(rows);
            }
        }
    }
}
