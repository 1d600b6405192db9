//! Graphviz's DOT: chains of nodes and subgraphs, of whose attributes only `weight` matters here.

use std::borrow::Cow;
use std::iter::Peekable;

use super::scanner::{Scanner, Syntax, Token, word};
use super::{AtLine, Builder, Parsed};
use crate::io::text::cells;

/// Subgraphs are read by recursion.
const DEEPEST: usize = 100;
const DOT: Syntax = Syntax {
    comments: &[["/*", "*/"], ["//", "\n"], ["#", "\n"]],
    token,
};

fn token(text: &str) -> (Token<'_>, usize) {
    let is_letter = |c: char| c.is_alphanumeric() || !c.is_ascii() || "_.".contains(c);
    if text.starts_with("--") || text.starts_with("->") {
        (Token::Mark("--"), 2)
    } else if let Some(end) = end_of_string(text) {
        (
            Token::Text(text[1..end].replace("\\\"", "\"").into()),
            end + 1,
        )
    } else if text.starts_with(|first| is_letter(first) || first == '-') {
        word(text, |next| !is_letter(next))
    } else {
        (Token::Mark(&text[..1]), 1)
    }
}

/// The last byte of the quoted or HTML string that `text` starts with, if it does.
fn end_of_string(text: &str) -> Option<usize> {
    let (mut depth, mut is_escaped) = (1, false);
    let mut inside = text.bytes().skip(1);
    let end = match text.bytes().next()? {
        b'<' => inside.position(|byte| {
            depth += i32::from(byte == b'<') - i32::from(byte == b'>');
            depth == 0
        }),
        b'"' => inside.position(|byte| {
            let closes = byte == b'"' && !is_escaped;
            is_escaped = byte == b'\\' && !is_escaped;
            closes
        }),
        _ => None,
    };
    Some(end? + 1)
}

struct Parser<'a> {
    tokens: Peekable<Scanner<'a>>,
    /// Of the last token that was taken.
    line: usize,
    builder: &'a mut Builder,
}

impl<'a> Parser<'a> {
    /// One that has passed the graph's opening brace, if the text begins as a graph does.
    fn open(text: &'a str, builder: &'a mut Builder) -> Option<Self> {
        let tokens = Scanner::new(DOT, text).peekable();
        let mut parser = Self {
            tokens,
            line: 1,
            builder,
        };
        parser.keyword("strict");
        (parser.keyword("graph") || parser.keyword("digraph")).then_some(())?;
        parser.id();
        // NetworkX writes an edge from a node called "graph" as `graph b {}`, with more lines after it.
        let is_edge = text.split_once('{')?.1.starts_with(['}', '\'']);
        (parser.take("{") && !is_edge).then_some(parser)
    }

    fn take_if(&mut self, holds: impl Fn(&Token) -> bool) -> Option<Token<'a>> {
        let (line, token) = self.tokens.next_if(|(_, token)| holds(token))?;
        self.line = line;
        Some(token)
    }

    fn take(&mut self, mark: &str) -> bool {
        self.take_if(|token| *token == Token::Mark(mark)).is_some()
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        let is_it = |token: &Token| match token {
            Token::Word(word) => word.eq_ignore_ascii_case(keyword),
            _ => false,
        };
        self.take_if(is_it).is_some()
    }

    fn id(&mut self) -> Option<Cow<'a, str>> {
        match self.take_if(|token| !matches!(token, Token::Mark(_)))? {
            Token::Word(word) | Token::Mark(word) => Some(word.into()),
            Token::Text(text) => Some(text),
        }
    }

    fn expect_id(&mut self, what: &str) -> Parsed<Cow<'a, str>> {
        let (line, advice) = match self.tokens.peek() {
            Some((line, _)) => (*line, "check the DOT syntax and its quotes"),
            None => (self.line, "the file may be cut short"),
        };
        let id = self
            .id()
            .ok_or_else(|| format!("expected {what}; {advice}"));
        id.at(line)
    }

    /// The statements up to a closing brace. Returns the nodes that they name.
    fn block(&mut self, depth: usize, mut weight: Option<f64>) -> Parsed<Vec<usize>> {
        let mut nodes = Vec::new();
        while !self.take("}") {
            if self.keyword("edge") {
                weight = self.attributes()?.or(weight);
            } else if self.keyword("node") || self.keyword("graph") {
                self.attributes()?;
            } else if !self.take(";") {
                let mut chain = vec![self.operand(depth, weight)?];
                while self.take("--") {
                    chain.push(self.operand(depth, weight)?);
                }
                let weight = self.attributes()?.or(weight);
                for pair in chain.windows(2) {
                    for &from in &pair[0] {
                        let join = |&to: &usize| self.builder.join(from, to, weight);
                        pair[1].iter().try_for_each(join).at(self.line)?;
                    }
                }
                nodes.extend(chain.concat());
            }
        }
        nodes.sort_unstable();
        nodes.dedup();
        Ok(nodes)
    }

    /// A subgraph or a list of nodes. `key = value` counts as a list of none.
    fn operand(&mut self, depth: usize, weight: Option<f64>) -> Parsed<Vec<usize>> {
        if self.keyword("subgraph") {
            self.id();
        }
        if depth < DEEPEST && self.take("{") {
            return self.block(depth + 1, weight);
        }
        let mut nodes = Vec::new();
        loop {
            let name = self.expect_id("a node or `}`")?;
            if self.take("=") {
                return self.expect_id("a value").map(|_| nodes);
            }
            nodes.push(self.builder.mention(&name).at(self.line)?);
            // A port names a side of the node.
            while self.take(":") {
                self.id();
            }
            if !self.take(",") {
                return Ok(nodes);
            }
        }
    }

    /// Any lists of attributes. Returns the weight among them.
    fn attributes(&mut self) -> Parsed<Option<f64>> {
        let mut weight = None;
        while self.take("[") {
            while !self.take("]") {
                let key = self.expect_id("an attribute or `]`")?;
                let value = self.take("=").then(|| self.id()).flatten();
                if key == "weight" {
                    weight = value.and_then(|value| cells::number(&value).ok());
                }
                self.take_if(|token| matches!(token, Token::Mark("," | ";" | "+")));
            }
        }
        Ok(weight)
    }
}

pub(super) fn recognises(text: &str) -> bool {
    Parser::open(text, &mut Builder::default()).is_some()
}

pub(super) fn parse(text: &str, builder: &mut Builder) -> Parsed {
    let mut parser = Parser::open(text, builder).ok_or("is not DOT; start it with `graph {`")?;
    parser.block(0, None)?;
    let more = "more follows the graph's last `}`; keep one graph in each file";
    parser
        .tokens
        .next()
        .map_or(Ok(()), |(line, _)| Err(more).at(line))
}
