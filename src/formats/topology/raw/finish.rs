//! How a file's network becomes a topology: one link for each pair, and a latency for every link.

use super::names::differing_in_case;
use super::{Edge, Node, RawTopology};
use crate::formats::error::quoted;
use crate::formats::topology::TopologyFile;
use crate::formats::topology::format::{Fault, fault};
use crate::formats::topology::latency::KM_PER_MS;
use crate::formats::topology::room;
use crate::model::{Link, RouterId, Routers, Topology};

const EARTH_RADIUS_KM: f64 = 6371.0;

/// The latency between each pair of nodes that are linked, in milliseconds.
type Latencies = Vec<([u32; 2], Option<f64>)>;

impl RawTopology {
    /// Makes the topology, with notes on whatever had to be merged, renamed or assumed.
    pub(crate) fn finish(
        mut self,
        name: &str,
        format: &'static str,
    ) -> Result<TopologyFile, Fault> {
        let name_bytes =
            |(id, node): (&String, &Node)| id.len() + node.label.as_ref().map_or(0, String::len);
        room::to_finish(
            self.nodes.len(),
            self.edges.len(),
            self.nodes.iter().map(name_bytes).sum(),
        )
        .or_else(|cause| fault(None, cause))?;
        let routers = self.routers()?;
        let mut latencies = self.merged_links()?;
        let stated = latencies.iter().filter_map(|link| link.1).count();
        for (ends, latency) in &mut latencies {
            *latency = latency.or_else(|| self.distance_ms(ends.map(|end| end as usize)));
        }
        let (assumed, assumption) = assume_latency(&latencies);
        let (names, renamed) = self.names(&routers);

        let loops = self.edges.iter().filter(|Edge { ends: [a, b], .. }| a == b).count();
        let parallel = if self.is_two_way { 0 } else { self.edges.len() - loops - latencies.len() };
        let located = latencies.iter().filter_map(|link| link.1).count() - stated;
        let counts = [
            (renamed, "nodes share a label, and are named label#id"),
            (self.nodes.len() - routers.len(), "groups of nodes are no routers, and are left out"),
            (parallel, "parallel links are merged"),
            (loops, "links from a node to itself are dropped"),
            (located, "latencies come from coordinates, at 200 km per ms"),
        ];
        let counts = counts.into_iter().filter(|(count, _)| *count > 0);
        self.notes.extend(counts.map(|(count, what)| format!("{count} {what}")));

        let listed = Routers::new(routers.iter().map(|index| &*names[index]))
            .or_else(|error| fault(None, error))?;
        // A node that is no router has no links.
        let id =
            |index| names.get(&index).and_then(|name| listed.find(name)).unwrap_or(RouterId(0));
        let ids: Vec<_> = (0..self.nodes.len()).map(id).collect();
        let link = |([a, b], ms): ([u32; 2], Option<f64>)| {
            (ids[a as usize], ids[b as usize], ms.unwrap_or(assumed))
        };
        let topology = Topology::from_ids(listed, latencies.into_iter().map(link).collect());
        let limit =
            |&(link, limit): &(usize, _)| (self.edges[link].ends.map(|end| ids[end]), limit);
        let limits = self.limits.iter().map(limit).collect();
        self.add_warnings(&topology);
        let [notes, warnings] = [self.notes, self.warnings].map(Vec::from_iter);
        Ok(TopologyFile {
            topology,
            limits,
            states_limits: self.states_limits,
            name: name.into(),
            format,
            notes,
            warnings,
            assumption,
        })
    }

    /// The nodes that are routers. There must be some, and in a strict format all are declared.
    fn routers(&self) -> Result<Vec<usize>, Fault> {
        if let Some((id, node)) =
            self.nodes.iter().find(|(_, node)| self.is_strict && !node.is_declared)
        {
            return fault(
                node.line,
                format!("a link ends at {}, which is no node of the file", quoted(id)),
            );
        }
        let mut is_router: Vec<_> = self.nodes.values().map(|node| !node.is_group).collect();
        for end in self.edges.iter().flat_map(|edge| edge.ends) {
            is_router[end] = true;
        }
        let routers: Vec<_> = (0..self.nodes.len()).filter(|&index| is_router[index]).collect();
        if routers.is_empty() { fault(None, "it has no links") } else { Ok(routers) }
    }

    /// Of parallel links the fastest counts, and one with a latency beats one without.
    fn merged_links(&self) -> Result<Latencies, Fault> {
        let mut merged = Latencies::with_capacity(self.edges.len());
        for &Edge { ends: [a, b], latency, line } in &self.edges {
            let ms = latency.map(|latency| latency.or_in(self.unit).one_way_ms());
            Link::check_latency(ms.unwrap_or(0.0)).or_else(|error| fault(line, error))?;
            if a != b {
                merged.push(([a.min(b) as u32, a.max(b) as u32], ms));
            }
        }
        merged.sort_unstable_by_key(|&(ends, _)| ends);
        merged.dedup_by(|(ends, ms), (first_ends, known)| {
            if ends == first_ends {
                *known = known.iter().copied().chain(*ms).reduce(f64::min);
            }
            ends == first_ends
        });
        Ok(merged)
    }

    fn distance_ms(&self, [a, b]: [usize; 2]) -> Option<f64> {
        let [lat_a, lon_a] = self.nodes[a].radians()?;
        let [lat_b, lon_b] = self.nodes[b].radians()?;
        let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
        let chord = haversine(lat_b - lat_a) + lat_a.cos() * lat_b.cos() * haversine(lon_b - lon_a);
        let ms = 2.0 * chord.clamp(0.0, 1.0).sqrt().asin() * EARTH_RADIUS_KM / KM_PER_MS;
        // To the microsecond, so that every platform's trigonometry gives the same ties.
        Some((ms * 1e3).round() / 1e3)
    }

    fn add_warnings(&mut self, topology: &Topology) {
        self.warnings.extend(differing_in_case(topology.router_names()));
        if self.lists_neighbours {
            self.warnings.extend(self.gaps_between_neighbours());
        }
        if self.edges.iter().filter_map(|edge| edge.latency).any(|latency| latency.is_round_trip) {
            self.warnings.insert("round-trip times are halved: a latency is for one way".into());
        }
        if self.edges.is_empty() && self.nodes.len() > 1 {
            self.warnings.insert("it has routers, but no links".into());
        }
    }
}

impl Node {
    /// Latitude and longitude, if they are on the globe.
    fn radians(&self) -> Option<[f64; 2]> {
        let [latitude, longitude] = [self.latitude?, self.longitude?];
        (latitude.abs() <= 90.0 && longitude.abs() <= 360.0)
            .then(|| [latitude, longitude].map(f64::to_radians))
    }
}

/// The latency for links that have none, and a sentence that says so if there are any.
fn assume_latency(latencies: &Latencies) -> (f64, Option<String>) {
    let mut known: Vec<_> = latencies.iter().filter_map(|link| link.1).collect();
    known.sort_by(f64::total_cmp);
    let assumed = known.get(known.len() / 2).copied().unwrap_or(Link::ASSUMED_LATENCY_MS);
    let (lacking, all) = (latencies.len() - known.len(), latencies.len());
    let basis = if known.is_empty() { "" } else { ", the median of the others" };
    let assumption = (lacking > 0).then(|| {
        format!("{lacking} of {all} links have no latency, so {assumed} ms is assumed{basis}")
    });
    (assumed, assumption)
}
