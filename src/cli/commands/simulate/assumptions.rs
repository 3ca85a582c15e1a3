//! A network for logs that come without one: caches side by side, and an origin some way off.

use std::time::Duration;

use anyhow::Result;
use bytesize::ByteSize;

use super::{Args, EPOCH};
use crate::cli::args::{Network, NetworkArgs};
use crate::cli::output::thousands;
use crate::formats::{Amount, Capacities, Requests, Survey, shown_span};
use crate::model::{Catalog, Link, MAX_DISTANCE, MAX_UNITS, Metric, Routers, Source, Topology};

/// How many routers share the clients of a log that names none.
pub(super) const STAND_INS: usize = 8;

const LINK_MS: f64 = 5.0;

/// How many links lie between the network and the publisher.
const LINKS_TO_ORIGIN: f64 = 4.0;

/// The share of all contents that one router holds, unless all together would hold more.
const SHARE_OF_EACH: f64 = 0.05;
const SHARE_OF_ALL: f64 = 0.4;

/// A short log is cut into this many epochs.
const EPOCHS: f64 = 24.0;

pub(super) struct Assumptions<'a> {
    survey: &'a Survey,
    requests: &'a Requests,
    metric: Metric,
    pub(super) sentences: Vec<String>,
}

impl<'a> Assumptions<'a> {
    pub(super) fn new(survey: &'a Survey, requests: &'a Requests, metric: Metric) -> Self {
        Self { survey, requests, metric, sentences: Vec::new() }
    }

    /// Takes what is given, and assumes the rest.
    pub(super) fn network(
        &mut self,
        given: &NetworkArgs,
        topology: Option<Topology>,
        catalog: Option<Catalog>,
        ceiling: Option<Amount>,
    ) -> Result<Network> {
        self.note_dealing();
        let (topology, hub) = match topology {
            Some(topology) => (topology, None),
            None => self.star(catalog.as_ref()).map(|(star, hub)| (star, Some(hub)))?,
        };
        let routers = topology.routers();
        let catalog = catalog.map_or_else(|| self.catalog(&topology, hub.as_deref()), Ok)?;
        let mut capacities = match given.capacities(routers, ceiling)? {
            Some(capacities) => capacities,
            None => self.capacities(routers),
        };
        if hub.is_some() && !given.has_routers_file() {
            let mut without_cache = vec![true; routers.len()];
            for edge in self.requests.router_names().filter_map(|name| routers.find(name)) {
                without_cache[edge.index()] = false;
            }
            let units = capacities.units.iter_mut().zip(without_cache);
            units.filter(|(_, is_without)| *is_without).for_each(|(units, _)| *units = 0);
        }
        Ok(Network::new(topology, self.metric, catalog, capacities))
    }

    fn note_dealing(&mut self) {
        let whose = match self.requests.dealt() {
            0 => return,
            all if all >= self.survey.requests => "The logs name no routers, so their",
            _ => "Where the logs name no router, their",
        };
        let routers = self.survey.by_router.iter().filter(|&&requests| requests > 0).count();
        self.sentences.push(format!(
            "{whose} clients are dealt at random to {routers} router{}. Give ROUTER=FILE or \
             --clients for your own.",
            if routers == 1 { "" } else { "s" }
        ));
    }

    /// The logs' routers and the catalog's origins around a hub, and the hub's name.
    fn star(&mut self, catalog: Option<&Catalog>) -> Result<(Topology, String)> {
        let mut names: Vec<_> = self.requests.router_names().collect();
        names.extend(catalog.map(Catalog::origins).unwrap_or_default());
        names.sort_unstable();
        names.dedup();
        let mut hub = String::from("hub");
        while names.binary_search(&&*hub).is_ok() {
            hub.push('\'');
        }
        let links: Vec<_> = names.iter().map(|name| Link::new(*name, &hub, LINK_MS)).collect();
        self.sentences.push(format!(
            "Each router has one link of {LINK_MS} ms to a hub that has no cache. Give --topology \
             for your own."
        ));
        Ok((Topology::new(&links)?, hub))
    }

    fn catalog(&mut self, topology: &Topology, hub: Option<&str>) -> Result<Catalog> {
        let routers = topology.routers();
        let best_linked = routers.ids().max_by_key(|&router| topology.neighbours(router).count());
        let origin = hub.or(best_linked.map(|router| &*routers[router])).unwrap_or_default();
        let latencies = topology.edges().map(|(_, _, latency)| latency);
        let link = match self.metric {
            Metric::Hops => 1.0,
            Metric::Latency => latencies.sum::<f64>() / topology.edges().len().max(1) as f64,
        };
        let distance = (LINKS_TO_ORIGIN * link).round().clamp(1.0, MAX_DISTANCE);
        let mut catalog = Catalog::new();
        catalog.insert("/", Source::new(origin).with_origin_cost(distance))?;
        self.sentences.push(format!(
            "All contents come from one origin, {distance} {} beyond {}{}. Give --catalog for your own.",
            self.metric.unit(),
            if hub.is_some() { "the hub" } else { origin },
            if self.metric == Metric::Hops { ", which `latency ms` leaves out" } else { "" }
        ));
        Ok(catalog)
    }

    /// In bytes, if the logs have the sizes of most contents.
    fn capacities(&mut self, routers: &Routers) -> Capacities {
        let share = SHARE_OF_EACH.min(SHARE_OF_ALL / self.requests.router_names().len() as f64);
        let contents = self.survey.contents().len();
        let sizes = self.requests.sizes().filter(|sizes| 2 * sizes.known().count() > contents);
        let (each, shown) = match sizes.and_then(|sizes| Some((sizes, sizes.median()?))) {
            Some((sizes, median)) => {
                let all: f64 = sizes.known().map(|size| size as f64).sum();
                let bytes = ((share * all) as u64).clamp(median, MAX_UNITS);
                let [each, all] = [bytes, all as u64].map(|bytes| ByteSize(bytes).display().si());
                (Amount::Bytes(bytes), format!("{each} of the {all} of contents"))
            }
            None => {
                let units = ((share * contents as f64).round() as u64).max(1);
                let all = thousands(contents as u64);
                (Amount::Units(units), format!("{} of the {all} contents", thousands(units)))
            }
        };
        self.sentences.push(format!("Each router holds {shown}. Give --capacity for your own."));
        Capacities::equal(each, routers)
    }

    /// Chooses the warm-up and the epoch, unless they are given.
    pub(super) fn pace(&mut self, args: &mut Args) {
        if args.warmup.is_none() && self.survey.requests >= 10 {
            args.warmup = Some(self.survey.requests / 10);
            self.sentences.push(format!(
                "The first tenth of the {} requests warms the caches, and is not measured.",
                thousands(self.survey.requests)
            ));
        }
        let epoch = (self.survey.seconds() / EPOCHS).round().max(1.0);
        if args.epoch.is_none() && epoch < EPOCH.as_secs_f64() {
            args.epoch = Some(Duration::from_secs_f64(epoch));
            let (epoch, span) = (shown_span(epoch), shown_span(self.survey.seconds()));
            self.sentences.push(format!("An epoch lasts {epoch}, as the logs span only {span}."));
        }
    }
}
