//! SNDlib's native format: sections in parentheses, with one node or link a line.

use super::format::{Fault, Format, Start, fault};
use super::raw::RawTopology;
use super::syntax::lines::{Line, for_each_line};
use crate::formats::input::Text;

pub(super) const NO_LINKS: &str =
    "it may be SNDlib's model, solution or demand matrix; give the file of the network";

pub(super) struct Sndlib;

impl Format for Sndlib {
    fn name(&self) -> &'static str {
        "sndlib"
    }

    fn recognises(&self, start: &Start) -> bool {
        let first = start.first_line();
        first.starts_with("?SNDlib") || matches!(tokens(first)[..], ["META" | "NODES", "("])
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let first = Start::of(&text).first_line();
        if ["type: model", "type: solution"].iter().any(|kind| first.contains(kind)) {
            return raw.require_links(NO_LINKS);
        }
        let (mut section, mut opened_at, mut depth) = (String::new(), None, 0_usize);
        for_each_line(text, |line| {
            let tokens = tokens(line.text);
            match (depth, section.as_str(), &tokens[..]) {
                (0, _, [name, "("] | [name, "(", ")"]) => {
                    (section, opened_at) = (name.to_string(), line.number);
                }
                (0, ..) if line.text.starts_with('?') => return Ok(()),
                (0, ..) => return line.malformed("SECTION ("),
                (1, _, [")"]) => {}
                (1, "NODES", node) => read_node(node, line, raw)?,
                (1, "LINKS", [_, "(", a, b, ")", ..]) => raw.link(a, b, None, line.number)?,
                (1, "LINKS", _) => return line.malformed("id ( source target ) ..."),
                _ => {}
            }
            let count = |mark| tokens.iter().filter(|token| **token == mark).count();
            depth = (depth + count("(")).saturating_sub(count(")"));
            Ok(())
        })?;
        if depth > 0 {
            return fault(opened_at, format!("the section {section:.40} is never closed"));
        }
        raw.forget_coordinates_of_a_drawing();
        raw.require_links(NO_LINKS)
    }
}

fn read_node(tokens: &[&str], line: Line, raw: &mut RawTopology) -> Result<(), Fault> {
    let (id, coordinates) = match tokens {
        [id] | [id, "(", ")"] => (id, [None; 2]),
        [id, "(", longitude, latitude, ")"] => (id, [latitude, longitude].map(|d| d.parse().ok())),
        _ => return line.malformed("id ( longitude latitude )"),
    };
    let index = raw.router(id, line.number)?;
    raw.locate(index, coordinates);
    Ok(())
}

/// Words and parentheses, which need no space between them.
fn tokens(line: &str) -> Vec<&str> {
    let words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
    words
        .flat_map(|word| word.split_inclusive(['(', ')']))
        .flat_map(|part| <[&str; 2]>::from(part.split_at(part.trim_end_matches(['(', ')']).len())))
        .filter(|token| !token.is_empty())
        .collect()
}
