//! Rocketfuel's `.cch` maps. Negative ids, and those in braces, are routers of other networks.

use super::attributes::Attributes;
use super::format::{Fault, Format, Start};
use super::raw::RawTopology;
use super::syntax::lines::for_each_line;
use crate::formats::input::Text;

pub(super) struct RocketfuelMap;

impl Format for RocketfuelMap {
    fn name(&self) -> &'static str {
        "rocketfuel-cch"
    }

    fn recognises(&self, start: &Start) -> bool {
        is_external(start.first_line()) || router(start.first_line()).is_some()
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_two_way = true;
        for_each_line(text, |line| {
            if line.text.starts_with('-') {
                return Ok(());
            }
            let Some([id, place, neighbours]) = router(line.text) else {
                return line.malformed("id @place ... -> <id> <id> ...");
            };
            raw.node(
                id,
                &Attributes::from_iter([("label", place.replace('+', " "))]),
                line.number,
            )?;
            neighbours
                .split_whitespace()
                .filter_map(|word| word.strip_prefix('<')?.strip_suffix('>'))
                .try_for_each(|neighbour| raw.link(id, neighbour, None, line.number))
        })
    }
}

/// Like `-7 =192.0.2.1 r1`.
fn is_external(line: &str) -> bool {
    line.split_once('=').is_some_and(|(id, _)| id.trim().parse::<i64>().is_ok_and(|id| id < 0))
}

/// A router's id, its place, and the rest of its line.
fn router(line: &str) -> Option<[&str; 3]> {
    let (own, neighbours) = line.split_once("->")?;
    let (id, place) = own.split_once('@').filter(|(id, _)| id.ends_with(char::is_whitespace))?;
    Some([id.trim(), place.split_whitespace().next().unwrap_or_default(), neighbours])
}
