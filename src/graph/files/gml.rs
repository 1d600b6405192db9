//! GML: nested lists of keys and values, of which only the nodes and edges matter here.

use std::borrow::Cow;

use super::scanner::{Scanner, Syntax, Token, word};
use super::{AtLine, Builder, Parsed};
use crate::io::text::{cells, quoted};

const GML: Syntax = Syntax {
    comments: &[["#", "\n"]],
    token,
};

fn token(text: &str) -> (Token<'_>, usize) {
    match text.as_bytes()[0] {
        b'[' | b']' => (Token::Mark(&text[..1]), 1),
        b'"' => match text[1..].split_once('"') {
            Some((inside, _)) => (Token::Text(inside.into()), inside.len() + 2),
            None => (Token::Mark("\""), text.len()),
        },
        _ => word(text, |next| next.is_whitespace() || "[]\"".contains(next)),
    }
}

/// The keys of a node or an edge that have plain values.
#[derive(Default)]
struct Entry<'a>(Vec<(&'a str, Cow<'a, str>)>);

impl Entry<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        Some(&self.0.iter().find(|(name, _)| *name == key)?.1)
    }

    fn require(&self, key: &str) -> Result<&str, String> {
        let missing = || format!("this entry has no `{key}`; add one");
        self.get(key).ok_or_else(missing)
    }

    fn add_as(&self, kind: &str, builder: &mut Builder) -> Result<(), String> {
        if kind == "node" {
            let id = self.require("id")?;
            let name = self.get("label").or(self.get("name")).unwrap_or(id);
            let name = html_escape::decode_html_entities(name);
            return builder.declare(id, &name).map(drop);
        }
        let weight = self.get("weight").map(cells::number).transpose()?;
        builder.join_ids([self.require("source")?, self.require("target")?], weight)
    }
}

/// Whether `graph [` comes at the start, after at most a few keys such as `Creator`.
pub(super) fn recognises(text: &str) -> bool {
    let start = Vec::from_iter(Scanner::new(GML, text).take(16).map(|(_, token)| token));
    let opening = [Token::Word("graph"), Token::Mark("[")];
    start.windows(2).any(|pair| pair == opening)
}

pub(super) fn parse(text: &str, builder: &mut Builder) -> Parsed {
    let mut tokens = Scanner::new(GML, text);
    let mut entries: Vec<(usize, &str, Entry)> = Vec::new();
    let (mut open_lists, mut graphs) = (Vec::new(), 0);
    while let Some((line, token)) = tokens.next() {
        let key = match token {
            Token::Word(key) => key,
            Token::Mark("]") if open_lists.pop().is_some() => continue,
            _ => return Err("expected a GML key; check the quotes and brackets").at(line),
        };
        let value = match tokens.next().map(|(_, value)| value) {
            Some(Token::Word(word)) => word.into(),
            Some(Token::Text(text)) => text,
            Some(Token::Mark("[")) => {
                open_lists.push(key);
                match open_lists[..] {
                    ["graph"] if graphs > 0 => {
                        return Err("a second graph starts; keep one in each file").at(line);
                    }
                    ["graph"] => graphs += 1,
                    ["graph", "node" | "edge"] => entries.push((line, key, Entry::default())),
                    _ => {}
                }
                continue;
            }
            _ => {
                let key = quoted(key);
                return Err(format!("the key {key} has no value; check the quotes")).at(line);
            }
        };
        if let (["graph", "node" | "edge"], [.., (_, _, entry)]) =
            (&open_lists[..], &mut entries[..])
        {
            entry.0.push((key, value));
        }
    }
    if !open_lists.is_empty() {
        return Err("a `]` is missing; the file may be cut short").at(tokens.line);
    }
    // An edge may come before the nodes that it joins.
    entries.sort_by_key(|(_, kind, _)| *kind == "edge");
    entries
        .iter()
        .try_for_each(|(line, kind, entry)| entry.add_as(kind, builder).at(*line))
}
