//! Pajek's networks: the vertices, and then edges or arcs, singly, in lists or as a matrix.

use std::collections::HashMap;

use super::{AtLine, Builder, Parsed};
use crate::io::text::{Cells, Quoting, cells, quoted};

fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    let all = cells::content_lines(text).map(|(number, line)| (number, line.trim()));
    all.filter(|(_, line)| !line.to_lowercase().starts_with("*network"))
}

pub(super) fn recognises(text: &str) -> bool {
    let (_, first) = lines(text).next().unwrap_or_default();
    first.to_lowercase().starts_with("*vertices")
}

pub(super) fn parse(text: &str, builder: &mut Builder) -> Parsed {
    let (mut lines, mut words) = (lines(text).peekable(), Cells::default());
    let (first, heading) = lines.next().unwrap_or_default();
    let count = heading.split_whitespace().nth(1).unwrap_or("").parse();
    let count = count
        .or(Err("expected `*Vertices` and their number"))
        .at(first)?;
    let mut names = HashMap::new();
    while let Some((_, line)) = lines.next_if(|(_, line)| !line.starts_with('*')) {
        words.split(line, None, Quoting::Csv);
        names.insert(words.get(0).to_owned(), words.get(1).to_owned());
    }
    let name = |id: &str| names.remove(id).filter(|name| !name.is_empty());
    builder.declare_numbered(1, count, name).at(first)?;
    let (mut section, mut row) = (String::new(), 0usize);
    for (number, line) in lines {
        words.split(line, None, Quoting::Csv);
        if line.starts_with('*') {
            (section, row) = (words.get(0).to_lowercase(), 0);
            continue;
        }
        row += 1;
        let mut join =
            |from: &str, to: &str, weight| builder.join_ids([from, to], weight).at(number);
        match section.as_str() {
            "*edges" | "*arcs" => {
                join(words.get(0), words.get(1), cells::number(words.get(2)).ok())?
            }
            "*edgeslist" | "*arcslist" => words
                .iter()
                .skip(1)
                .try_for_each(|to| join(words.get(0), to, None))?,
            "*matrix" => {
                for (column, entry) in (1usize..).zip(words.iter()) {
                    match cells::number(entry).at(number)? {
                        0.0 => {}
                        weight => join(&row.to_string(), &column.to_string(), Some(weight))?,
                    }
                }
            }
            _ => {
                let problem = format!("the section {} is not part of a network", quoted(&section));
                return Err(problem + "; keep just one network in the file").at(number);
            }
        }
    }
    Ok(())
}
