//! The topology that is planned on: the operator's, and the links that routers announce.

use std::collections::{BTreeMap, BTreeSet};

use crate::manager::{Standing, State};
use crate::model::{Catalog, Link, Topology};

/// The announced links that are not used, since their far end is nobody that the manager knows.
pub(crate) type IgnoredLinks<'a> = Vec<&'a Link>;

impl State {
    /// The configured topology, with the routers that are not down and the links that they announce.
    pub(crate) fn topology(&self) -> Topology {
        self.topology_around(&self.configured_topology(), &self.catalog()).0
    }

    /// A neighbour that is not configured, registered or an origin is either misspelt or a plain
    /// router without an agent. It is taken for the second only if it joins parts of the network
    /// that nothing else joins.
    pub(crate) fn topology_around(
        &self,
        configured: &Topology,
        catalog: &Catalog,
    ) -> (Topology, IgnoredLinks<'_>) {
        let mut links = Vec::new();
        let mut origins = None;
        let mut to_strangers: BTreeMap<&str, Vec<&Link>> = BTreeMap::new();
        for link in self.announced_links() {
            let is_known = configured.routers().find(&link.b).is_some()
                || self.members.contains_key(&*link.b)
                || origins
                    .get_or_insert_with(|| BTreeSet::from_iter(catalog.origins()))
                    .contains(&*link.b);
            if configured.joins(&link.a, &link.b) {
                // The operator's latency stands, whatever a router has measured.
            } else if is_known {
                links.push(link.clone());
            } else {
                to_strangers.entry(&link.b).or_default().push(link);
            }
        }
        let known = self.topology_of(configured, &links);
        if to_strangers.is_empty() {
            return (self.with_announced_limits(known), Vec::new());
        }

        let parts = known.component_numbers();
        let part = |link: &Link| known.routers().find(&link.a).map(|id| parts[id.index()]);
        let mut ignored = Vec::new();
        for announced in to_strangers.into_values() {
            if announced.iter().any(|link| part(link) != part(announced[0])) {
                links.extend(announced.into_iter().cloned());
            } else {
                ignored.extend(announced);
            }
        }
        (self.with_announced_limits(self.topology_of(configured, &links)), ignored)
    }

    /// Gives a link that has no limit the lower of those that its ends announce.
    fn with_announced_limits(&self, topology: Topology) -> Topology {
        let mut limits = BTreeMap::new();
        for link in self.announced_links() {
            let id = |name: &str| topology.routers().find(name);
            if let Some(units) = link.max_load
                && let Some((a, b)) = id(&link.a).zip(id(&link.b))
                && topology.link_between(a, b).is_some_and(|it| topology.max_load(it).is_none())
            {
                let lowest = limits.entry((a.min(b), a.max(b))).or_insert(units);
                *lowest = units.min(*lowest);
            }
        }
        topology.with_max_loads(limits.into_iter().map(|((a, b), units)| (a, b, units)))
    }

    fn topology_of(&self, configured: &Topology, announced: &[Link]) -> Topology {
        let present = self.members.iter().filter(|(_, member)| member.standing != Standing::Down);
        let mut newcomers = present
            .map(|(name, _)| &**name)
            .filter(|name| configured.routers().find(name).is_none())
            .peekable();
        // Every call for the status comes here, on the manager's thread.
        if announced.is_empty() && newcomers.peek().is_none() {
            return configured.clone();
        }
        let announced = announced.iter().map(|link| Link { max_load: None, ..link.clone() });
        let links: Vec<_> = configured.links().chain(announced).collect();
        Topology::with_routers(configured.router_names().chain(newcomers), &links)
            .expect("names and links were checked on the way in")
    }

    /// The links of a router that is down have expired.
    pub(crate) fn announced_links(&self) -> impl Iterator<Item = &Link> {
        let present = self.members.values().filter(|member| member.standing != Standing::Down);
        present.flat_map(|member| &member.links)
    }

    /// The catalog's origins that neither the configured topology nor an announced link has. A
    /// router that has merely registered does not count: it is forgotten when it leaves.
    pub(crate) fn unlinked_origins<'a>(
        &self,
        configured: &Topology,
        catalog: &'a Catalog,
    ) -> BTreeSet<&'a str> {
        let mut origins = BTreeSet::from_iter(catalog.origins());
        origins.retain(|origin| configured.routers().find(origin).is_none());
        for link in self.announced_links() {
            origins.remove(&*link.a);
            origins.remove(&*link.b);
        }
        origins
    }
}
