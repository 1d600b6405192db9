//! Readers for graph files. The format is told by the content, not by the name.

mod adjacency_list;
mod builder;
mod dot;
mod edge_list;
mod gml;
mod graphml;
mod json;
mod matrix;
mod matrix_market;
pub(super) mod native;
mod pajek;
mod rows;
mod scanner;

use std::path::Path;

use super::Topology;
use crate::error::{Error, Result};
use crate::io::arrays::{self, Format};
use crate::io::memory;
use crate::io::text::Lines;
use builder::Builder;

/// The formats that a file shows by how it begins: a test, and a parser.
type Marked = (fn(&str) -> bool, fn(&str, &mut Builder) -> Parsed);
const MARKED: [Marked; 6] = [
    (graphml::recognises, graphml::parse),
    (matrix_market::recognises, matrix_market::parse),
    (pajek::recognises, pajek::parse),
    (json::recognises, json::parse),
    (dot::recognises, dot::parse),
    (gml::recognises, gml::parse),
];
/// About what a parser holds for each word of a file.
const WORD_BYTES: usize = 64;

/// What is wrong with a file, and at which line if at any.
struct Problem(Option<usize>, String);

type Parsed<T = ()> = Result<T, Problem>;

impl<T: Into<String>> From<T> for Problem {
    fn from(message: T) -> Self {
        Self(None, message.into())
    }
}

/// Gives a problem its line.
trait AtLine<T> {
    fn at(self, line: usize) -> Parsed<T>;
}

impl<T, E: Into<String>> AtLine<T> for Result<T, E> {
    fn at(self, line: usize) -> Parsed<T> {
        self.map_err(|message| Problem(Some(line), message.into()))
    }
}

pub(crate) fn read(path: &Path) -> Result<Topology> {
    let mut builder = Builder::default();
    let parsed = match arrays::format_of(path)? {
        Some(Format::Npy) => {
            let array = arrays::open(path, None, |array| array.into_dense())?;
            matrix::parse_array(&array, &mut builder)
        }
        _ => parse_text(&text_that_fits(path)?, &mut builder),
    };
    let topology = parsed.and_then(|()| Ok(builder.finish()?));
    topology.map_err(|Problem(line, message)| match line {
        Some(line) => Error::at_line(path, line, message),
        None => Error::in_file(path, message),
    })
}

/// The graph of these nodes, whose edges are pairs of positions among them.
pub(super) fn of_edges(names: &[String], edges: &[[usize; 2]]) -> Result<Topology, String> {
    let mut builder = Builder::default();
    for (position, name) in names.iter().enumerate() {
        builder.declare(&position.to_string(), name)?;
    }
    for &[from, to] in edges {
        builder.join(from, to, None)?;
    }
    builder.finish()
}

/// It stops reading as soon as the words so far would not fit into memory once parsed.
fn text_that_fits(path: &Path) -> Result<String> {
    let (mut words, mut checked) = (0, 0);
    Lines::open(path)?.into_text_if(|line| {
        let cells = line.split([' ', '\t', ',', ';']);
        words += cells.filter(|word| !word.is_empty()).count();
        if words > checked + checked / 16 {
            checked = words;
            let fix = "check that it is the right file";
            memory::require(WORD_BYTES * words)
                .map_err(|problem| format!("reading only its start as a graph {problem}; {fix}"))?;
        }
        Ok(())
    })
}

fn parse_text(text: &str, builder: &mut Builder) -> Parsed {
    if let Some((_, parse)) = MARKED.iter().find(|(recognises, _)| recognises(text)) {
        return parse(text, builder);
    }
    let rows = rows::Rows::new(text);
    if native::declare_nodes(text, builder)? {
        return edge_list::parse(&rows, builder);
    }
    match matrix::layout(&rows) {
        _ if adjacency_list::is_metis(&rows) => adjacency_list::parse_metis(&rows, builder),
        Some(layout) => matrix::parse_rows(&rows, layout, builder),
        None if adjacency_list::recognises(&rows) => adjacency_list::parse(&rows, builder),
        None => edge_list::parse(&rows, builder),
    }
}

#[cfg(test)]
mod tests;
