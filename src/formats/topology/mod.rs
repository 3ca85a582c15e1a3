//! Topology files, recognised by their content. `docs/topologies.md` says what is accepted.
//!
//! Each format implements `Format`, and adds what its file says to a `RawTopology`. That gives
//! every router a name and every link a latency, in the same way for all formats.

mod attributes;
mod bandwidth;
mod brite;
mod caida;
mod containerlab;
mod dot;
mod edge_list;
mod fnss;
mod folder;
mod format;
mod gml;
mod graphml;
mod inet;
mod latency;
mod lookalikes;
mod minindn;
mod ndn_testbed;
mod ndnsim;
mod nlsr;
mod node_link;
mod raw;
mod rocketfuel_list;
mod rocketfuel_map;
mod room;
mod sndlib;
mod sndlib_xml;
mod spaced_table;
mod syntax;
mod table;
#[cfg(test)]
mod tests;
mod write;

use std::collections::BTreeMap;
use std::slice;

use tracing::warn;

use self::format::{Fault, Format, Start, fault};
use self::raw::RawTopology;
use self::rocketfuel_list::RocketfuelList;
pub(crate) use self::write::TopologyFormat;
use super::input::Text;
use super::{FileError, Input, Rate};
use crate::model::{Metric, RouterId, Topology};

/// A file is in the first of these that recognises it.
const FORMATS: [&dyn Format; 21] = [
    &fnss::Fnss,
    &sndlib_xml::SndlibXml,
    &graphml::GraphMl,
    &containerlab::Containerlab,
    &ndn_testbed::NdnTestbed,
    &node_link::NodeLink,
    &minindn::MiniNdn,
    &ndnsim::NdnSim,
    &dot::Dot,
    &gml::Gml,
    &nlsr::Nlsr,
    &sndlib::Sndlib,
    &brite::Brite,
    &rocketfuel_map::RocketfuelMap,
    &table::Table,
    &spaced_table::SpacedTable,
    &inet::Inet,
    &caida::Caida,
    &RocketfuelList::Latencies,
    &RocketfuelList::Weights,
    &edge_list::EdgeList,
];

/// A topology, with its format and notes on what had to be changed or assumed to read it.
pub(crate) struct TopologyFile {
    /// It has no limits until [`apply_limits`](Self::apply_limits).
    pub(crate) topology: Topology,
    /// As the file has them, each with the ends of its link.
    limits: Vec<([RouterId; 2], Rate)>,
    /// Whether any is a `max_load`. Many files have bandwidths that their users do not care for.
    states_limits: bool,
    /// The file or the files, for messages.
    name: String,
    pub(crate) format: &'static str,
    pub(crate) notes: Vec<String>,
    /// Where the result may not be what was meant. They have been logged.
    pub(crate) warnings: Vec<String>,
    /// Says for which links a latency had to be assumed, if for any.
    pub(crate) assumption: Option<String>,
}

impl TopologyFile {
    /// Gives the links their limits. Bandwidths count only if the bytes in a unit are known.
    pub(crate) fn apply_limits(&mut self, unit: Option<u64>) {
        // Parallel links add up, but a link that is listed from both ends counts once.
        let mut sums = BTreeMap::<_, [f64; 2]>::new();
        let mut left_out = 0;
        for ([a, b], limit) in std::mem::take(&mut self.limits) {
            let Some(units) = limit.in_units(unit) else {
                left_out += 1;
                continue;
            };
            sums.entry((a.min(b), a.max(b))).or_default()[usize::from(a > b)] += units;
        }
        if left_out > 0 {
            let note = format!(
                "a bandwidth is no limit until --unit gives the size of a unit; links with one: {left_out}"
            );
            if self.states_limits {
                warn!("{}: {note}", self.name);
            }
            self.notes.push(note);
        }
        let limits = sums.into_iter().map(|((a, b), [there, back])| (a, b, there.max(back)));
        self.topology = std::mem::take(&mut self.topology).with_max_loads(limits);
    }

    /// The topology with its limits. It warns if the metric rests on latencies that the file lacks.
    pub(crate) fn for_planning(mut self, metric: Metric, unit: Option<u64>) -> Topology {
        self.apply_limits(unit);
        if let Some(assumption) = self.assumption.filter(|_| metric == Metric::Latency) {
            warn!("{}: {assumption}", self.name);
        }
        self.topology
    }
}

/// Reads a file, or a folder of NLSR configurations, for use with a metric and a size of unit.
pub(crate) fn read_topology(
    input: &Input,
    metric: Metric,
    unit: Option<u64>,
) -> Result<Topology, FileError> {
    Ok(inspect_topology(input)?.for_planning(metric, unit))
}

pub(crate) fn inspect_topology(input: &Input) -> Result<TopologyFile, FileError> {
    inspect_topology_parts(slice::from_ref(input))
}

/// Reads one topology. Several files or folders must be NLSR's, which has a file for each router.
pub(crate) fn inspect_topology_parts(parts: &[Input]) -> Result<TopologyFile, FileError> {
    let name = match parts {
        [] => "the topology".to_owned(),
        [only] => only.name(),
        [first, others @ ..] => format!("{} and {} more", first.name(), others.len()),
    };
    let (mut raw, mut format) = (RawTopology::default(), nlsr::Nlsr.name());
    for part in parts {
        match part {
            Input::File(path) if path.is_dir() => folder::read(path, &mut raw)?,
            file => format = read_file(file, parts.len() > 1, &mut raw)?,
        }
    }
    let file = raw.finish(&name, format).map_err(|fault| fault.in_file(name))?;
    for warning in &file.warnings {
        warn!("{}: {warning}", file.name);
    }
    Ok(file)
}

/// Returns the name of the file's format.
fn read_file(
    input: &Input,
    is_one_of_several: bool,
    raw: &mut RawTopology,
) -> Result<&'static str, FileError> {
    let text =
        Text::open(input).or_else(|error| brite::open_despite_zero_byte(input).ok_or(error))?;
    let named = |fault: Fault| fault.in_file(input.name());
    let format = recognise(&Start::of(&text)).map_err(named)?;
    if is_one_of_several && format.name() != nlsr::Nlsr.name() {
        let cause = format!(
            "its format is {}, and only NLSR configurations make one topology of several files",
            format.name()
        );
        return Err(input.error(None, cause));
    }
    format.read(text, raw).map_err(named)?;
    Ok(format.name())
}

fn recognise(start: &Start) -> Result<&'static dyn Format, Fault> {
    let format = FORMATS.into_iter().find(|format| format.recognises(start));
    let lookalike = match format {
        Some(format) if !format.is_bare() => None,
        Some(_) => lookalikes::describe(start),
        None => lookalikes::describe(start).or_else(|| lookalikes::describe_rows(start)),
    };
    match (lookalike, format) {
        (Some(kind), _) => fault(None, format!("it looks like {kind}")),
        (None, Some(format)) => Ok(format),
        (None, None) => edge_list::stray_line(start).and_then(|()| table::lacking_header(start)),
    }
}
