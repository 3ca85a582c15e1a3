//! DOT's tokens, and what the escapes in its strings mean.

use crate::formats::error::quoted;
use crate::formats::escape::without_entities;
use crate::formats::topology::format::{Fault, fault};
use crate::formats::topology::syntax::scanner::Scanner;

const MARKS: [&str; 10] = ["--", "->", "{", "}", "[", "]", "=", ";", ",", ":"];

#[derive(Debug, PartialEq)]
pub(super) enum Token {
    Id(Id),
    Mark(&'static str),
    End,
}

#[derive(Debug, PartialEq)]
pub(super) enum Id {
    /// Graphviz wants quotes around `r-1`, `10.0.0.1` and `5ms`. People leave them out, and what
    /// they mean is plain.
    Bare(String),
    /// With its escapes still in it, since they mean more in a label than in a name.
    Quoted(String),
    Html(String),
}

impl Id {
    pub(super) fn is_keyword(&self, keyword: &str) -> bool {
        matches!(self, Self::Bare(word) if word.eq_ignore_ascii_case(keyword))
    }

    pub(super) fn text(&self) -> String {
        match self {
            Self::Bare(text) | Self::Html(text) => text.clone(),
            Self::Quoted(text) => unescaped(text, |escaped| format!("\\{escaped}")),
        }
    }

    /// The text that it shows as a node's label. It is empty if the label is a drawing: HTML, or a
    /// record with ports.
    pub(super) fn label(&self, node: &str, graph: &str) -> String {
        // No label that is kept as a name is this long, and each `\N` would multiply it.
        const MAX_LENGTH: usize = 1024;
        match self {
            Self::Bare(text) => text.clone(),
            Self::Html(_) => String::new(),
            Self::Quoted(text) if text.len() > MAX_LENGTH || is_record(text) => String::new(),
            Self::Quoted(text) => unescaped(text, |escaped| match escaped {
                'N' => node.into(),
                'G' => graph.into(),
                'n' | 'l' | 'r' => " ".into(),
                other => other.into(),
            }),
        }
    }
}

fn is_record(label: &str) -> bool {
    let starts_with_port = |field: &str| field.trim_start_matches([' ', '{']).starts_with('<');
    label.contains('|') && label.split('|').any(starts_with_port)
}

/// `meaning` is asked about any escape but that of a quote or a backslash.
fn unescaped(text: &str, meaning: impl Fn(char) -> String) -> String {
    let (mut plain, mut characters) = (String::new(), text.chars());
    while let Some(character) = characters.next() {
        match (character == '\\').then(|| characters.next()).flatten() {
            Some(escaped @ ('"' | '\\')) => plain.push(escaped),
            Some(escaped) => plain += &meaning(escaped),
            None => plain.push(character),
        }
    }
    without_entities(&plain)
}

/// Tokens, with a look at the next one.
pub(super) struct Tokens {
    scanner: Scanner,
    pub(super) next: Token,
    /// The line of the next token.
    pub(super) line: Option<u64>,
}

impl Tokens {
    pub(super) fn new(scanner: Scanner) -> Result<Self, Fault> {
        let mut tokens = Self { scanner, next: Token::End, line: None };
        tokens.advance()?;
        Ok(tokens)
    }

    pub(super) fn is_at(&self, mark: &'static str) -> bool {
        self.next == Token::Mark(mark)
    }

    pub(super) fn skip(&mut self, mark: &'static str) -> Result<bool, Fault> {
        Ok(self.is_at(mark) && self.advance().map(|_| true)?)
    }

    pub(super) fn skip_keyword(&mut self, keyword: &str) -> Result<bool, Fault> {
        let is_next = matches!(&self.next, Token::Id(id) if id.is_keyword(keyword));
        Ok(is_next && self.advance().map(|_| true)?)
    }

