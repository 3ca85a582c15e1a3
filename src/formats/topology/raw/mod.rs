//! A network as a file has it. Readers fill it in, and `finish` makes a topology of it.

mod finish;
mod names;

use indexmap::{IndexMap, IndexSet};

use super::attributes::Attributes;
use super::format::{Fault, fault};
use super::latency::{Latency, Unit};
use super::room;
use crate::formats::Rate;
use crate::formats::error::quoted;
use crate::model::check_router_name;

pub(crate) const MAX_NODES: usize = 1_000_000;
pub(crate) const MAX_LINKS: usize = 10_000_000;

/// The nodes or links that are read between two checks of the memory.
const BETWEEN_CHECKS: usize = 1 << 16;

#[derive(Default)]
struct Node {
    label: Option<String>,
    /// In degrees.
    latitude: Option<f64>,
    longitude: Option<f64>,
    is_declared: bool,
    /// A box that is drawn around other nodes. It is no router, unless a link ends at it.
    is_group: bool,
    /// Where it was first mentioned.
    line: Option<u64>,
}

struct Edge {
    ends: [usize; 2],
    latency: Option<Latency>,
    line: Option<u64>,
}

#[derive(Default)]
pub(crate) struct RawTopology {
    nodes: IndexMap<String, Node>,
    edges: Vec<Edge>,
    /// The limits of the links that have one, each with its link's index.
    limits: Vec<(usize, Rate)>,
    /// Whether a link has a `max_load`, which shows that the limits are meant as such.
    pub(crate) states_limits: bool,
    /// Whether the format declares its nodes, so that a link to any other is a mistake.
    pub(crate) is_strict: bool,
    /// Whether it may list every link from both ends.
    pub(crate) is_two_way: bool,
    /// Whether every router should list all its neighbours, so that a gap is worth a warning.
    pub(crate) lists_neighbours: bool,
    /// The unit of the latencies that have none of their own.
    pub(crate) unit: Option<Unit>,
    /// The bytes a second in the unit of the bandwidths that have none of their own.
    pub(crate) bandwidth_unit: Option<f64>,
    /// What had to be changed or left out.
    pub(crate) notes: IndexSet<String>,
    /// Where the result may not be what the file's author meant.
    pub(crate) warnings: IndexSet<String>,
}

/// Refuses a topology that would grow beyond the limits, or beyond the memory.
pub(crate) fn check_size(nodes: usize, links: usize, line: Option<u64>) -> Result<(), Fault> {
    if nodes > MAX_NODES || links > MAX_LINKS {
        return fault(line, format!("it has more than {MAX_NODES} nodes or {MAX_LINKS} links"));
    }
    let count = nodes.max(links);
    if count > 0 && count.is_multiple_of(BETWEEN_CHECKS) {
        let (what, each) = if nodes > links {
            ("nodes", size_of::<(String, Node)>())
        } else {
            ("links", size_of::<Edge>())
        };
        room::to_read_on((count * each) as u64)
            .or_else(|cause| fault(line, format!("after {count} {what}, {cause}")))?;
    }
    Ok(())
}

impl RawTopology {
    pub(crate) fn node_count(&self) -> usize {
        self.nodes.len()
    }

    pub(crate) fn link_count(&self) -> usize {
        self.edges.len()
    }

    pub(crate) fn is_declared(&self, id: &str) -> bool {
        self.nodes.get(id).is_some_and(|node| node.is_declared)
    }

    /// The other ends of a node's links.
    pub(crate) fn neighbours(&self, id: &str) -> impl Iterator<Item = &str> {
        let index = self.nodes.get_index_of(id);
        self.edges.iter().filter_map(move |&Edge { ends: [a, b], .. }| {
            let other = [(a, b), (b, a)].into_iter().find(|(own, _)| Some(*own) == index)?.1;
            Some(self.id(other))
        })
    }

    fn id(&self, index: usize) -> &str {
        self.nodes.get_index(index).map_or("", |(id, _)| id)
    }

    /// A node's index. It is added if it is new.
    pub(crate) fn mention(&mut self, id: &str, line: Option<u64>) -> Result<usize, Fault> {
        if let Some(index) = self.nodes.get_index_of(id) {
            return Ok(index);
        }
        check_router_name(id).or_else(|error| fault(line, error))?;
        check_size(self.nodes.len() + 1, 0, line)?;
        Ok(self.nodes.insert_full(id.into(), Node { line, ..Node::default() }).0)
    }

