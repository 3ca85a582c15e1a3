//! Setting the topology and the catalog, and what a new one would change.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::manager::{Change, Manager, Network, Refusal, Variation};
use crate::model::{Catalog, Timestamp, Topology};

/// The names that a summary gives of each kind of change.
const EXAMPLES: usize = 3;

impl Manager {
    /// Replaces the topology, the catalog or both, and says what differed.
    pub(crate) fn apply(
        &mut self,
        mut network: Network,
        now: Timestamp,
    ) -> Result<Vec<String>, Refusal> {
        let stored = &self.state.network;
        // A file that is as it was when last loaded must not undo what an operator has set since.
        if network.topology_file.is_some() && network.topology_file == stored.topology_file {
            network.topology = None;
            network.topology_file = None;
        }
        if network.catalog_file.is_some() && network.catalog_file == stored.catalog_file {
            network.catalog = None;
            network.catalog_file = None;
        }
        network.topology.take_if(|topology| *topology == self.state.configured_topology());
        network.catalog.take_if(|catalog| *catalog == self.state.catalog());

        let is_new = network.topology.is_some() || network.catalog.is_some();
        let changes = if is_new { self.preview(&network)?.0 } else { Vec::new() };
        if network != Network::default() {
            self.record(Change::Network(network), now);
            self.forget_removed_routers(now);
            self.applied_at = self.state.revision;
        }
        Ok(changes)
    }

    /// Checks a change without making it. Returns what would differ, and the variation with which a
    /// dry run can plan for the changed network.
    pub(crate) fn preview(&self, network: &Network) -> Result<(Vec<String>, Variation), Refusal> {
        let old_topology = self.state.configured_topology();
        let old_catalog = self.state.catalog();
        let configured = network.topology.as_ref().unwrap_or(&old_topology);
        let catalog = network.catalog.as_ref().unwrap_or(&old_catalog);
        let routers = configured.routers().len();
        let limit = self.settings.max_routers;
        if routers > limit {
            return Err(Refusal::Limit(format!(
                "the topology has {routers} routers, and limits.routers is {limit}"
            )));
        }
        self.check_origins(configured, catalog)?;
        let topology = Arc::new(self.state.topology_around(configured, catalog).0);

        let routers = |topology: &Topology| {
            topology.router_names().map(|name| (name.to_owned(), ())).collect()
        };
        let links = |topology: &Topology| {
            topology
                .links()
                .map(|l| (format!("{} - {}", l.a, l.b), (l.latency_ms, l.max_load)))
                .collect()
        };
        let prefixes = |catalog: &Catalog| {
            catalog.iter().map(|(prefix, source)| (prefix, source.clone())).collect()
        };
        let changes = [
            differences("routers", routers(&old_topology), routers(configured)),
            differences("links", links(&old_topology), links(configured)),
            differences("prefixes", prefixes(&old_catalog), prefixes(catalog)),
        ];
        Ok((changes.concat(), Variation::Network(topology, catalog.clone())))
    }

    /// Refuses a change that leaves an origin outside the topology. One that is outside already
    /// stops nothing, so that a network which was accepted once is accepted at every start.
    fn check_origins(&self, configured: &Topology, catalog: &Catalog) -> Result<(), Refusal> {
        // Where routers announce the whole topology, an origin may simply not have joined yet.
        if configured.routers().len() == 0 {
            return Ok(());
        }
        let (old_topology, old_catalog) = (self.state.configured_topology(), self.state.catalog());
        let mut tolerated = BTreeSet::new();
        if old_topology.routers().len() > 0 {
            tolerated = self.state.unlinked_origins(&old_topology, &old_catalog);
        }
        for origin in self.state.unlinked_origins(configured, catalog).difference(&tolerated) {
            configured.routers().require(origin).map_err(Refusal::UnknownOrigin)?;
        }
        Ok(())
    }
}

fn differences<V: PartialEq>(
    what: &str,
    old: BTreeMap<String, V>,
    new: BTreeMap<String, V>,
) -> Vec<String> {
    let kinds: [(_, BTreeSet<_>); 3] = [
        ("added", new.keys().filter(|key| !old.contains_key(*key)).collect()),
        ("removed", old.keys().filter(|key| !new.contains_key(*key)).collect()),
        (
            "changed",
            new.keys()
                .filter(|key| old.get(*key).is_some_and(|value| *value != new[*key]))
                .collect(),
        ),
    ];
    let line = |(kind, keys): (&str, BTreeSet<&String>)| {
        let examples: Vec<_> =
            keys.iter().take(EXAMPLES).map(|key| format!("{key:.100}")).collect();
        let more = if keys.len() > EXAMPLES { ", ..." } else { "" };
        format!("{what} {kind}: {} ({}{more})", keys.len(), examples.join(", "))
    };
    kinds.into_iter().filter(|(_, keys)| !keys.is_empty()).map(line).collect()
}
