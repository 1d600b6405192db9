//! JSON as NetworkX and D3 write it: nodes with links, or with a list of neighbours for each.

use serde_json::Value;

use super::{Builder, Parsed, Problem};

pub(super) fn recognises(text: &str) -> bool {
    let mut marks = text.chars().filter(|character| !character.is_whitespace());
    matches!(
        [marks.next(), marks.next()],
        [Some('{'), Some('"' | '}')] | [Some('['), Some('[' | '{')]
    )
}

/// An id may be of any type, such as the pair that names a node of a lattice.
fn name(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

pub(super) fn parse(text: &str, builder: &mut Builder) -> Parsed {
    let graph: Value = serde_json::from_str(text).map_err(|error| {
        Problem::at(
            error.line().max(1),
            format!("is not well-formed JSON ({error}); export it again"),
        )
    })?;
    let list = |key: &str| graph.get(key)?.as_array();
    let (Some(nodes), Some(edges)) = (
        list("nodes"),
        list("links").or(list("edges")).or(list("adjacency")),
    ) else {
        let problem = "is JSON without the lists `nodes` and `links` or `edges`; write it with networkx.node_link_data";
        return Err(problem.to_owned().into());
    };
    let id = |node: &Value| match node.is_object() {
        true => node.get("id").or(node.get("name")).map(name),
        false => Some(name(node)),
    };
    for (position, node) in nodes.iter().enumerate() {
        let id = id(node).unwrap_or(position.to_string());
        builder.declare(&id, &node.get("label").map_or(id.clone(), name))?;
    }
    // Older files give an end by its place among the nodes.
    let ends = || {
        edges
            .iter()
            .flat_map(|edge| ["source", "target"].map(|key| edge.get(key)))
            .flatten()
    };
    let is_by_place =
        ends().all(Value::is_u64) && ends().any(|end| builder.find(&name(end)).is_none());
    for (place, edge) in edges.iter().enumerate() {
        let find = |builder: &Builder, end: Option<&Value>| match end {
            Some(end) if is_by_place => end
                .as_u64()
                .map(|place| place as usize)
                .filter(|&place| place < nodes.len()),
            end => builder.find(&name(end?)),
        };
        let own = Some(place).filter(|&place| place < nodes.len());
        let pairs: Vec<_> = match edge.as_array() {
            Some(others) if list("adjacency").is_some() => others
                .iter()
                .map(|other| (own, find(builder, other.get("id")), other))
                .collect(),
            Some(pair) => vec![(
                find(builder, pair.first()),
                find(builder, pair.get(1)),
                edge,
            )],
            None => vec![(
                find(builder, edge.get("source")),
                find(builder, edge.get("target")),
                edge,
            )],
        };
        for (from, to, edge) in pairs {
            let (from, to) = from.zip(to).ok_or_else(|| {
                format!("edge {} does not join two of the file's nodes; give it their ids as `source` and `target`", place + 1)
            })?;
            builder.join(from, to, edge.get("weight").and_then(Value::as_f64))?;
        }
    }
    if list("adjacency").is_some() {
        builder.forget_repeats();
    }
    Ok(())
}