    /// Declares a node, and returns its index.
    pub(crate) fn node(
        &mut self,
        id: &str,
        attributes: &Attributes,
        line: Option<u64>,
    ) -> Result<usize, Fault> {
        let index = self.mention(id, line)?;
        if std::mem::replace(&mut self.nodes[index].is_declared, true) && self.is_strict {
            return fault(line, format!("the node {} is there twice", quoted(id)));
        }
        self.describe(index, attributes);
        Ok(index)
    }

    /// Declares a node that has nothing but its id.
    pub(crate) fn router(&mut self, id: &str, line: Option<u64>) -> Result<usize, Fault> {
        self.node(id, &Attributes::default(), line)
    }

    /// Changes what the attributes speak of, and leaves the rest of a node as it is.
    pub(crate) fn describe(&mut self, index: usize, attributes: &Attributes) {
        if let Some(label) = attributes.label() {
            self.nodes[index].label = label;
        }
        self.locate(index, attributes.latitude_and_longitude());
    }

    pub(crate) fn locate(&mut self, index: usize, [latitude, longitude]: [Option<f64>; 2]) {
        let node = &mut self.nodes[index];
        node.latitude = latitude.or(node.latitude);
        node.longitude = longitude.or(node.longitude);
    }

    /// For formats that also put points of a drawing in place of coordinates: if one node is off
    /// the globe, those that happen to be on it are points too.
    pub(crate) fn forget_coordinates_of_a_drawing(&mut self) {
        let exceeds = |degrees: Option<f64>, most| degrees.is_some_and(|d: f64| d.abs() > most);
        if self.nodes.values().any(|n| exceeds(n.latitude, 90.0) || exceeds(n.longitude, 180.0)) {
            self.nodes.values_mut().for_each(|node| node.latitude = None);
        }
    }

    pub(crate) fn mark_as_group(&mut self, index: usize) {
        self.nodes[index].is_group = true;
    }

    pub(crate) fn link(
        &mut self,
        a: &str,
        b: &str,
        latency: Option<Latency>,
        line: Option<u64>,
    ) -> Result<(), Fault> {
        let ends = [self.mention(a, line)?, self.mention(b, line)?];
        self.connect(ends, latency, line).map(drop)
    }

    /// Links two nodes by their indices, and returns the link's.
    pub(crate) fn connect(
        &mut self,
        ends: [usize; 2],
        latency: Option<Latency>,
        line: Option<u64>,
    ) -> Result<usize, Fault> {
        check_size(0, self.edges.len() + 1, line)?;
        room::to_push(&mut self.edges, MAX_LINKS)
            .or_else(|cause| fault(line, format!("after {} links, {cause}", self.edges.len())))?;
        self.edges.push(Edge { ends, latency, line });
        Ok(self.edges.len() - 1)
    }

    /// Gives the link that was added last its limit, if it has one.
    pub(crate) fn limit_last_link(&mut self, limit: Option<Rate>) {
        self.limits.extend(limit.map(|limit| (self.edges.len() - 1, limit)));
    }

    /// Adds a link with the latency and the limit that its attributes give.
    pub(crate) fn link_with(
        &mut self,
        a: &str,
        b: &str,
        attributes: &Attributes,
        line: Option<u64>,
    ) -> Result<(), Fault> {
        self.link(a, b, attributes.latency(line)?, line)?;
        self.states_limits |= attributes.states_limit();
        self.limit_last_link(attributes.limit(self.bandwidth_unit, line)?);
        Ok(())
    }

    pub(crate) fn set_latency(&mut self, link: usize, latency: Latency) {
        self.edges[link].latency = Some(latency);
    }

    /// Refuses a file without links, and says what it may be instead.
    pub(crate) fn require_links(&self, hint: &str) -> Result<(), Fault> {
        if self.edges.is_empty() { fault(None, format!("it has no links: {hint}")) } else { Ok(()) }
    }

    /// Refuses a file that does not have as many nodes and links as it says.
    pub(crate) fn require_counts(&self, [nodes, links]: [usize; 2]) -> Result<(), Fault> {
        let found = [self.nodes.len(), self.edges.len()];
        if found == [nodes, links] {
            return Ok(());
        }
        let [found_nodes, found_links] = found;
        fault(
            None,
            format!(
                "it announces {nodes} nodes and {links} links, but has {found_nodes} and {found_links}: it may be cut short; if not, correct its first line"
            ),
        )
    }
}
