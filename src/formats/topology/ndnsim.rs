//! ndnSIM's annotated text: a section `router`, then a section `link`.

use super::bandwidth;
use super::format::{Fault, Format, Start, fault};
use super::raw::RawTopology;
use super::syntax::lines::{for_each_line, words};
use crate::formats::Rate;
use crate::formats::input::Text;

pub(super) struct NdnSim;

impl Format for NdnSim {
    fn name(&self) -> &'static str {
        "ndnsim-annotated"
    }

    fn recognises(&self, start: &Start) -> bool {
        words(start.first_line()) == ["router"]
            && (start.lines().any(|line| words(line) == ["link"])
                || !start.lines().any(|line| line.contains(',')))
    }

    /// A link is `node node bandwidth metric delay queue`. The metric is for routing.
    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let (mut is_first, mut in_links) = (true, false);
        for_each_line(text, |line| {
            match words(line.text)[..] {
                _ if std::mem::take(&mut is_first) => {}
                ["link"] => in_links = true,
                [name, ..] if !in_links => drop(raw.router(name, line.number)?),
                [a, b, ref rest @ ..] => {
                    let delay = rest.get(2).map(|delay| line.latency(delay)).transpose()?;
                    raw.link(a, b, delay, line.number)?;
                    // ns-3 takes a bare number for bits a second.
                    let bytes = |text: &&str| bandwidth::bytes_per_second("bps", text, None);
                    raw.limit_last_link(rest.first().and_then(bytes).map(Rate::Bytes));
                }
                _ => return line.malformed("node node bandwidth metric delay"),
            }
            Ok(())
        })?;
        if in_links {
            Ok(())
        } else {
            fault(None, "it has no links: list them below a line `link`")
        }
    }
}
