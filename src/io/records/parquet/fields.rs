//! Spells a Parquet row's fields as cells, with a column for each part of a struct or a list.

use parquet::basic::{ConvertedType, LogicalType, Repetition, TimeUnit};
use parquet::record::{Field, Row};
use parquet::schema::types::Type;

use crate::io::text::Cells;

pub(super) enum Shape {
    Plain,
    /// The decoder gives these two as whole numbers of nanoseconds.
    Timestamp,
    Time,
    Struct(Vec<(String, Shape)>),
    /// Of so many plain values.
    List(usize),
    /// A map, or a list that cannot become columns.
    LeftOut,
}

fn values<'a>(rows: impl IntoIterator<Item = &'a Row>, place: usize) -> Vec<&'a Field> {
    let value = |row: &'a Row| Some(row.get_column_iter().nth(place)?.1);
    rows.into_iter().filter_map(value).collect()
}

/// The cells of the `rows` in the plain field at this `place`.
pub(super) fn texts(rows: &[Row], place: usize) -> Cells {
    let mut cells = Cells::default();
    for value in values(rows, place) {
        spell_plain(value, &mut cells);
    }
    cells
}

impl Shape {
    /// Those of a `group`'s fields, given its first `rows`.
    pub fn of_fields<'a>(
        group: &Type,
        rows: impl IntoIterator<Item = &'a Row> + Clone,
    ) -> Vec<Self> {
        let fields = group.get_fields().iter().enumerate();
        fields
            .map(|(place, field)| Self::of(field, &values(rows.clone(), place)))
            .collect()
    }

    fn of(field: &Type, values: &[&Field]) -> Self {
        let info = field.get_basic_info();
        let is_repeated = info.has_repetition() && info.repetition() == Repetition::REPEATED;
        match (info.converted_type(), info.logical_type_ref()) {
            (kind, _) if is_repeated || kind == ConvertedType::LIST => Self::of_lists(values),
            (ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE, _) => Self::LeftOut,
            (_, Some(LogicalType::Timestamp(it))) if it.unit == TimeUnit::NANOS => Self::Timestamp,
            (_, Some(LogicalType::Time(it))) if it.unit == TimeUnit::NANOS => Self::Time,
            _ if field.is_primitive() => Self::Plain,
            _ => {
                let rows = values.iter().filter_map(|value| match value {
                    Field::Group(row) => Some(row),
                    _ => None,
                });
                let names = field.get_fields().iter().map(|it| it.name().to_owned());
                Self::Struct(names.zip(Self::of_fields(field, rows)).collect())
            }
        }
    }

    fn of_lists(values: &[&Field]) -> Self {
        let lists = Vec::from_iter(values.iter().filter_map(|value| match value {
            Field::ListInternal(list) => Some(list.elements()),
            _ => None,
        }));
        let is_nested = |value: &Field| {
            use Field::{Group, ListInternal, MapInternal};
            matches!(value, Group(_) | ListInternal(_) | MapInternal(_))
        };
        let length = lists.first().map_or(0, |list| list.len());
        let fits = |list: &&[Field]| list.len() == length && !list.iter().any(is_nested);
        match length > 0 && lists.iter().all(fits) {
            true => Self::List(length),
            false => Self::LeftOut,
        }
    }

    pub fn add_titles(&self, name: &str, titles: &mut Vec<String>, left_out: &mut Vec<String>) {
        match self {
            Self::Struct(fields) => {
                for (inner, shape) in fields {
                    shape.add_titles(&format!("{name}.{inner}"), titles, left_out);
                }
            }
            Self::List(length) => titles.extend((0..*length).map(|at| format!("{name}[{at}]"))),
            _ => {
                titles.push(name.to_owned());
                left_out.extend(matches!(self, Self::LeftOut).then(|| name.to_owned()));
            }
        }
    }

    fn spell(&self, value: &Field, cells: &mut Cells) -> Result<(), String> {
        match (self, value) {
            (Self::Timestamp, Field::Long(nanos)) => {
                cells.push(Field::TimestampMicros(nanos / 1000));
            }
            (Self::Time, Field::Long(nanos)) => cells.push(Field::TimeMicros(nanos / 1000)),
            (Self::Struct(fields), Field::Group(row)) => {
                spell_all(fields.iter().map(|(_, shape)| shape), row, cells)?;
            }
            (Self::Struct(fields), _) => {
                for (_, shape) in fields {
                    shape.spell(&Field::Null, cells)?;
                }
            }
            (Self::List(length), Field::ListInternal(list)) if list.len() != *length => {
                return Err(format!(
                    "has a list of {} values where the first rows have {length}; give all lists \
                     one length",
                    list.len()
                ));
            }
            (Self::List(_), Field::ListInternal(list)) => {
                (list.elements().iter()).for_each(|value| spell_plain(value, cells));
            }
            (Self::List(length), _) => (0..*length).for_each(|_| cells.push("")),
            (Self::LeftOut, _) => cells.push(""),
            _ => spell_plain(value, cells),
        }
        Ok(())
    }
}

pub(super) fn spell_all<'a>(
    shapes: impl IntoIterator<Item = &'a Shape>,
    row: &Row,
    cells: &mut Cells,
) -> Result<(), String> {
    let mut fields = shapes.into_iter().zip(row.get_column_iter());
    fields.try_for_each(|(shape, (_, value))| shape.spell(value, cells))
}

fn spell_plain(value: &Field, cells: &mut Cells) {
    match value {
        Field::Null => cells.push(""),
        Field::Str(text) => cells.push(Cells::shortened(text)),
        Field::Bytes(bytes) => cells.push(Cells::shortened(&String::from_utf8_lossy(bytes.data()))),
        // The shortest text of an `f32` is that of another `f64`.
        Field::Float(value) => cells.push_stored(f64::from(*value)),
        _ => cells.push_stored(value),
    }
}
