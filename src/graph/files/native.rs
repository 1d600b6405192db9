//! The edge list that dppsp writes: in ranks, with the node count and the names in comments.

use super::{AtLine, Builder, Parsed};
use crate::graph::adjacency::Adjacency;

const SIGNATURE: &str = "# dppsp graph format ";
const VERSION: &str = "1";
const NODES: &str = "# nodes ";
const RANK: &str = "# rank ";

/// Rust prints a float with just the digits that read back to the same bits.
pub(in crate::graph) fn write(graph: &Adjacency, names: &[String], weighted: bool) -> String {
    let mut text = format!("{SIGNATURE}{VERSION}\n{NODES}{}\n", graph.nodes());
    for (rank, name) in names.iter().enumerate() {
        text += &format!("{RANK}{rank} {}\n", serde_json::Value::from(name.as_str()));
    }
    text.extend(graph.edges().map(|(from, to, weight)| match weighted {
        true => format!("{from} {to} {weight}\n"),
        false => format!("{from} {to}\n"),
    }));
    text
}

/// Whether the text is in this format, with no comment that someone has added.
pub(crate) fn is_native(text: &str) -> bool {
    let is_own = |line: &str| {
        [SIGNATURE, NODES, RANK]
            .iter()
            .any(|own| line.starts_with(own))
    };
    text.starts_with(SIGNATURE) && text.lines().all(|line| is_own(line) || !line.contains('#'))
}

/// Declares the nodes that the comments give, and tells whether the text is in this format.
pub(super) fn declare_nodes(text: &str, builder: &mut Builder) -> Parsed<bool> {
    let lines = (1..).zip(text.lines().map(str::trim));
    let mut lines = lines.filter(|(_, line)| !line.is_empty());
    let mut field = |prefix| {
        let (number, line) = lines.next()?;
        let value = line.strip_prefix(prefix)?;
        Some((number, value.trim_end_matches([',', ';'])))
    };
    match field(SIGNATURE) {
        None => return Ok(false),
        Some((_, VERSION)) => {}
        Some((line, _)) => {
            let problem = format!("this dppsp reads graph format {VERSION} only; use a newer one");
            return Err(problem).at(line);
        }
    }
    let Some((line, Ok(nodes))) = field(NODES).map(|(line, count)| (line, count.parse())) else {
        return Ok(false);
    };
    let name = |id: &str| serde_json::from_str(field(RANK)?.1.strip_prefix(id)?).ok();
    builder.declare_numbered(0, nodes, name).at(line)?;
    builder.ranked = true;
    Ok(true)
}
