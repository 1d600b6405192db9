//! Pajek's networks: the vertices, and then edges or arcs, singly, in lists or as a matrix.

use std::collections::HashMap;

use super::{Builder, Parsed, Problem};
use crate::io::text::{Cells, Quoting, cells, quoted};

fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let all = (1..).zip(text.lines().map(str::trim));
    all.filter(|(_, line)| !cells::is_filler(line) && !line.to_lowercase().starts_with("*network"))
}

pub(super) fn recognises(text: &str) -> bool {
    lines(text)
        .next()
        .is_some_and(|(_, line)| line.to_lowercase().starts_with("*vertices"))
}

pub(super) fn parse(text: &str, builder: &mut Builder) -> Parsed {
    let (mut lines, mut words) = (lines(text).peekable(), Cells::default());
    let (first, heading) = lines.next().unwrap_or_default();
    let count = heading
        .split_whitespace()
        .nth(1)
        .and_then(|count| count.parse::<usize>().ok());
    let count = count.ok_or_else(|| Problem::at(first, "expected `*Vertices` and their number"))?;
    let mut names = HashMap::new();
    while let Some((_, line)) = lines.next_if(|(_, line)| !line.starts_with('*')) {
        words.split(line, None, Quoting::Csv);
        names.insert(words.get(0).to_owned(), words.get(1).to_owned());
    }
    for id in (1..=count).map(|vertex| vertex.to_string()) {
        let name = names
            .get(&id)
            .filter(|name| !name.is_empty())
            .unwrap_or(&id);
        builder
            .declare(&id, name)
            .map_err(|problem| Problem::at(first, problem))?;
    }
    let (mut section, mut row) = (String::new(), 0usize);
    for (number, line) in lines {
        words.split(line, None, Quoting::Csv);
        if line.starts_with('*') {
            (section, row) = (words.get(0).to_lowercase(), 0);
            continue;
        }
        row += 1;
        let from = words.get(0);
        let added = match section.as_str() {
            "*edges" | "*arcs" => {
                builder.join_ids([from, words.get(1)], cells::number(words.get(2)).ok())
            }
            "*edgeslist" | "*arcslist" => words
                .iter()
                .skip(1)
                .try_for_each(|to| builder.join_ids([from, to], None)),
            "*matrix" => (1usize..)
                .zip(words.iter())
                .try_for_each(|(column, entry)| match cells::number(entry)? {
                    0.0 => Ok(()),
                    weight => {
                        builder.join_ids([&row.to_string(), &column.to_string()], Some(weight))
                    }
                }),
            _ => Err(format!(
                "the section {} is not part of a network; keep just one network in the file",
                quoted(&section)
            )),
        };
        added.map_err(|problem| Problem::at(number, problem))?;
    }
    Ok(())
}
