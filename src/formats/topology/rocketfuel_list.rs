//! Lines of two routers and a number, as in Rocketfuel's latencies and weights. The two kinds of
//! file differ in nothing but their names.

use super::format::{Fault, Format, Start};
use super::latency::Latency;
use super::raw::RawTopology;
use super::syntax::lines::{for_each_line, words};
use super::syntax::rows::DELIMITERS;
use crate::formats::input::Text;

#[derive(PartialEq)]
pub(super) enum RocketfuelList {
    Latencies,
    Weights,
}

impl Format for RocketfuelList {
    fn name(&self) -> &'static str {
        match self {
            Self::Latencies => "rocketfuel-latencies",
            Self::Weights => "rocketfuel-weights",
        }
    }

    fn recognises(&self, start: &Start) -> bool {
        let has_latencies =
            start.file_name.contains("latenc") && !start.file_name.contains("weight");
        // `p, q, 5` is three words too.
        let is_row =
            |(a, b, _): (&str, &str, f64)| !a.ends_with(DELIMITERS) && !b.ends_with(DELIMITERS);
        has_latencies == (*self == Self::Latencies)
            && start.first_lines_are(|line| link(line).is_some_and(is_row))
    }

    fn is_bare(&self) -> bool {
        true
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_two_way = true;
        if *self == Self::Weights {
            raw.notes.insert("the third column is taken for a routing weight; it is a latency only if the file's name has \"latencies\"".into());
        }
        let start = Start::of(&text);
        // Rocketfuel has spaces. Tabs are more likely a spreadsheet's.
        if *self == Self::Weights
            && start.first_line().contains('\t')
            && !start.file_name.contains("weight")
        {
            raw.warnings.insert("it has no header, so the third column is left out: if it is a latency, start the file with the headings a, b and latency_ms".into());
        }
        for_each_line(text, |line| {
            let Some((a, b, value)) = link(line.text) else {
                return line.malformed("router router number");
            };
            let latency = (*self == Self::Latencies).then(|| Latency::milliseconds(value));
            raw.link(a, b, latency, line.number)
        })
    }
}

fn link(line: &str) -> Option<(&str, &str, f64)> {
    match words(line)[..] {
        [a, b, value] => Some((a, b, value.parse().ok()?)),
        _ => None,
    }
}
