//! Adjacency lists: a row for each node, with its neighbours after its name.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use super::rows::{Row, Rows, after_titles};
use super::{AtLine, Builder, Parsed};

/// A row's node, which a colon may follow.
fn node<'a>(row: &'a Row) -> &'a str {
    row.cells[0].strip_suffix(':').unwrap_or(&row.cells[0])
}

fn neighbours<'a>(row: &'a Row) -> impl Iterator<Item = &'a str> + Clone {
    let cells = row.cells[1..].iter().map(Cow::as_ref);
    cells.filter(|cell| !["", ":"].contains(cell))
}

/// The rows without a title or a count above them.
fn body<'a>(table: &'a Rows) -> &'a [Row<'a>] {
    let names = table.rows.iter().flat_map(neighbours);
    let is_named_later = |row: &Row| names.clone().any(|name| name == node(row));
    match &table.rows[..] {
        [first, ..] if first.cells.len() == 1 && is_named_later(first) => &table.rows,
        [first, rest @ ..] if first.cells.len() == 1 => after_titles(rest),
        rows => rows,
    }
}

/// Short rows look like edges with weights, so it takes more than their lengths.
pub(super) fn recognises(table: &Rows) -> bool {
    let rows = body(table);
    let list = |row| (node(row), neighbours(row).collect());
    let lists: HashMap<&str, HashSet<&str>> = rows.iter().map(list).collect();
    let is_plain =
        |row: &Row| row.attributes.is_none() && lists[node(row)].len() == neighbours(row).count();
    if rows.len() < 2 || lists.len() < rows.len() || !rows.iter().all(is_plain) {
        return false;
    }
    let has_colon =
        |row: &Row| row.cells[0].ends_with(':') || row.cells.get(1).is_some_and(|cell| cell == ":");
    let lengths: HashSet<usize> = lists.values().map(HashSet::len).collect();
    let all_ends = || rows.iter().flat_map(neighbours);
    let is_closed = all_ends().all(|to| lists.contains_key(to));
    let is_mutual = |(from, ends): (&&str, &HashSet<&str>)| {
        ends.iter().all(|to| to != from && lists[to].contains(from))
    };
    match lengths.len() {
        _ if rows.iter().all(has_colon) => true,
        1 => is_closed && !lengths.contains(&1) && lists.iter().all(is_mutual),
        // NetworkX lists each edge at its earlier node. In another order, these are broken edges.
        _ if lengths.iter().all(|&length| length < 2) => {
            let mut earlier = HashSet::new();
            let looks_ahead =
                |row| earlier.insert(node(row)) && !neighbours(row).any(|to| earlier.contains(to));
            is_closed && rows.iter().all(looks_ahead)
        }
        _ if is_closed => true,
        _ => {
            let joined = rows.iter().filter(|row| neighbours(row).next().is_some());
            let are_whole =
                (joined.map(node).chain(all_ends())).all(|name| name.parse::<u64>().is_ok());
            let firsts: HashSet<&str> =
                rows.iter().flat_map(|row| neighbours(row).next()).collect();
            let has_weights = all_ends().any(|to| !lists.contains_key(to) && !firsts.contains(to));
            let has_long_row = lengths.iter().any(|&length| length > 2);
            are_whole && (has_long_row || !has_weights && !lengths.contains(&0))
        }
    }
}

pub(super) fn parse(table: &Rows, builder: &mut Builder) -> Parsed {
    let rows = body(table);
    for row in rows {
        builder.mention(node(row)).at(row.line)?;
    }
    for row in rows {
        for other in neighbours(row) {
            builder.mention(other).at(row.line)?;
            builder.join_ids([node(row), other], None).at(row.line)?;
        }
    }
    builder.forget_repeats();
    builder.note("read as an adjacency list, with a node and its neighbours in each row");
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
        let other = |cell: &str| rows.get(cell.parse::<usize>().ok()?.checked_sub(1)?);
        let is_listed_by = |cell: &Cow<str>| other(cell).is_some_and(|other| lists(other, node));
        !lists(row, node) && row.cells.iter().all(is_listed_by)
    };
    matches!(&first.cells[..], [nodes, edges] if nodes.parse() == Ok(rows.len()) && edges.parse() == Ok(ends / 2))
        && rows.len() > 2
        && (1..).zip(rows).all(is_mutual)
}

pub(super) fn parse_metis(table: &Rows, builder: &mut Builder) -> Parsed {
    builder.declare_numbered(1, table.rows.len() - 1, |_| None)?;
    for (node, row) in table.rows[1..].iter().enumerate() {
        for other in row.cells.iter().flat_map(|cell| cell.parse::<usize>()) {
            builder.join(node, other - 1, None)?;
        }
    }
    builder.forget_repeats();
    builder.note("read as a METIS graph, with the counts and then each node's neighbours");
    Ok(())
}
