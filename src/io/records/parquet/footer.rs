//! What a Parquet file's footer tells of its columns.

use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::file::reader::FileReader;
use parquet::file::statistics::{Statistics, ValueStatistics};
use polars_arrow_format::ipc::planus::ReadAsRoot;
use polars_arrow_format::ipc::{MessageHeaderRef, MessageRef};

use super::Reader;
use super::fields::Shape;
use crate::io::records::Declared;

/// The places of the fields that were categories in pandas, R or Polars. Only the Arrow schema that
/// these leave in the footer says so.
pub(super) fn categorical_fields(file: &Reader) -> Vec<usize> {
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
            field.ok()?.dictionary().ok()??;
            Some(place)
        });
        Some(places.collect())
    };
    find().unwrap_or_default()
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
