//! Mini-NDN's `.conf`: sections in brackets, with one node or link a line.

use super::bandwidth;
use super::format::{Fault, Format, Start};
use super::raw::RawTopology;
use super::syntax::lines::{Line, for_each_line};
use crate::formats::input::Text;

const NODE_SECTIONS: [&str; 5] = ["nodes", "switches", "stations", "accesspoints", "cars"];

const LINK_FORM: &str = "node:node delay=10ms";

pub(super) struct MiniNdn;

impl Format for MiniNdn {
    fn name(&self) -> &'static str {
        "minindn"
    }

    fn recognises(&self, start: &Start) -> bool {
        let mut sections = start.lines().take(50).filter_map(section_name);
        sections.any(|name| name == "links" || NODE_SECTIONS.contains(&name.as_str()))
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let mut section = String::new();
        for_each_line(text, |line| {
            if line.text.starts_with('[') {
                section =
                    section_name(line.text).map_or_else(|| line.malformed("[section]"), Ok)?;
            } else if section == "links" {
                read_link(line, raw)?;
            } else if section == "faces" {
                raw.notes.insert("[faces] is left out: only [links] is read".into());
            } else if NODE_SECTIONS.contains(&section.as_str()) {
                let mut words = line.text.split(|c: char| c == ':' || c.is_whitespace());
                raw.router(words.next().unwrap_or_default(), line.number)?;
            }
            Ok(())
        })?;
        raw.require_links("list them under [links], since the range of a radio is not read")
    }
}

fn section_name(line: &str) -> Option<String> {
    let (name, rest) = line.strip_prefix('[')?.split_once(']')?;
    let rest = rest.trim();
    (rest.is_empty() || rest.starts_with(['#', ';'])).then(|| name.trim().to_lowercase())
}

fn read_link(line: Line, raw: &mut RawTopology) -> Result<(), Fault> {
    let mut words = line.text.split_whitespace().take_while(|word| !word.starts_with(['#', ';']));
    let Some((a, b)) = words.next().and_then(|ends| ends.split_once(':')) else {
        return line.malformed(LINK_FORM);
    };
    let limit = words.clone().find_map(|word| bandwidth::in_megabits(word.strip_prefix("bw=")?));
    let delay = match words.find(|word| word.split([',', '=']).any(|part| part == "delay")) {
        Some(word) if !word.starts_with("delay=") => return line.malformed(LINK_FORM),
        word => word.and_then(|word| word.strip_prefix("delay=")),
    };
    raw.link(a, b, delay.map(|delay| line.latency(delay)).transpose()?, line.number)?;
    raw.limit_last_link(limit);
    Ok(())
}
