//! A reference case, with NDN names for its contents.

use std::path::Path;

use crate::ndn::codec::{Name, kind};

pub const PREFIX: &str = "/nasa";

pub struct Case {
    pub routers: Vec<String>,
    /// Of each router, in objects.
    pub capacities: Vec<usize>,
    pub links: Vec<[usize; 2]>,
    /// The router that the producer is behind, and how many hops behind.
    pub origin: usize,
    pub origin_cost: u64,
    /// Each with its router. A path is one component, so different paths have different names.
    pub requests: Vec<(usize, Name)>,
    pub requests_an_hour: f64,
}

impl Case {
    pub fn open(folder: &Path) -> Self {
        let table = |name| -> Vec<csv::StringRecord> {
            let mut reader = csv::Reader::from_path(folder.join(name)).expect(name);
            reader.records().map(Result::unwrap).collect()
        };
        let (members, catalog, log) =
            (table("routers.csv"), table("catalog.csv"), table("requests.csv"));
        let routers: Vec<String> = members.iter().map(|row| row[0].into()).collect();
        let id = |name: &str| routers.iter().position(|router| router == name).unwrap();
        let name = |path: &str| Name::parse(PREFIX).with(kind::GENERIC, path.as_bytes());
        let [first, last] = [0, log.len() - 1].map(|row| log[row][0].parse::<f64>().unwrap());
        Self {
            capacities: members.iter().map(|row| row[1].parse().unwrap()).collect(),
            links: table("links.csv").iter().map(|row| [id(&row[0]), id(&row[1])]).collect(),
            origin: id(&catalog[0][1]),
            origin_cost: catalog[0][2].parse().unwrap(),
            requests: log.iter().map(|row| (id(&row[1]), name(&row[2]))).collect(),
            requests_an_hour: log.len() as f64 * 3600.0 / (last - first),
            routers,
        }
    }

    /// The links from each router to the origin's router.
    pub fn hops_to_origin(&self) -> Vec<u64> {
        let mut hops = vec![self.routers.len() as u64; self.routers.len()];
        hops[self.origin] = 0;
        for _ in &self.routers {
            for &[a, b] in &self.links {
                hops[a] = hops[a].min(hops[b] + 1);
                hops[b] = hops[b].min(hops[a] + 1);
            }
        }
        hops
    }
}
