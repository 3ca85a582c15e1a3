//! A fleet of routers in one process. Each is a real client with a shelf of its own; requests and
//! fetches cross the topology on paper and move no bytes.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;
use tokio::task::JoinSet;

use super::{ClientConfig, ClientError, RouterClient};
use crate::model::{Catalog, RouterId, Routes, Version};
use crate::router::{Chore, Shelf};

pub(crate) struct Fleet {
    routes: Arc<Routes>,
    catalog: Arc<Catalog>,
    /// By id in `routes`.
    routers: Vec<Arc<Emulated>>,
    _fillers: JoinSet<()>,
}

struct Emulated {
    client: RouterClient,
    shelf: Mutex<Shelf>,
    /// The version whose share it has fetched.
    filled: watch::Sender<Option<Version>>,
}

/// What a number of requests cost.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Measurement {
    pub(crate) requests: f64,
    cost: f64,
    uncached_cost: f64,
    hits: f64,
    /// Requests with no catalog entry or no path to their origin. They enter no other figure.
    pub(crate) left_out: f64,
}

impl Measurement {
    pub(crate) fn mean_cost(&self) -> Option<f64> {
        self.per_request(self.cost)
    }

    pub(crate) fn uncached_cost(&self) -> Option<f64> {
        self.per_request(self.uncached_cost)
    }

    pub(crate) fn hit_ratio(&self) -> Option<f64> {
        self.per_request(self.hits)
    }

    fn per_request(&self, sum: f64) -> Option<f64> {
        (self.requests > 0.0).then(|| sum / self.requests)
    }
}

impl Fleet {
    /// Starts one router for each in the topology. `managers` must not be empty.
    pub(crate) fn start(
        managers: &[String],
        routes: Arc<Routes>,
        catalog: Arc<Catalog>,
        capacities: &[u64],
        announce_links: bool,
    ) -> Result<Self, ClientError> {
        let (names, mut routers, mut fillers) = (routes.routers(), Vec::new(), JoinSet::new());
        for (id, &capacity) in names.ids().zip(capacities) {
            let config = ClientConfig::new(&managers[0], &*names[id], capacity);
            let config = managers[1..].iter().fold(config, ClientConfig::manager);
            let links = routes.topology().neighbours(id).filter(|_| announce_links);
            let config = links.fold(config, |config, (to, ms)| config.neighbour(&*names[to], ms));
            let router = Arc::new(Emulated {
                client: RouterClient::start(config)?,
                shelf: Shelf::new(capacity).into(),
                filled: watch::Sender::default(),
            });
            fillers.spawn(router.clone().keep_filled());
            routers.push(router);
        }
        Ok(Self { routes, catalog, routers, _fillers: fillers })
    }

    pub(crate) fn count(&self, router: RouterId, content: &str, requests: u64) {
        self.routers[router.index()].client.count(content, requests);
    }

    /// Sends requests the way the ingress router's own table says, and measures where they end.
    pub(crate) fn forward(
        &self,
        ingress: RouterId,
        content: &str,
        requests: f64,
        into: &mut Measurement,
    ) {
        let (routes, names) = (&self.routes, self.routes.routers());
        let source = self
            .catalog
            .lookup(content)
            .and_then(|s| Some((names.find(&s.origin)?, s.origin_cost)));
        let Some((origin, beyond)) =
            source.filter(|&(origin, _)| routes.distance(ingress, origin).is_finite())
        else {
            into.left_out += requests;
            return;
        };
        let route = self.routers[ingress.index()].client.route(content);
        let holder = route.and_then(|route| names.find(&route.holder?));
        let holder = holder.filter(|&holder| routes.distance(ingress, holder).is_finite());
        let hit = holder.is_some_and(|holder| self.routers[holder.index()].shelf().holds(content));
        // A holder that lacks the content passes the request on to the origin, never to another.
        let via = holder.unwrap_or(ingress);
        let onward = if hit { 0.0 } else { routes.distance(via, origin) + beyond };
        into.requests += requests;
        into.cost += requests * (routes.distance(ingress, via) + onward);
        into.uncached_cost += requests * (routes.distance(ingress, origin) + beyond);
        into.hits += if hit { requests } else { 0.0 };
    }

    /// Waits until every router is connected, or one is refused.
    pub(crate) async fn connected(&self) -> bool {
        for router in &self.routers {
            let mut trouble = router.client.shared.trouble.subscribe();
            let settled =
                trouble.wait_for(|trouble| trouble.as_ref().is_none_or(|t| t.is_refusal)).await;
            if settled.is_ok_and(|trouble| trouble.is_some()) {
                return false;
            }
        }
        true
    }

    /// The first router that has no connection, and why.
    pub(crate) fn trouble(&self) -> Option<String> {
        let mut routers = self.routes.routers().names().zip(&self.routers);
        routers.find_map(|(name, router)| {
            Some(format!("{name:?}: {}", router.client.connection_error()?))
        })
    }

    pub(crate) fn shares_the_tables_catalog(&self) -> bool {
        let forwarder = self.routers[0].client.shared.forwarder();
        forwarder
            .installed()
            .is_none_or(|installed| installed.table.directory().catalog == self.catalog)
    }

    /// Waits until the manager has stored every count.
    pub(crate) async fn flush(&self) {
        self.routers.iter().for_each(|router| router.client.shared.report_now.notify_one());
        for router in &self.routers {
            router.client.flush().await;
        }
    }

    /// Waits until every router has fetched its share of a table newer than `seen`, and returns
    /// the oldest version among them.
    pub(crate) async fn filled_after(&self, seen: Option<Version>) -> Option<Version> {
        for router in &self.routers {
            drop(router.filled.subscribe().wait_for(|&filled| filled > seen).await);
        }
        self.routers.iter().map(|router| *router.filled.borrow()).min().flatten()
    }
}

impl Emulated {
    fn shelf(&self) -> MutexGuard<'_, Shelf> {
        self.shelf.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs until the fleet is dropped.
    async fn keep_filled(self: Arc<Self>) {
        loop {
            let seen = *self.filled.borrow();
            let version = self.client.table_after(seen).await;
            let mut shelf = self.shelf();
            shelf.assign(self.client.share().into_iter().collect());
            while let Some(chore) = shelf.next_chore() {
                if let Chore::Fetch(content) = chore {
                    shelf.fetched(&content);
                }
            }
            self.client.set_fill(shelf.fill().held, shelf.fill().assigned);
            self.filled.send_replace(Some(version));
        }
    }
}
