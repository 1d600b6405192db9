//! Adjacency and mixing matrices, as text or as .npy.

use std::borrow::Cow;
use std::collections::HashSet;

use ndarray::{Array2, ArrayD, ArrayView2, Ix2};

use super::rows::{Row, Rows, after_titles};
use super::{AtLine, Builder, Parsed};

/// The row and the column at which the numbers start. The nodes' names come before them.
pub(super) type Layout = [usize; 2];
const BARE: Layout = [0, 0];
const HEADER: Layout = [1, 0];
const HEADER_AND_FIRST_COLUMN: Layout = [1, 1];

/// The layout of the rows if they form a matrix, and None if they are an edge list.
pub(super) fn layout(table: &Rows) -> Option<Layout> {
    let (header, body) = after_titles(&table.rows).split_first()?;
    let width = table.rows.last()?.cells.len();
    let is_odd = |row: &Row| row.cells.len() != width || row.attributes.is_some();
    if body.iter().any(is_odd) {
        return None;
    }
    let is_text = |cell: &Cow<str>| table.delimiter.number(cell).is_err();
    let names = &header.cells[header.cells.len().saturating_sub(body.len())..];
    let has_corner = header.cells.len() < width || is_text(&header.cells[0]);
    if width == body.len() + 1
        && width > 2
        && has_corner
        && are_distinct_names(names, is_text)
        && names.iter().eq(body.iter().map(|row| &row.cells[0]))
    {
        return Some(HEADER_AND_FIRST_COLUMN);
    }
    let layout = match header.cells.len() == width {
        true if width == body.len() + 1 => BARE,
        true if width == body.len() && names_nodes(header, is_text) => HEADER,
        _ => return None,
    };
    // An edge list can be square too. It names a node above 1, and is not hollow and symmetric.
    let Ok(matrix) = numbers(table, layout) else {
        let is_plain = layout == BARE && !header.cells.iter().all(is_text);
        return (width > 3 && is_plain).then_some(layout);
    };
    let is_matrix = (width > 3 && layout == BARE)
        || matrix.iter().all(|entry| entry.abs() <= 1.0)
        || (matrix == matrix.t() && matrix.diag().iter().all(|&entry| entry == 0.0));
    is_matrix.then_some(layout)
}

/// A symmetric matrix also has its first row in its first column, but as weights.
fn are_distinct_names(cells: &[Cow<str>], is_text: impl Fn(&Cow<str>) -> bool) -> bool {
    let mut seen = HashSet::new();
    let is_name = |cell| is_text(cell) || cell.parse::<i64>().is_ok();
    cells.iter().all(|cell| is_name(cell) && seen.insert(cell))
}

/// Whether a row holds names, or the numbers 0, 1, 2, ... that pandas puts above the columns.
fn names_nodes(row: &Row, is_text: impl Fn(&Cow<str>) -> bool) -> bool {
    let counts = (0..row.cells.len()).all(|column| row.cells[column].parse() == Ok(column));
    row.cells.len() > 2 && (counts || row.cells.iter().all(is_text))
}

fn numbers(table: &Rows, [top, left]: Layout) -> Parsed<Array2<f64>> {
    let rows = &after_titles(&table.rows)[top..];
    let mut matrix = Array2::zeros((rows.len(), rows.len()));
    for (row, entries) in rows.iter().zip(matrix.rows_mut()) {
        for (cell, entry) in row.cells[left..].iter().zip(entries) {
            let advise = |problem| format!("{problem}; a matrix has 0 where there is no edge");
            *entry = table.delimiter.number(cell).map_err(advise).at(row.line)?;
        }
    }
    Ok(matrix)
}

pub(super) fn parse_rows(table: &Rows, layout: Layout, builder: &mut Builder) -> Parsed {
    let matrix = numbers(table, layout)?;
    let header = &after_titles(&table.rows)[0].cells;
    let names = match layout {
        BARE => &[],
        _ => &header[header.len() - matrix.nrows()..],
    };
    add(matrix.view(), names, builder)
}

pub(super) fn parse_array(array: &ArrayD<f64>, builder: &mut Builder) -> Parsed {
    let shape = array.shape();
    match array.view().into_dimensionality::<Ix2>() {
        Ok(matrix) if matrix.is_square() => add(matrix, &[], builder),
        _ => Err(
            format!("has the shape {shape:?}, but an adjacency or mixing matrix is square").into(),
        ),
    }
}

pub(super) fn add(matrix: ArrayView2<f64>, names: &[Cow<str>], builder: &mut Builder) -> Parsed {
    let mut names = names.iter().map(|name| name.to_string());
    builder.declare_numbered(0, matrix.nrows(), |_| names.next())?;
    let has_diagonal = matrix.diag().iter().any(|&entry| entry != 0.0);
    let mut one_way = 0;
    for ((row, column), &entry) in matrix.indexed_iter() {
        let place = || format!("row {}, column {}", row + 1, column + 1);
        if !entry.is_finite() || (entry < 0.0 && row != column) {
            let fix = "write a positive number for an edge, or 0";
            return Err(format!("{} holds {entry}; {fix}", place()).into());
        }
        if entry != 0.0 || (row == column && has_diagonal) {
            builder.join(row, column, Some(entry))?;
        }
        if entry != 0.0 && matrix[(column, row)] == 0.0 {
            one_way += 1;
            let defect = format!("W must be symmetric, but {} has no mirror image", place());
            builder.reject_weights(defect);
        }
    }
    if one_way > 0 {
        builder.note(format!(
            "entries without a mirror image, taken as edges: {one_way}"
        ));
    }
    builder.forget_repeats();
    Ok(())
}
