//! The output of the generator Inet: two counts, then `id x y` for nodes, and `id id weight`.

use super::format::{Fault, Format, Start};
use super::raw::RawTopology;
use super::syntax::lines::{for_each_line, whole_numbers, words};
use crate::formats::input::Text;

pub(super) struct Inet;

impl Format for Inet {
    fn name(&self) -> &'static str {
        "inet"
    }

    fn recognises(&self, start: &Start) -> bool {
        let Some([nodes, _]) = whole_numbers(start.first_line()) else { return false };
        let ids = start.lines().skip(1).map(|line| whole_numbers(line).map(|[id, _, _]| id));
        let shown = nodes.min(20);
        nodes > 1 && ids.take(shown).eq((0..shown).map(Some))
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let counts = whole_numbers(Start::of(&text).first_line()).unwrap_or_default();
        let mut is_first = true;
        for_each_line(text, |line| match words(line.text)[..] {
            _ if std::mem::take(&mut is_first) => Ok(()),
            [id, _, _] if raw.node_count() < counts[0] => raw.router(id, line.number).map(drop),
            [a, b, _] => raw.link(a, b, None, line.number),
            _ => line.malformed("number number number"),
        })?;
        raw.require_counts(counts)
    }
}
