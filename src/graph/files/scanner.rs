//! Cuts the text of a DOT or GML file into tokens.

use std::borrow::Cow;

#[derive(Clone, PartialEq)]
pub(super) enum Token<'a> {
    Word(&'a str),
    /// What stands in quotes.
    Text(Cow<'a, str>),
    /// Punctuation.
    Mark(&'a str),
}

/// How a format spells its tokens.
pub(super) struct Syntax {
    /// The start and the end of each kind of comment.
    pub comments: &'static [[&'static str; 2]],
    /// The token that a text starts with, and its length in bytes. The text is not empty.
    pub token: fn(&str) -> (Token<'_>, usize),
}

/// The tokens of a text, each with its line.
pub(super) struct Scanner<'a> {
    syntax: Syntax,
    rest: &'a str,
    pub line: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(syntax: Syntax, rest: &'a str) -> Self {
        let line = 1;
        Self { syntax, rest, line }
    }

    fn advance(&mut self, bytes: usize) {
        let (taken, rest) = self.rest.split_at(bytes);
        self.line += taken.matches('\n').count();
        self.rest = rest;
    }

    /// The length of the comment that comes next, if one does.
    fn comment(&self) -> Option<usize> {
        self.syntax.comments.iter().find_map(|[start, end]| {
            let after = self.rest.strip_prefix(start)?.split_once(end);
            Some(self.rest.len() - after.map_or(0, |(_, after)| after.len()))
        })
    }
}

impl<'a> Iterator for Scanner<'a> {
    type Item = (usize, Token<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            self.advance(self.rest.len() - self.rest.trim_start().len());
            let Some(bytes) = self.comment() else { break };
            self.advance(bytes);
        }
        let line = self.line;
        let (token, bytes) = (!self.rest.is_empty()).then(|| (self.syntax.token)(self.rest))?;
        self.advance(bytes);
        Some((line, token))
    }
}

/// The word that `text` starts with: its first character, and all before the next that `ends` it.
pub(super) fn word(text: &str, ends: impl Fn(char) -> bool) -> (Token<'_>, usize) {
    let end = text.char_indices().skip(1).find(|&(_, next)| ends(next));
    let length = end.map_or(text.len(), |(end, _)| end);
    (Token::Word(&text[..length]), length)
}
