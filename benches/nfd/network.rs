//! A case's routers as real NFDs, with one more for the producer, and routes from NLSR.

use std::time::{Duration, Instant};

use crate::case::{Case, PREFIX};
use crate::ndn::codec::Data;
use crate::ndn::forwarder::{Forwarder, field};
use crate::ndn::link::{Link, Traffic, traffic};
use crate::ndn::process::Running;
use crate::ndn::producer::Producer;
use crate::nlsr::{self, LINK_COST};

pub const OBJECT_BYTES: usize = 1024;

/// An NLSR that missed a neighbour's start greets it again only after a minute.
const CONVERGENCE: Duration = Duration::from_secs(200);

pub struct Network {
    pub producer: Producer,
    routing: Vec<Running>,
    pub routers: Vec<Forwarder>,
    site: Forwarder,
}

/// Packets between routers, and on the producer's link.
pub struct Counters {
    pub inner: Traffic,
    pub outer: Traffic,
}

impl Network {
    pub fn start(case: &Case) -> Self {
        let members = case.routers.iter().zip(&case.capacities);
        let mut nfds: Vec<_> = members.map(|(name, room)| Forwarder::start(name, *room)).collect();
        let site = nfds.len();
        nfds.push(Forwarder::start("producer", 1));
        let mut neighbours = vec![Vec::new(); nfds.len()];
        for [a, b] in case.links.iter().copied().chain([[case.origin, site]]) {
            let [from_a, from_b] = Link::udp(&nfds[a], &nfds[b]).uris;
            neighbours[a].push((b, from_a));
            neighbours[b].push((a, from_b));
        }
        let producer = Producer::start(&nfds[site], &[PREFIX], |interest, _| {
            let object = Data::new(interest.name.clone(), [7; OBJECT_BYTES]);
            Some(Data { freshness_ms: Some(86_400_000), ..object }.into())
        });
        let route = |(n, nfd)| nlsr::start(nfd, n, &neighbours[n], (n == site).then_some(PREFIX));
        let routing = nfds.iter().enumerate().map(route).collect();
        let mut network = Self { producer, routing, site: nfds.pop().unwrap(), routers: nfds };
        network.await_routes(case);
        network
    }

    /// Waits until every router has a shortest route to the producer.
    fn await_routes(&mut self, case: &Case) {
        let started = Instant::now();
        let routers = self.routers.iter().zip(&mut self.routing);
        for ((nfd, routing), hops) in routers.zip(case.hops_to_origin()) {
            while cheapest_route(nfd) != Some((hops + 1) * LINK_COST) {
                assert!(!routing.has_ended(), "nlsr does not run: {}", nlsr::log(nfd));
                assert!(started.elapsed() < CONVERGENCE, "NLSR gave {} no route", nfd.name);
                std::thread::sleep(Duration::from_millis(500));
            }
        }
    }

    pub fn counters(&self) -> Counters {
        let sent = traffic(self.routers.iter().chain([&self.site]), &["out"]);
        let outer = traffic([&self.site], &["in", "out"]);
        Counters { inner: sent - outer, outer }
    }
}

fn cheapest_route(nfd: &Forwarder) -> Option<u64> {
    let routes = nfd.nfdc("route list");
    let learnt =
        routes.lines().filter(|r| field(r, "prefix") == PREFIX && field(r, "origin") == "nlsr");
    learnt.map(|route| field(route, "cost").parse().unwrap()).min()
}
