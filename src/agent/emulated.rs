//! A fleet of routers in one process. Each is a real client with its own set of replicas. The paths
//! of requests and fetches are only computed, and no bytes move.

use std::sync::Arc;

use tokio::sync::watch;
use tokio::task::JoinSet;

use super::{ClientConfig, ClientError, Measurement, RouterClient};
use crate::model::{Catalog, Key, Link, Outcomes, Profile, RouterId, Routes, Timestamp, Version};
use crate::router::{
    CheckedTable, Delivery, Holdings, InstalledTable, NewsRound, Request, Routers, deliver,
    find_server,
};
use crate::wire::Credentials;

/// How often a probe asks where requests go that the plan divides among holders.
const DRAWS: u32 = 1000;

pub(crate) struct Fleet {
    routes: Arc<Routes>,
    catalog: Arc<Catalog>,
    /// Indexed by the router ids of `routes`.
    routers: Vec<Arc<Emulated>>,
    _fillers: JoinSet<()>,
}

struct Emulated {
    client: RouterClient,
    /// The last table version whose assigned replicas this router has fetched.
    filled: watch::Sender<Option<Version>>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct FleetOptions {
    /// The routers tell the manager of their links.
    pub(crate) announces_links: bool,
    /// They can cache adaptively.
    pub(crate) is_adaptive: bool,
    /// Their news moves only in [`Fleet::exchange_news`]. The manager must have the fleet's topology.
    pub(crate) holds_news: bool,
}

impl Fleet {
    /// Starts one router for each in the topology.
    pub(crate) fn start(
        managers: &[String],
        credentials: impl Fn(&str) -> Credentials,
        routes: Arc<Routes>,
        catalog: Arc<Catalog>,
        (capacities, profiles): (&[u64], &[Profile]),
        options: FleetOptions,
    ) -> Result<Self, ClientError> {
        let names = routes.routers();
        let mut routers = Vec::new();
        let mut fillers = JoinSet::new();
        for (id, &capacity) in names.ids().zip(capacities) {
            let mut config = ClientConfig {
                managers: managers.to_vec(),
                credentials: credentials(&names[id]),
                seed: id.0.into(),
                holds_news: options.holds_news,
                ..ClientConfig::new("", &*names[id], capacity)
            };
            config.registration.adaptive = options.is_adaptive;
            config.registration.profile = profiles[id.index()].clone();
            let topology = routes.topology();
            for (to, ms) in topology.neighbours(id).filter(|_| options.announces_links) {
                let max_load =
                    topology.link_between(id, to).and_then(|link| topology.max_load(link));
                config
                    .registration
                    .links
                    .push(Link { max_load, ..Link::new(&*names[id], &*names[to], ms) });
            }
            let router = Arc::new(Emulated {
                client: RouterClient::start(config)?,
                filled: watch::Sender::default(),
            });
            fillers.spawn(router.clone().keep_filled());
            routers.push(router);
        }
        Ok(Self { routes, catalog, routers, _fillers: fillers })
    }

    /// Reports requests without serving them.
    pub(crate) fn count(&self, router: RouterId, content: &str, requests: u64) {
        self.routers[router.index()].client.count(content, requests);
    }

    /// Serves one user's request, and reports it with its outcome.
    pub(crate) fn serve(
        &self,
        ingress: RouterId,
        content: &str,
        now: Timestamp,
        into: &mut Measurement,
    ) {
        self.count(ingress, content, 1);
        if let Some(outcome) = self.forward(ingress, content, now, into) {
            self.routers[ingress.index()].client.state.outbox().add_outcomes(outcome);
        }
    }

    /// Serves one request without reporting it. Routers on its way may keep the content.
    pub(crate) fn forward(
        &self,
        ingress: RouterId,
        content: &str,
        now: Timestamp,
        into: &mut Measurement,
    ) -> Option<Outcomes> {
        let request = self.request(ingress, content, 1.0, into)?;
        let (delivery, _) = deliver(&request, now, &self.routes, &mut &*self);
        self.measure(&request, delivery, 1.0, into);
        Some(delivery.outcome(&request, &self.routes))
    }

    /// Measures what a number of requests would cost now. No router keeps or reports anything.
    pub(crate) fn probe(
        &self,
        ingress: RouterId,
        content: &str,
        requests: f64,
        into: &mut Measurement,
    ) {
        if let Some(request) = self.request(ingress, content, requests, into) {
            let is_divided = Routers::with(&mut &*self, ingress, |_, table| {
                table.is_some_and(|table| table.policy.shares.of(request.key).len() > 1)
            });
            let draws = if is_divided { DRAWS } else { 1 };
            for _ in 0..draws {
                let (delivery, _) = find_server(&request, None, &self.routes, &mut &*self);
                self.measure(&request, delivery, requests / f64::from(draws), into);
            }
        }
    }

