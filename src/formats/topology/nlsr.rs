//! NLSR's `nlsr.conf`, which names one router and its neighbours. Several may be joined in a file.
//!
//! The notation is Boost's INFO: a key, a value on the same line, and perhaps a section in braces.

use super::format::{Fault, Format, Start, fault};
use super::raw::RawTopology;
use super::syntax::check_nesting;
use super::syntax::lines::for_each_line;
use crate::formats::error::quoted;
use crate::formats::input::Text;

const NAME_PARTS: [&str; 3] = ["network", "site", "router"];

pub(super) struct Nlsr;

impl Format for Nlsr {
    fn name(&self) -> &'static str {
        "nlsr"
    }

    /// NFD's configuration has a section `general` too, but none of the keys that name a router.
    fn recognises(&self, start: &Start) -> bool {
        let words = || start.lines().flat_map(tokens);
        let has_section = |name| words().zip(words().skip(1)).any(|pair| pair == (name, "{"));
        words().nth(1) == Some("{")
            && (has_section("neighbors")
                || (has_section("general") && words().any(|word| word == "site")))
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        (raw.is_two_way, raw.lists_neighbours) = (true, true);
        raw.notes.insert("link-cost is for routing, and is not taken for a latency".into());
        if Start::of(&text).lines_with_comments().any(|line| line.trim().starts_with("#include")) {
            raw.warnings.insert("#include is not followed, so neighbours may be missing".into());
        }
        let mut reader = Reader::default();
        for_each_line(text, |line| reader.line(&tokens(line.text), line.number, raw))?;
        if let Some((name, line)) = reader.open.pop() {
            return fault(line, format!("the section {} is never closed", quoted(&name)));
        }
        reader.router.add_to(raw)
    }
}

#[derive(Default)]
struct Reader {
    /// The sections that are open, with their lines.
    open: Vec<(String, Option<u64>)>,
    /// The last key, which a brace makes the name of a section.
    key: String,
    router: Router,
}

/// What one configuration has said so far.
#[derive(Default)]
struct Router {
    /// Which of `general` and `neighbors` it has had.
    sections: Vec<String>,
    line: Option<u64>,
    name_parts: [Option<String>; 3],
    /// Each with its name once that is known, and its line.
    neighbours: Vec<(Option<String>, Option<u64>)>,
}

impl Reader {
    fn line(
        &mut self,
        tokens: &[&str],
        line: Option<u64>,
        raw: &mut RawTopology,
    ) -> Result<(), Fault> {
        let mut is_value = false;
        for &token in tokens {
            match token {
                "{" => self.open_section(line, raw)?,
                "}" if self.open.pop().is_none() => return fault(line, "this '}' closes nothing"),
                "}" => self.key.clear(),
                value if is_value => self.set(value),
                key => self.key = key.into(),
            }
            is_value = !is_value && !matches!(token, "{" | "}");
        }
        Ok(())
    }

    fn open_section(&mut self, line: Option<u64>, raw: &mut RawTopology) -> Result<(), Fault> {
        check_nesting(self.open.len(), "sections", line)?;
        let name = std::mem::take(&mut self.key);
        match (&self.open[..], name.as_str()) {
            ([], "general" | "neighbors") => {
                // A section that comes again belongs to the next configuration.
                if self.router.sections.contains(&name) {
                    std::mem::take(&mut self.router).add_to(raw)?;
                }
                self.router.sections.push(name.clone());
                self.router.line = self.router.line.or(line);
            }
            ([(outer, _)], "neighbor") if outer == "neighbors" => {
                self.router.neighbours.push((None, line));
            }
            (_, "neighbor") => return fault(line, "this neighbor is not directly in `neighbors`"),
            _ => {}
        }
        self.open.push((name, line));
        Ok(())
    }

    fn set(&mut self, value: &str) {
        let place = match self.open.last().map(|(section, _)| section.as_str()) {
            Some("general") => {
                let part = NAME_PARTS.iter().position(|part| *part == self.key);
                part.map(|part| &mut self.router.name_parts[part])
            }
            Some("neighbor") if self.key == "name" => {
                self.router.neighbours.last_mut().map(|(name, _)| name)
            }
            _ => None,
        };
        if let Some(place) = place {
            *place = Some(canonical(value.trim_matches('"')));
        }
    }
}

impl Router {
    fn add_to(self, raw: &mut RawTopology) -> Result<(), Fault> {
        let mut name = String::new();
        for (key, part) in NAME_PARTS.iter().zip(self.name_parts) {
            let Some(part) = part else {
                return fault(
                    self.line,
                    format!("the router has no name: `general` lacks `{key}`"),
                );
            };
            name += &part;
        }
        if raw.is_declared(&name) {
            return fault(self.line, format!("the router {} is configured twice", quoted(&name)));
        }
        raw.router(&name, self.line)?;
        self.neighbours.into_iter().try_for_each(|(neighbour, line)| match neighbour {
            Some(neighbour) => raw.link(&name, &neighbour, None, line),
            None => fault(line, "this neighbor has no `name`"),
        })
    }
}

/// One spelling for a name: no scheme, no empty components, and escapes in capitals.
fn canonical(name: &str) -> String {
    let mut plain = String::new();
    for component in name.trim_start_matches("ndn:").split('/').filter(|part| !part.is_empty()) {
        plain.push('/');
        let mut digits_left = 0_u8;
        for character in component.chars() {
            plain.push(if digits_left > 0 { character.to_ascii_uppercase() } else { character });
            digits_left = if character == '%' { 2 } else { digits_left.saturating_sub(1) };
        }
    }
    plain
}

/// The words, strings and braces of a line, up to its comment. A brace inside a word is part of it,
/// as in the patterns of trust rules.
fn tokens(line: &str) -> Vec<&str> {
    let (mut tokens, mut rest) = (Vec::new(), line.trim_start());
    while !rest.is_empty() && !rest.starts_with(';') {
        let length = match rest.strip_prefix('"') {
            Some(string) => string.find('"').map(|end| end + 2),
            None if rest.starts_with(['{', '}']) => Some(1),
            None => rest.find(|c: char| c.is_whitespace() || c == ';'),
        };
        let (token, after) = rest.split_at(length.unwrap_or(rest.len()));
        tokens.push(token);
        rest = after.trim_start();
    }
    tokens
}
