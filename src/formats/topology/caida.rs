//! CAIDA's relationships between autonomous systems. The third cell says who pays whom.

use super::format::{Fault, Format, Start};
use super::raw::RawTopology;
use super::syntax::lines::for_each_line;
use crate::formats::input::Text;

pub(super) struct Caida;

impl Format for Caida {
    fn name(&self) -> &'static str {
        "caida-as-relationships"
    }

    /// With only the codes 1 and 2 of older files, it is more likely a table of latencies.
    fn recognises(&self, start: &Start) -> bool {
        start.first_lines_are(|line| relationship(line).is_some())
            && start.lines().filter_map(relationship).any(|[_, _, kind]| matches!(kind, "-1" | "0"))
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_two_way = true;
        for_each_line(text, |line| match relationship(line.text) {
            Some([a, b, _]) => raw.link(a, b, None, line.number),
            None => line.malformed("number|number|-1"),
        })
    }
}

fn relationship(line: &str) -> Option<[&str; 3]> {
    let mut cells = line.split('|').map(str::trim);
    let [a, b, kind] = [cells.next()?, cells.next()?, cells.next()?];
    let are_systems = [a, b].iter().all(|system| system.parse::<u32>().is_ok());
    (are_systems && matches!(kind, "-1" | "0" | "1" | "2")).then_some([a, b, kind])
}
