//! JSON as NetworkX and D3 write it: nodes with links, or with a list of neighbours for each.

use serde_json::Value;

use super::{AtLine, Builder, Parsed};

pub(super) fn recognises(text: &str) -> bool {
    let mut marks = text.chars().filter(|character| !character.is_whitespace());
    matches!(
        [marks.next(), marks.next()],
        [Some('{'), Some('"' | '}')] | [Some('['), Some('[' | '{')]
    )
}

/// An id may be of any type, such as the pair that names a node of a lattice.
fn name(value: &Value) -> String {
    value.as_str().map_or(value.to_string(), str::to_owned)
}

pub(super) fn parse(text: &str, builder: &mut Builder) -> Parsed {
    let graph: Value = serde_json::from_str(text).or_else(|error| {
        Err(format!(
            "is not well-formed JSON ({error}); export it again"
        ))
        .at(error.line().max(1))
    })?;
    let list = |key: &str| graph.get(key)?.as_array();
    let edges = list("links").or(list("edges")).or(list("adjacency"));
    let (Some(nodes), Some(edges)) = (list("nodes"), edges) else {
        let problem = "is JSON without the lists `nodes` and `links` or `edges`";
        return Err(format!("{problem}; write it with networkx.node_link_data").into());
    };
    for (position, node) in nodes.iter().enumerate() {
        let id = match node.is_object() {
            true => node.get("id").or(node.get("name")),
            false => Some(node),
        };
        let id = id.map_or(position.to_string(), name);
        builder.declare(&id, &node.get("label").map_or(id.clone(), name))?;
    }
    // Older files give an end by its place among the nodes.
    let ends = edges
        .iter()
        .flat_map(|edge| [edge.get("source"), edge.get("target")])
        .flatten();
    let is_unknown = |end| builder.find(&name(end)).is_none();
    let is_by_place = ends.clone().all(Value::is_u64) && ends.clone().any(is_unknown);
    let node_at = |place: usize| (place < nodes.len()).then_some(place);
    for (place, edge) in edges.iter().enumerate() {
        let find = |end: Option<&Value>| match is_by_place {
            true => node_at(end?.as_u64()? as usize),
            false => builder.find(&name(end?)),
        };
        let pairs = match edge.as_array() {
            Some(others) if list("adjacency").is_some() => Vec::from_iter(
                others
                    .iter()
                    .map(|to| (node_at(place), find(to.get("id")), to)),
            ),
            Some(pair) => vec![(find(pair.first()), find(pair.get(1)), edge)],
            None => vec![(find(edge.get("source")), find(edge.get("target")), edge)],
        };
        for (from, to, edge) in pairs {
            let (from, to) = from.zip(to).ok_or_else(|| {
                let fix = "give it their ids as `source` and `target`";
                format!(
                    "edge {} does not join two of the file's nodes; {fix}",
                    place + 1
                )
            })?;
            builder.join(from, to, edge.get("weight").and_then(Value::as_f64))?;
        }
    }
    if list("adjacency").is_some() {
        builder.forget_repeats();
    }
    Ok(())
}
