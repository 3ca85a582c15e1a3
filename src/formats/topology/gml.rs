//! GML: keys with values or with lists in brackets, as the Topology Zoo, networkx and yEd write it.

use super::attributes::Attributes;
use super::format::{Fault, Format, Start, fault};
use super::raw::RawTopology;
use super::syntax::check_nesting;
use super::syntax::scanner::Scanner;
use crate::formats::error::quoted;
use crate::formats::escape::without_entities;
use crate::formats::input::Text;

pub(super) struct Gml;

impl Format for Gml {
    fn name(&self) -> &'static str {
        "gml"
    }

    /// A few keys like `Creator` may come before `graph [`.
    fn recognises(&self, start: &Start) -> bool {
        let mut scanner = Scanner::of_start(start);
        for _ in 0..6 {
            match (token(&mut scanner), token(&mut scanner)) {
                (Ok(Token::Word(key)), Ok(Token::Open)) => {
                    return key.eq_ignore_ascii_case("graph");
                }
                (Ok(Token::Word(key)), Ok(Token::Word(_))) if is_key(&key) => {}
                _ => break,
            }
        }
        false
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let mut scanner = Scanner::new(text);
        let mut open = Vec::<List>::new();
        loop {
            let first = token(&mut scanner)?;
            let line = scanner.line();
            match first {
                Token::End if open.is_empty() => return Ok(()),
                Token::Close if let Some(list) = open.pop() => list.close(&mut open, raw)?,
                Token::Word(key) => match (token(&mut scanner)?, open.last_mut()) {
                    (Token::Open, _) => {
                        check_nesting(open.len(), "lists", line)?;
                        open.push(List { key: key.to_lowercase(), line, ..List::default() });
                    }
                    (Token::Word(value), Some(list)) => list.set(&key, value),
                    (Token::Word(_), None) => {}
                    (other, _) => return other.unexpected("a value", line),
                },
                other => return other.unexpected("a key or a closing bracket", line),
            }
        }
    }
}

fn is_key(word: &str) -> bool {
    word.chars().all(|c| c.is_alphanumeric() || c == '_')
}

/// A list that is not yet closed.
#[derive(Default)]
struct List {
    key: String,
    line: Option<u64>,
    id: String,
    source: Option<String>,
    target: Option<String>,
    text: String,
    is_group: bool,
    attributes: Attributes,
}

impl List {
    fn set(&mut self, key: &str, value: String) {
        match key.to_lowercase().as_str() {
            "id" => self.id = value,
            "source" => self.source = Some(value),
            "target" => self.target = Some(value),
            "text" => self.text = value,
            "isgroup" => self.is_group = value == "1",
            _ => self.attributes.set(key, &value),
        }
    }

    fn close(self, parents: &mut [Self], raw: &mut RawTopology) -> Result<(), Fault> {
        match (self.key.as_str(), parents) {
            ("graph", []) => raw.unit = self.attributes.latency_unit(self.line)?.or(raw.unit),
            ("node", [_]) => {
                let index = raw.node(&self.id, &self.attributes, self.line)?;
                if self.is_group {
                    raw.mark_as_group(index);
                }
            }
            ("edge", [_]) => {
                let (Some(a), Some(b)) = (&self.source, &self.target) else {
                    return fault(self.line, "an edge lacks its source or its target");
                };
                raw.link_with(a, b, &self.attributes, self.line)?;
            }
            ("labelgraphics", [_, node]) => node.attributes.add_caption(&self.text),
            ("node" | "edge", []) => {
                return fault(self.line, format!("this {} is outside `graph [ ]`", self.key));
            }
            _ => {}
        }
        Ok(())
    }
}

enum Token {
    Word(String),
    Open,
    Close,
    End,
}

impl Token {
    fn unexpected<T>(self, wanted: &str, line: Option<u64>) -> Result<T, Fault> {
        let found = match self {
            Self::Word(word) => quoted(&word),
            Self::Open => "'['".into(),
            Self::Close => "']'".into(),
            Self::End => return fault(line, format!("the file ends where {wanted} should be")),
        };
        fault(line, format!("{found} stands where {wanted} should"))
    }
}

/// A string has entities, and no escapes: a backslash there is itself.
fn token(scanner: &mut Scanner) -> Result<Token, Fault> {
    scanner.skip_blanks()?;
    let line = scanner.line();
    if scanner.skip("[")? {
        Ok(Token::Open)
    } else if scanner.skip("]")? {
        Ok(Token::Close)
    } else if scanner.skip("\"")? {
        let text = scanner.take_until(|ahead| ahead.starts_with('"'))?;
        if !scanner.skip("\"")? {
            return fault(line, "a quote is not closed");
        }
        Ok(Token::Word(without_entities(&text)))
    } else {
        let ends_word = |c: char| c.is_whitespace() || "[]\"".contains(c);
        let word = scanner.take_until(|ahead| ahead.starts_with(ends_word))?;
        Ok(if word.is_empty() { Token::End } else { Token::Word(word) })
    }
}
