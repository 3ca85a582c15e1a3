//! The output of the generator BRITE. Its coordinates are on a plane, and its delays in ms.

use super::bandwidth;
use super::format::{Fault, Format, Start};
use super::latency::Latency;
use super::raw::RawTopology;
use super::syntax::lines::{for_each_line, is_number, words};
use crate::formats::Input;
use crate::formats::bytes::Bytes;
use crate::formats::input::Text;

pub(super) struct Brite;

impl Format for Brite {
    fn name(&self) -> &'static str {
        "brite"
    }

    fn recognises(&self, start: &Start) -> bool {
        announced(start.first_line()).is_some()
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let counts = announced(Start::of(&text).first_line()).unwrap_or_default();
        let mut section = None;
        for_each_line(text, |line| {
            let heading = ["Nodes:", "Edges:"].into_iter().find(|h| line.text.starts_with(h));
            section = heading.or(section);
            match (section.filter(|_| heading.is_none()), &words(line.text)[..]) {
                (None, _) => Ok(()),
                (Some("Nodes:"), [id, _, _, ..]) => raw.router(id, line.number).map(drop),
                (Some("Nodes:"), _) => line.malformed("id x y ..."),
                (_, [_, from, to, _, delay, rest @ ..]) if is_number(delay) => {
                    // A link between autonomous systems may have -1, for no delay.
                    let delay = delay.parse().ok().filter(|&ms| ms >= 0.0);
                    raw.link(from, to, delay.map(Latency::milliseconds), line.number)?;
                    raw.limit_last_link(rest.first().and_then(|text| bandwidth::in_megabits(text)));
                    Ok(())
                }
                _ => line.malformed("id from to length delay ..."),
            }
        })?;
        raw.require_counts(counts)
    }
}

/// The C++ edition ends its `Model` line with a zero byte, for which the file is taken for binary.
/// This opens it as a log is opened, which may have such bytes. A pipe cannot be opened again.
pub(super) fn open_despite_zero_byte(input: &Input) -> Option<Text> {
    if input.is_pipe() {
        return None;
    }
    let text = Text::of_log(input, Bytes::open(input).ok()?).ok()?;
    Brite.recognises(&Start::of(&text)).then_some(text)
}

/// The numbers in `Topology: ( 3 Nodes, 2 Edges )`.
fn announced(line: &str) -> Option<[usize; 2]> {
    let counts = line.strip_prefix("Topology:")?.replace(['(', ',', ')'], " ");
    match words(&counts)[..] {
        [nodes, "Nodes", edges, "Edges"] => Some([nodes.parse().ok()?, edges.parse().ok()?]),
        _ => None,
    }
}
