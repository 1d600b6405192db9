//! Edge lists as NetworkX, SNAP, spreadsheets and decentralizepy write them.

use std::borrow::Cow;
use std::collections::HashSet;

use super::rows::{Row, Rows, after_titles, ends};
use super::{AtLine, Builder, Parsed};
use crate::io::text::cells::{self, Delimiter};
use crate::io::text::quoted;

/// What headers call the two ends, in lower case and without punctuation or the word "node".
const END_NAMES: [[&str; 2]; 12] = [
    ["source", "target"],
    ["source", "destination"],
    ["source", "dest"],
    ["origin", "destination"],
    ["src", "dst"],
    ["src", "dest"],
    ["from", "to"],
    ["start", "end"],
    ["u", "v"],
    ["i", "j"],
    ["a", "b"],
    ["1", "2"],
];

struct Columns {
    ends: [usize; 2],
    weight: Option<usize>,
    count: usize,
}

const PLAIN: Columns = Columns {
    ends: [0, 1],
    weight: Some(2),
    count: 3,
};

pub(super) fn parse(table: &Rows, builder: &mut Builder) -> Parsed {
    let mut rows = &table.rows[..];
    if let [first, rest @ ..] = rows
        && let [count] = &first.cells[..]
        && let Ok(count) = count.parse()
    {
        // The nodes count from 0, or from 1 if the edges run up to the count.
        let mentions = |number: usize| ends(rest).any(|end| end.parse() == Ok(number));
        let start = usize::from(mentions(count) && !mentions(0));
        builder
            .declare_numbered(start, count, |_| None)
            .at(first.line)?;
        rows = rest;
    } else if let [first, rest @ ..] = rows
        && let Some(is_sure) = are_counts(first, rest)
    {
        let reading = match is_sure {
            true => "the counts of nodes and edges",
            false => "an edge; if it has the counts of nodes and edges, remove it",
        };
        builder.note(format!("line {} is read as {reading}", first.line));
        rows = if is_sure { rest } else { rows };
    }
    let declared = builder.nodes() > 0;
    let mut columns = PLAIN;
    if let [first, rest @ ..] = after_titles(rows)
        && let Some(titled) = header(first, rest, table.delimiter)
    {
        builder.note(format!("line {} is read as a header", first.line));
        (columns, rows) = (titled, rest);
    }
    for row in rows {
        let (ends, weight) = read_edge(row, &columns, table.delimiter).at(row.line)?;
        for end in ends.iter().filter(|_| !declared) {
            builder.mention(end).at(row.line)?;
        }
        builder
            .join_ids([&ends[0], &ends[1]], weight)
            .at(row.line)?;
    }
    let third_node = |row: &Row| match &row.cells[..] {
        [_, _, third] => builder.find(third),
        _ => None,
    };
    let thirds: HashSet<usize> = rows.iter().filter_map(third_node).collect();
    if thirds.len() == rows.len() && rows.len() > 2 {
        let note = "the third column is read as weights; for an adjacency list, put a colon after each row's node";
        builder.note(note);
    }
    builder.note_lookalikes();
    Ok(())
}

/// Whether the `first` row has the counts of the nodes and the edges that follow, and if so,
/// whether it cannot as well be an edge. It can if it joins the graph and leaves no gap in the numbers.
fn are_counts(first: &Row, rest: &[Row]) -> Option<bool> {
    let number = |cell: &str| cell.parse::<usize>().ok();
    let counts: Option<Vec<usize>> = first.cells.iter().map(|cell| number(cell)).collect();
    let counts = counts?;
    let (nodes, edges) = match counts[..] {
        [nodes, edges] => (nodes, edges),
        // The size line of a Matrix Market file that has lost its banner.
        [nodes, columns, edges] if nodes == columns => (nodes, edges),
        _ => return None,
    };
    // Each edge may be listed both ways.
    (edges > 0 && (edges == rest.len() || edges.checked_mul(2) == Some(rest.len())))
        .then_some(())?;
    let ends: HashSet<&str> = ends(rest).collect();
    let numbers: Option<HashSet<usize>> = ends.iter().map(|end| number(end)).collect();
    let Some(numbers) = numbers else {
        return (ends.len() == nodes).then_some(true);
    };
    let next = numbers.iter().max()?.saturating_add(1);
    let fits = |end: usize| numbers.contains(&end) || end == next;
    let is_edge = counts.len() == 2 && nodes != edges && fits(nodes) && fits(edges);
    (ends.len() == nodes).then_some(!is_edge)
}

