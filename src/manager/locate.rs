//! Who really holds a content, and by the plan: who should, where each router sends it, and what
//! each replica saves.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Deployment, Manager, Refusal};
use crate::model::{
    Forwarding, Key, Name, Origin, RouterId, Routes, Share, Source, check_content_name,
};

/// A snapshot of what is known of one content.
pub(crate) struct LocateQuery {
    content: String,
    deployment: Arc<Deployment>,
    size: Option<u64>,
    requests: BTreeMap<Name, f64>,
    avoided: Vec<String>,
    pinned: Vec<Name>,
    /// The adaptive routers, each with whether it has a copy, if that is known.
    adaptive: BTreeMap<Name, Option<bool>>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Location {
    pub(crate) epoch: u64,
    pub(crate) unit: &'static str,
    /// The catalog's entry, with the size that routers have measured if there is one.
    pub(crate) source: Source,
    /// Every router with a path to the origin, by name.
    pub(crate) routers: Vec<RouterLocation>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RouterLocation {
    pub(crate) router: Name,
    /// Its users' requests in the forecast.
    pub(crate) requests: f64,
    /// The holder that it asks most by the table alone, if not the origin.
    pub(crate) sends_to: Option<Name>,
    /// Only if it asks several.
    pub(crate) shares: Vec<(Option<Name>, f64)>,
    pub(crate) cost: f64,
    pub(crate) is_pinned: bool,
    /// For a holder: the requests that it serves, and what all of them would cost more without it.
    pub(crate) replica: Option<(f64, f64)>,
    pub(crate) is_adaptive: bool,
    /// Whether it really holds the content, if that is known.
    pub(crate) has_copy: Option<bool>,
}

impl Manager {
    pub(crate) fn locate(&self, content: &str) -> Result<LocateQuery, Refusal> {
        check_content_name(content)?;
        let state = &self.state;
        let pins = state.steering.pins.iter().filter(|(_, pinned)| **pinned == *content);
        let key = Key::of(content);
        let has_copy = |router: &str| self.copies_at(router).map(|copies| copies.contains(&key));
        let adaptive = state.members.keys().filter(|router| self.is_adaptive(router));
        Ok(LocateQuery {
            content: content.into(),
            deployment: state.deployment.clone().ok_or(Refusal::NoTable)?,
            size: state.sizes.get(content),
            requests: state.ledger.forecast_of(content).collect(),
            avoided: self.unreachable().map(Into::into).collect(),
            pinned: pins.map(|(router, _)| router.clone()).collect(),
            adaptive: adaptive.map(|router| (router.clone(), has_copy(router))).collect(),
        })
    }
}

impl LocateQuery {
    pub(crate) fn answer(self) -> Result<Location, Refusal> {
        let Deployment { table, routes, .. } = &*self.deployment;
        let header = table.header();
        let routers = routes.routers();
        let unknown = || Refusal::NotInCatalog(format!("{:.200}", self.content));
        let source = header.catalog.lookup(&self.content).ok_or_else(unknown)?;
        let origins = source.origins_among(routers);
        if origins.is_empty() {
            routers.require(&source.origin).map_err(Refusal::UnknownOrigin)?;
        }
        let holders = table.placement().holder_ids(&self.content);
        let avoided: Vec<_> = self.avoided.iter().filter_map(|name| routers.find(name)).collect();
        let lookup =
            HolderLookup { routes, holders, avoided, origins, forwarding: header.forwarding };
        Ok(Location {
            epoch: table.version.epoch,
            unit: routes.metric().unit(),
            source: source.clone().with_size(self.size.unwrap_or(source.size)),
            routers: self.router_locations(&lookup),
        })
    }

    /// One row for each router that has a path to the origin.
    fn router_locations(&self, lookup: &HolderLookup<'_>) -> Vec<RouterLocation> {
        let routers = lookup.routes.routers();
        let mut replicas: BTreeMap<_, _> =
            lookup.holders.iter().map(|&holder| (holder, (0.0, 0.0))).collect();
        let mut rows = Vec::new();
        let key = Key::of(&self.content);
        for router in routers.ids() {
            let Some(origin) = lookup.routes.nearest_origin(router, &lookup.origins) else {
                continue;
            };
            let name = &routers[router];
            let shares = self.deployment.policies[router.index()].shares.of(key);
            let flows = lookup.flows(router, origin, shares);
            let requests = self.requests.get(name).copied().unwrap_or(0.0);
            for &Flow { holder, share, cost } in &flows {
                if let Some((served, saving)) = holder.and_then(|holder| replicas.get_mut(&holder))
                {
                    let cost_without_holder = lookup.nearest(router, origin, holder).cost;
                    *served += share * requests;
                    *saving += share * requests * (cost_without_holder - cost);
                }
            }
            let named =
                |flow: &Flow| (flow.holder.map(|holder| routers[holder].clone()), flow.share);
            let largest = flows.iter().max_by(|a, b| a.share.total_cmp(&b.share));
            let row = RouterLocation {
                router: name.clone(),
                requests,
                sends_to: largest.and_then(|flow| named(flow).0),
                shares: flows.iter().filter(|_| flows.len() > 1).map(named).collect(),
                cost: flows.iter().map(|flow| flow.share * flow.cost).sum(),
                is_pinned: self.pinned.contains(name),
                replica: None,
                is_adaptive: self.adaptive.contains_key(name),
                has_copy: self.adaptive.get(name).copied().flatten(),
            };
            rows.push((router, row));
        }
        // A holder's totals are only complete once every router has been counted.
        rows.into_iter()
            .map(|(id, row)| RouterLocation { replica: replicas.get(&id).copied(), ..row })
            .collect()
    }
}

/// Finds where routers send their requests for one content.
struct HolderLookup<'a> {
    routes: &'a Routes,
    holders: &'a [RouterId],
    /// Unreachable or drained routers, which serve only their own users.
    avoided: Vec<RouterId>,
    origins: Vec<Origin>,
    forwarding: Forwarding,
}

/// A share of one router's requests, which a holder or else the origin serves at a cost for each.
struct Flow {
    holder: Option<RouterId>,
    share: f64,
    cost: f64,
}

impl HolderLookup<'_> {
    fn is_usable(&self, router: RouterId, holder: RouterId) -> bool {
        self.holders.contains(&holder) && (holder == router || !self.avoided.contains(&holder))
    }

    /// Where all of a router's requests would go by distance alone, if `without` held no replica.
    fn nearest(&self, router: RouterId, origin: Origin, without: Option<RouterId>) -> Flow {
        let is_usable = |&holder: &RouterId| {
            Some(holder) != without && (holder == router || !self.avoided.contains(&holder))
        };
        let usable: Vec<_> = self.holders.iter().copied().filter(is_usable).collect();
        let (holder, cost) = self.routes.server(router, &usable, origin, self.forwarding);
        Flow { holder, share: 1.0, cost }
    }

    fn flows(&self, router: RouterId, origin: Origin, shares: &[Share]) -> Vec<Flow> {
        let flow = |&Share { holder, share, .. }: &Share| {
            let (server, beyond) = holder.map_or(origin, |holder| (holder, 0.0));
            if holder.is_some_and(|holder| !self.is_usable(router, holder)) {
                return Flow { share: share.into(), ..self.nearest(router, origin, None) };
            }
            Flow {
                holder,
                share: share.into(),
                cost: self.routes.distance(router, server) + beyond,
            }
        };
        let whole = shares.is_empty().then(|| self.nearest(router, origin, None));
        shares.iter().map(flow).chain(whole).collect()
    }
}
