//! Graphviz's DOT: chains of nodes and subgraphs, of whose attributes only `weight` matters here.

use std::borrow::Cow;
use std::iter::Peekable;

use super::{Builder, Parsed, Problem};
use crate::io::text::cells;

/// Subgraphs are read by recursion.
const DEEPEST: usize = 100;

#[derive(Clone, PartialEq)]
enum Token<'a> {
    Word(&'a str),
    Text(Cow<'a, str>),
    Edge,
    Mark(char),
}

/// The tokens of a text, each with its line.
struct Tokens<'a> {
    rest: &'a str,
    line: usize,
}

impl<'a> Tokens<'a> {
    fn advance(&mut self, bytes: Option<usize>) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes.unwrap_or(self.rest.len()));
        self.line += taken.matches('\n').count();
        self.rest = rest;
        taken
    }

    fn skip_blanks(&mut self) {
        loop {
            self.advance(self.rest.find(|character: char| !character.is_whitespace()));
            match self.rest.as_bytes() {
                [b'/', b'*', ..] => self.advance(self.rest[2..].find("*/").map(|end| end + 4)),
                [b'/', b'/', ..] | [b'#', ..] => self.advance(self.rest.find('\n')),
                _ => return,
            };
        }
    }

    /// The length of the quoted or HTML string at the start, if it is closed.
    fn string(&self) -> Option<usize> {
        let (is_html, mut depth, mut is_escaped) = (self.rest.starts_with('<'), 1, false);
        let closes = |byte: u8| {
            depth += i32::from(byte == b'<') - i32::from(byte == b'>');
            let was_escaped = is_escaped;
            is_escaped = byte == b'\\' && !was_escaped;
            if is_html {
                depth == 0
            } else {
                byte == b'"' && !was_escaped
            }
        };
        self.rest
            .bytes()
            .skip(1)
            .position(closes)
            .map(|end| end + 2)
    }
}

impl<'a> Iterator for Tokens<'a> {
    type Item = (usize, Token<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        self.skip_blanks();
        let (line, first) = (self.line, self.rest.chars().next()?);
        let is_letter = |c: char| c.is_alphanumeric() || !c.is_ascii() || "_.".contains(c);
        let token = if self.rest.starts_with("--") || self.rest.starts_with("->") {
            self.advance(Some(2));
            Token::Edge
        } else if let Some(length) = "\"<".contains(first).then(|| self.string()).flatten() {
            Token::Text(
                self.advance(Some(length))[1..length - 1]
                    .replace("\\\"", "\"")
                    .into(),
            )
        } else if is_letter(first) || first == '-' {
            let after = first.len_utf8();
            Token::Word(
                self.advance(
                    self.rest[after..]
                        .find(|c| !is_letter(c))
                        .map(|end| after + end),
                ),
            )
        } else {
            self.advance(Some(1));
            Token::Mark(first)
        };
        Some((line, token))
    }
}

struct Parser<'a, 'b> {
    tokens: Peekable<Tokens<'a>>,
    /// Of the last token that was taken.
    line: usize,
    builder: &'b mut Builder,
}

impl<'a, 'b> Parser<'a, 'b> {
    /// One that has passed the graph's opening brace, if the text begins as a graph does.
    fn open(text: &'a str, builder: &'b mut Builder) -> Option<Self> {
        let tokens = Tokens {
            rest: text,
            line: 1,
        }
        .peekable();
        let mut parser = Self {
            tokens,
            line: 1,
            builder,
        };
        parser.keyword(&["strict"]);
        parser.keyword(&["graph", "digraph"]).then_some(())?;
        parser.id();
        // NetworkX writes an edge from a node called "graph" as `graph b {}`, with more lines after it.
        let is_edge = text
            .split_once('{')
            .is_some_and(|(_, rest)| rest.starts_with(['}', '\'']));
        (parser.take(&Token::Mark('{')) && !is_edge).then_some(parser)
    }