/// In a connected graph the first edge shares a node with another, and a header does not.
fn header(first: &Row, rest: &[Row], delimiter: Delimiter) -> Option<Columns> {
    let is_number = |cell: &str| delimiter.number(cell).is_ok();
    let is_in_first = |end: &str| !end.is_empty() && first.cells[..2].contains(&end.into());
    if rest.is_empty()
        || first.cells.len() < 2
        || first.attributes.is_some()
        || first.cells.iter().any(|cell| is_number(cell))
        || ends(rest).any(is_in_first)
    {
        return None;
    }
    let titles: Vec<String> = first.cells.iter().map(|cell| simplified(cell)).collect();
    let column = |name: &str| titles.iter().position(|title| title == name);
    let both = |[from, to]: [&str; 2]| Some([column(from)?, column(to)?]);
    let named = END_NAMES.into_iter().find_map(both);
    let evident = titles.len() > 2 || ends(rest).all(is_number);
    let skipped = usize::from(titles[0].is_empty() && titles.len() > 2);
    Some(Columns {
        ends: named.or(evident.then_some([skipped, skipped + 1]))?,
        weight: ["weight", "weights", "w"].into_iter().find_map(column),
        count: titles.len().max(PLAIN.count),
    })
}

fn simplified(title: &str) -> String {
    let mut title = title.to_lowercase();
    title.retain(char::is_alphanumeric);
    title.replace("nodeid", "").replace("node", "")
}

fn read_edge<'a>(
    row: &'a Row,
    columns: &Columns,
    delimiter: Delimiter,
) -> Result<([Cow<'a, str>; 2], Option<f64>), String> {
    let cell = |column: usize| row.cells.get(column).filter(|cell| !cell.is_empty());
    let ([Some(from), Some(to)], true) = (columns.ends.map(cell), row.cells.len() <= columns.count)
    else {
        return Err(format!(
            "expected `u v` or `u v weight`, but found {}. Put names with spaces in quotes and \
             `#` before a comment; a matrix must be square",
            quoted(&row.cells.join(" "))
        ));
    };
    for end in [from, to] {
        if delimiter
            .number(end)
            .is_ok_and(|value| value.abs() < 1.0 && value != 0.0)
        {
            let problem = "is a weight where a node should be; a matrix must be square";
            return Err(format!("{} {problem}", quoted(end)));
        }
    }
    let in_column = columns
        .weight
        .and_then(cell)
        .map(|text| delimiter.number(text));
    let weight = in_column.or_else(|| weight_attribute(row.attributes?).map(cells::number));
    let weight = weight.transpose().map_err(|problem| {
        format!("the weight {problem}; write `u v` or `u v weight`, with quotes around names with spaces")
    })?;
    Ok(([canonical(from), canonical(to)], weight))
}

/// The value of `weight` in a Python dictionary, where NumPy writes `np.float64(0.5)`.
fn weight_attribute(attributes: &str) -> Option<&str> {
    let mut keys = ["'weight':", "\"weight\":"].into_iter();
    let (_, rest) = keys.find_map(|key| attributes.split_once(key))?;
    let value = rest.split([',', '}', ')']).next()?;
    Some(value.rsplit('(').next()?.trim_matches([' ', '\'', '"']))
}

/// One spelling for a whole number, which NumPy and spreadsheets write as 7.0 or 7e+00.
fn canonical(name: &str) -> Cow<'_, str> {
    const EXACT: f64 = (1u64 << 53) as f64;
    let is_hexadecimal = name.contains(['e', 'E']) && !name.contains('.');
    match name.parse::<f64>() {
        Ok(value) if value.fract() == 0.0 && value.abs() < EXACT && !is_hexadecimal => {
            (value as i64).to_string().into()
        }
        _ => name.into(),
    }
}