    pub(super) fn expect(&mut self, mark: &'static str) -> Result<(), Fault> {
        if self.skip(mark)? { Ok(()) } else { self.unexpected(&format!("'{mark}'")) }
    }

    pub(super) fn optional_id(&mut self) -> Result<Option<Id>, Fault> {
        if matches!(self.next, Token::Id(_))
            && let Token::Id(id) = self.advance()?
        {
            return Ok(Some(id));
        }
        Ok(None)
    }

    pub(super) fn id(&mut self, wanted: &str) -> Result<Id, Fault> {
        self.optional_id()?.map_or_else(|| self.unexpected(wanted), Ok)
    }

    pub(super) fn unexpected<T>(&self, wanted: &str) -> Result<T, Fault> {
        let cause = match &self.next {
            Token::Id(id) => format!("{} stands where {wanted} should", quoted(&id.text())),
            Token::Mark(mark) => format!("'{mark}' stands where {wanted} should"),
            Token::End => format!("the file ends where {wanted} should be"),
        };
        fault(self.line, cause)
    }

    /// Returns the next token, and scans the one after it.
    fn advance(&mut self) -> Result<Token, Fault> {
        self.scanner.skip_blanks()?;
        self.line = self.scanner.line();
        let following = self.scan()?;
        Ok(std::mem::replace(&mut self.next, following))
    }

    fn scan(&mut self) -> Result<Token, Fault> {
        for mark in MARKS {
            if self.scanner.skip(mark)? {
                return Ok(Token::Mark(mark));
            }
        }
        if self.scanner.skip("\"")? {
            return Ok(Token::Id(Id::Quoted(self.joined_strings()?)));
        } else if self.scanner.skip("<")? {
            return Ok(Token::Id(Id::Html(self.html()?)));
        }
        let word = self.scanner.take_until(|ahead| {
            ahead.starts_with(|c: char| c.is_whitespace() || "\"<#".contains(c))
                || MARKS.iter().chain(&["//", "/*"]).any(|mark| ahead.starts_with(mark))
        })?;
        if word.is_empty() {
            Ok(Token::End)
        } else if word.contains(char::is_alphanumeric) || word.contains('_') || !word.is_ascii() {
            Ok(Token::Id(Id::Bare(word)))
        } else {
            fault(self.line, format!("{} is no name: a link is written `a -- b`", quoted(&word)))
        }
    }

    /// A string after its opening quote, and those that `+` joins to it.
    fn joined_strings(&mut self) -> Result<String, Fault> {
        let mut text = String::new();
        loop {
            text += &self.scanner.take_until(|ahead| ahead.starts_with(['"', '\\']))?;
            match self.scanner.next()? {
                Some('\\') => match self.scanner.next()? {
                    Some('\r') if self.scanner.is_at("\n")? => drop(self.scanner.next()?),
                    Some('\n') | None => {}
                    Some(escaped) => text.extend(['\\', escaped]),
                },
                Some(_) if self.skip_plus()? => {}
                Some(_) => return Ok(text),
                None => return fault(self.line, "a quote is not closed"),
            }
        }
    }

    /// Passes over a `+` and the opening quote after it.
    fn skip_plus(&mut self) -> Result<bool, Fault> {
        self.scanner.skip_blanks()?;
        if !self.scanner.skip("+")? {
            return Ok(false);
        }
        self.scanner.skip_blanks()?;
        if !self.scanner.skip("\"")? {
            return fault(self.scanner.line(), "'+' joins only strings in quotes");
        }
        Ok(true)
    }

    /// What stands between a `<` and the `>` that matches it.
    fn html(&mut self) -> Result<String, Fault> {
        let (mut text, mut depth) = (String::new(), 0_usize);
        while let Some(character) = self.scanner.next()? {
            match character {
                '>' if depth == 0 => return Ok(text),
                '>' => depth -= 1,
                '<' => depth += 1,
                _ => {}
            }
            text.push(character);
        }
        fault(self.line, "a '<' is not closed")
    }
}