    fn take_if(&mut self, holds: impl Fn(&Token) -> bool) -> Option<Token<'a>> {
        let (line, token) = self.tokens.next_if(|(_, token)| holds(token))?;
        self.line = line;
        Some(token)
    }

    fn take(&mut self, wanted: &Token) -> bool {
        self.take_if(|token| token == wanted).is_some()
    }

    fn keyword(&mut self, words: &[&str]) -> bool {
        let is_one = |token: &Token| matches!(token, Token::Word(word) if words.iter().any(|one| one.eq_ignore_ascii_case(word)));
        self.take_if(is_one).is_some()
    }

    fn id(&mut self) -> Option<Cow<'a, str>> {
        match self.take_if(|token| matches!(token, Token::Word(_) | Token::Text(_)))? {
            Token::Word(word) => Some(word.into()),
            Token::Text(text) => Some(text),
            _ => None,
        }
    }

    fn expected(&mut self, what: &str) -> Problem {
        match self.tokens.peek() {
            Some((line, _)) => Problem::at(
                *line,
                format!("expected {what}; check the DOT syntax and its quotes"),
            ),
            None => Problem::at(
                self.line,
                format!("expected {what}; the file may be cut short"),
            ),
        }
    }

    /// The statements up to a closing brace. Returns the nodes that they name.
    fn block(&mut self, depth: usize, mut weight: Option<f64>) -> Parsed<Vec<usize>> {
        let mut nodes = Vec::new();
        while !self.take(&Token::Mark('}')) {
            if self.keyword(&["edge"]) {
                weight = self.attributes()?.or(weight);
            } else if self.keyword(&["node", "graph"]) {
                self.attributes()?;
            } else if !self.take(&Token::Mark(';')) {
                let mut chain = vec![self.operand(depth, weight)?];
                while self.take(&Token::Edge) {
                    chain.push(self.operand(depth, weight)?);
                }
                let weight = self.attributes()?.or(weight);
                for pair in chain.windows(2) {
                    for (&from, &to) in pair[0]
                        .iter()
                        .flat_map(|from| pair[1].iter().map(move |to| (from, to)))
                    {
                        self.builder
                            .join(from, to, weight)
                            .map_err(|problem| Problem::at(self.line, problem))?;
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
        if self.keyword(&["subgraph"]) {
            self.id();
        }
        if depth < DEEPEST && self.take(&Token::Mark('{')) {
            return self.block(depth + 1, weight);
        }
        let mut nodes = Vec::new();
        loop {
            let name = self.id().ok_or_else(|| self.expected("a node or `}`"))?;
            if self.take(&Token::Mark('=')) {
                return self
                    .id()
                    .map(|_| nodes)
                    .ok_or_else(|| self.expected("a value"));
            }
            nodes.push(
                self.builder
                    .mention(&name)
                    .map_err(|problem| Problem::at(self.line, problem))?,
            );
            // A port names a side of the node.
            while self.take(&Token::Mark(':')) {
                self.id();
            }
            if !self.take(&Token::Mark(',')) {
                return Ok(nodes);
            }
        }
    }

    /// Any lists of attributes. Returns the weight among them.
    fn attributes(&mut self) -> Parsed<Option<f64>> {
        let mut weight = None;
        while self.take(&Token::Mark('[')) {
            while !self.take(&Token::Mark(']')) {
                let key = self
                    .id()
                    .ok_or_else(|| self.expected("an attribute or `]`"))?;
                let value = self.take(&Token::Mark('=')).then(|| self.id()).flatten();
                if key == "weight" {
                    weight = value.and_then(|value| cells::number(&value).ok());
                }
                self.take_if(|token| matches!(token, Token::Mark(',' | ';' | '+')));
            }
        }
        Ok(weight)
    }
}

pub(super) fn recognises(text: &str) -> bool {
    Parser::open(text, &mut Builder::default()).is_some()
}

pub(super) fn parse(text: &str, builder: &mut Builder) -> Parsed {
    let Some(mut parser) = Parser::open(text, builder) else {
        return Ok(());
    };
    parser.block(0, None)?;
    match parser.tokens.next() {
        Some((line, _)) => Err(Problem::at(
            line,
            "more follows the graph's last `}`; keep one graph in each file",
        )),
        None => Ok(()),
    }
}
