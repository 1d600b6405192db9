//! Adjacency lists: a row for each node, with its neighbours after its name.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::rows::{Row, Rows, after_titles};
use super::{Builder, Parsed, Problem};

/// A row's node, which a colon may follow.
fn node<'a>(row: &'a Row) -> &'a str {
    row.cells[0].strip_suffix(':').unwrap_or(&row.cells[0])
}

fn neighbours<'a>(row: &'a Row) -> impl Iterator<Item = &'a str> + Clone {
    row.cells[1..]
        .iter()
        .map(Cow::as_ref)
        .filter(|cell| !["", ":"].contains(cell))
}

/// The rows without a title or a count above them.
fn body<'a>(table: &'a Rows) -> &'a [Row<'a>] {
    let is_named_later = |row: &Row| {
        table
            .rows
            .iter()
            .flat_map(neighbours)
            .any(|name| name == node(row))
    };
    match &table.rows[..] {
        [first, ..] if first.cells.len() == 1 && is_named_later(first) => &table.rows,
        [first, rest @ ..] if first.cells.len() == 1 => after_titles(rest),
        rows => rows,
    }
}

/// Short rows look like edges with weights, so it takes more than their lengths.
pub(super) fn recognises(table: &Rows) -> bool {
    let rows = body(table);
    let lists: HashMap<&str, HashSet<&str>> = rows
        .iter()
        .map(|row| (node(row), neighbours(row).collect()))
        .collect();
    let is_plain =
        |row: &Row| row.attributes.is_none() && lists[node(row)].len() == neighbours(row).count();
    if rows.len() < 2 || lists.len() < rows.len() || !rows.iter().all(is_plain) {
        return false;
    }
    let lengths: HashSet<usize> = lists.values().map(HashSet::len).collect();
    let mut pairs = lists
        .iter()
        .flat_map(|(&from, ends)| ends.iter().map(move |&to| (from, to)));
    let is_closed = pairs.clone().all(|(_, to)| lists.contains_key(to));
    let are_whole = pairs
        .clone()
        .all(|(from, to)| from.parse::<u64>().is_ok() && to.parse::<u64>().is_ok());
    let ends: HashSet<&str> = rows
        .iter()
        .flat_map(|row| neighbours(row).take(1))
        .collect();
    let has_weights = pairs
        .clone()
        .any(|(_, to)| !lists.contains_key(to) && !ends.contains(to));
    let has_long_row = lengths.iter().any(|&length| length > 2);
    match lengths.len() {
        _ if rows.iter().all(|row| {
            row.cells[0].ends_with(':') || row.cells.get(1).is_some_and(|cell| cell == ":")
        }) =>
        {
            true
        }
        1 => {
            is_closed
                && !lengths.contains(&1)
                && pairs.all(|(from, to)| from != to && lists[to].contains(from))
        }
        // NetworkX lists each edge at its earlier node. In another order, these are broken edges.
        _ if lengths.iter().all(|&length| length < 2) => {
            let mut earlier = HashSet::new();
            let looks_ahead =
                |row| earlier.insert(node(row)) && !neighbours(row).any(|to| earlier.contains(to));
            is_closed && rows.iter().all(looks_ahead)
        }
        _ => is_closed || are_whole && (has_long_row || !has_weights && !lengths.contains(&0)),
    }
}

pub(super) fn parse(table: &Rows, builder: &mut Builder) -> Parsed {
    let rows = body(table);
    let names = rows.iter().map(|row| (row, node(row)));
    for (row, name) in names.chain(
        rows.iter()
            .flat_map(|row| neighbours(row).map(move |name| (row, name))),
    ) {
        builder
            .mention(name)
            .map_err(|problem| Problem::at(row.line, problem))?;
    }
    for row in rows {
        let joined =
            neighbours(row).try_for_each(|other| builder.join_ids([node(row), other], None));
        joined.map_err(|problem| Problem::at(row.line, problem))?;
    }
    builder.forget_repeats();
    builder
        .notes
        .push("read as an adjacency list, with a node and its neighbours in each row".into());
    Ok(())
}

/// METIS has the counts of nodes and edges, and then the neighbours of each node from 1 on.
pub(super) fn is_metis(table: &Rows) -> bool {
    let Some((first, rows)) = table.rows.split_first() else {
        return false;
    };
    let ends: usize = rows.iter().map(|row| row.cells.len()).sum();
    let lists = |row: &Row, node: usize| row.cells.iter().any(|cell| cell.parse() == Ok(node));
    let is_mutual = |(node, row): (usize, &Row)| {
        let other = |cell: &Cow<str>| {
            rows.get(
                cell.parse::<usize>()
                    .ok()
                    .filter(|&other| other != node)?
                    .checked_sub(1)?,
            )
        };
        row.cells
            .iter()
            .all(|cell| other(cell).is_some_and(|other| lists(other, node)))
    };
    matches!(&first.cells[..], [nodes, edges] if nodes.parse() == Ok(rows.len()) && edges.parse() == Ok(ends / 2))
        && rows.len() > 2
        && (1..).zip(rows).all(is_mutual)
}

pub(super) fn parse_metis(table: &Rows, builder: &mut Builder) -> Parsed {
    for node in 1..table.rows.len() {
        builder.mention(&node.to_string())?;
    }
    for (node, row) in table.rows[1..].iter().enumerate() {
        for other in row.cells.iter().flat_map(|cell| cell.parse::<usize>()) {
            builder.join(node, other - 1, None)?;
        }
    }
    builder.forget_repeats();
    builder
        .notes
        .push("read as a METIS graph, with the counts and then each node's neighbours".into());
    Ok(())
}
