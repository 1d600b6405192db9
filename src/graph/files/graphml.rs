//! GraphML: the nodes with their labels, and the edges with their weights.

use roxmltree::{Document, Node, ParsingOptions};

use super::{AtLine, Builder, Parsed};
use crate::io::text::cells;

pub(super) fn recognises(text: &str) -> bool {
    let opens_with = |opening| text.trim_start().starts_with(opening);
    ["<?xml", "<!", "<graphml"].into_iter().any(opens_with)
}

pub(super) fn parse(text: &str, builder: &mut Builder) -> Parsed {
    let (blank, xml) = text.split_at(text.len() - text.trim_start().len());
    let options = ParsingOptions {
        allow_dtd: !xml.contains("<!ENTITY"),
        ..Default::default()
    };
    let document = Document::parse_with_options(xml, options)
        .map_err(|error| format!("is not well-formed XML ({error}); export it again"))?;
    let elements = |name| {
        document
            .descendants()
            .filter(move |node| node.has_tag_name(name))
    };
    // Finding a line takes a pass over the text, so it is done only for a problem.
    let refuse = |node: Node, problem: String| {
        let line = document.text_pos_at(node.range().start).row as usize;
        Err(problem).at(blank.matches('\n').count() + line)
    };
    if !document.root_element().has_tag_name("graphml") {
        return Err("is XML but not GraphML; export the graph as GraphML".into());
    }
    if let Some(node) = elements("graph").nth(1).or(elements("hyperedge").next()) {
        let problem = "only one flat graph without hyperedges can be read; export it as such";
        return refuse(node, problem.into());
    }
    let key = |owner, name| {
        let is_for = |key: &Node| [owner, "all"].contains(&key.attribute("for").unwrap_or(owner));
        elements("key").find(|key| key.attribute("attr.name") == Some(name) && is_for(key))
    };
    let label = key("node", "label").or(key("node", "name"));
    let weight = key("edge", "weight");
    for node in elements("node") {
        let declared = attribute(node, "id")
            .and_then(|id| builder.declare(id, value(node, label).unwrap_or(id)));
        declared.map_or_else(|problem| refuse(node, problem), |_| Ok(()))?;
    }
    for edge in elements("edge") {
        let mut add = || {
            let weight = value(edge, weight).map(cells::number).transpose()?;
            let ends = [attribute(edge, "source")?, attribute(edge, "target")?];
            builder.join_ids(ends, weight)
        };
        add().or_else(|problem| refuse(edge, problem))?;
    }
    Ok(())
}

fn attribute<'a>(element: Node<'a, '_>, name: &str) -> Result<&'a str, String> {
    let missing = || format!("this element has no `{name}`; add one");
    element.attribute(name).ok_or_else(missing)
}

/// The element's data for `key`, or the key's default.
fn value<'a>(element: Node<'a, '_>, key: Option<Node<'a, '_>>) -> Option<&'a str> {
    let id = key?.attribute("id")?;
    let is_own = |data: &Node| data.attribute("key") == Some(id);
    let own = element.children().find(is_own).and_then(|data| data.text());
    let default = key?.children().find(|child| child.has_tag_name("default"));
    Some(own.or_else(|| default?.text())?.trim())
}