    /// There is none for a content without a catalog entry or a path to its origin. The requests are
    /// then counted as left out.
    fn request<'a>(
        &self,
        ingress: RouterId,
        content: &'a str,
        requests: f64,
        into: &mut Measurement,
    ) -> Option<Request<'a>> {
        let request = self.catalog.lookup(content).and_then(|source| {
            let origins = source.origins_among(self.routes.routers());
            let (origin, origin_cost) = self.routes.nearest_origin(ingress, &origins)?;
            Some(Request {
                ingress,
                content,
                key: Key::of(content),
                size: source.size,
                origin,
                origin_cost,
            })
        });
        if request.is_none() {
            into.left_out += requests;
        }
        request
    }

    fn measure(
        &self,
        request: &Request,
        delivery: Delivery,
        requests: f64,
        into: &mut Measurement,
    ) {
        let uncached_cost =
            self.routes.distance(request.ingress, request.origin) + request.origin_cost;
        into.add(
            requests,
            delivery.cost(request, &self.routes),
            uncached_cost,
            delivery.server.is_some(),
        );
    }

    /// Takes the news of every router that has any. This is for a fleet that holds its news.
    pub(crate) fn gather_news(&self) -> NewsRound {
        let routers = self.routes.routers().ids().zip(&self.routers);
        routers
            .filter_map(|(id, router)| Some((id, router.client.state.holdings().take_news()?)))
            .collect()
    }

    /// Sends a round of news to the manager, and waits until every router has heard its peers' part.
    pub(crate) async fn exchange_news(&self, round: NewsRound) {
        let mut sent = vec![None; self.routers.len()];
        for (id, news) in round {
            sent[id.index()] = Some(news.sequence);
            if let Some(held) = &self.routers[id.index()].client.state.held_news {
                held.send(news);
            }
        }
        let names = self.routes.routers();
        for router in &self.routers {
            let state = &router.client.state;
            let Some(held) = &state.held_news else { continue };
            let table = state.table_copy().checked();
            let peers = table.iter().flat_map(|CheckedTable { excerpt, .. }| {
                let peers = excerpt.view.neighbourhood.iter().flat_map(|near| &near.routers[1..]);
                peers.map(|&peer| &excerpt.table.routers[peer])
            });
            let expected: Vec<_> =
                peers.filter_map(|peer| Some((peer, sent[names.find(peer)?.index()]?))).collect();
            for news in held.receive(&expected).await {
                state.holdings().hear(&news);
            }
        }
    }

    /// Whether routers keep passing content by admission rules, so that the order of requests matters.
    pub(crate) fn is_reactive(&self) -> bool {
        self.routers.iter().any(|router| {
            router.client.state.table_copy().installed().is_some_and(|i| i.policy.admits_any())
        })
    }

    /// Waits until every router is connected, or one is refused.
    pub(crate) async fn connected(&self) -> bool {
        for router in &self.routers {
            let mut connection_error = router.client.state.connection_error.subscribe();
            let settled = connection_error
                .wait_for(|error| error.as_ref().is_none_or(|error| error.is_refusal))
                .await;
            if settled.is_ok_and(|error| error.is_some()) {
                return false;
            }
        }
        true
    }

    /// The first router that has no connection, and why.
    pub(crate) fn first_connection_error(&self) -> Option<String> {
        let mut routers = self.routes.routers().names().zip(&self.routers);
        routers.find_map(|(name, router)| {
            Some(format!("{name:?}: {}", router.client.connection_error()?))
        })
    }

    pub(crate) fn shares_the_tables_catalog(&self) -> bool {
        let table_copy = self.routers[0].client.state.table_copy();
        table_copy
            .installed()
            .is_none_or(|installed| *installed.table.catalog == (&*self.catalog).into())
    }

    /// Waits until the manager has stored every count.
    pub(crate) async fn flush(&self) {
        for router in &self.routers {
            router.client.state.report_now.notify_one();
        }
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
    /// Takes this router's share of each new table, until the fleet is dropped.
    async fn keep_filled(self: Arc<Self>) {
        loop {
            let seen = *self.filled.borrow();
            let version = self.client.table_after(seen).await;
            let fill = self.client.state.with_holdings(|holdings, table| {
                if let Some(table) = table {
                    holdings.follow(table);
                }
                holdings.fill()
            });
            self.client.set_fill(fill.held, fill.assigned);
            self.filled.send_replace(Some(version));
        }
    }
}

impl Routers for &Fleet {
    fn with<T>(
        &mut self,
        router: RouterId,
        visit: impl FnOnce(&mut Holdings, Option<&InstalledTable>) -> T,
    ) -> T {
        self.routers[router.index()].client.state.with_holdings(visit)
    }
}
