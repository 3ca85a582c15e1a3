//! The daemon's own manager and routers, joined in memory. A plan sees only the requests before it.

use std::sync::Arc;
use std::time::Duration;

use super::figures::Overhead;
use crate::manager::{
    Deployment, Excerpts, Guards, Manager, Network, Refusal, Settings, State, StreamId, Trigger,
};
use crate::model::{
    Catalog, Feedback, Key, Name, PeerNews, Placement, Registration, RouterId, Routes, Timestamp,
};
use crate::placement::{Algorithm, Control, PlanError};
use crate::router::{
    CheckedTable, Delivery, Holdings, InstalledTable, NewsDelay, NewsRound, Outbox, Request,
    Routers, TableCopy, deliver,
};

struct Router {
    capacity: u64,
    stream: StreamId,
    outbox: Outbox,
    table_copy: TableCopy,
    holdings: Holdings,
}

impl Routers for Vec<Router> {
    fn with<T>(
        &mut self,
        router: RouterId,
        visit: impl FnOnce(&mut Holdings, Option<&InstalledTable>) -> T,
    ) -> T {
        let router = &mut self[router.index()];
        visit(&mut router.holdings, router.table_copy.installed())
    }
}

pub(super) struct Managed {
    manager: Manager,
    catalog: Arc<Catalog>,
    /// By id.
    routers: Vec<Router>,
    /// Only for `adaptive`.
    news: Option<NewsDelay>,
    period: f64,
    /// In seconds since the first request.
    next_epoch: f64,
    /// What has been spent since this was last taken.
    overhead: Overhead,
}

impl Managed {
    pub(super) fn new(
        settings: Settings,
        routes: &Routes,
        catalog: Arc<Catalog>,
        capacities: &[u64],
        directory_delay: Duration,
    ) -> Result<Self, Refusal> {
        let period = settings.period;
        let seed = settings.planning.seed;
        let adaptive = settings.planning.algorithm == Algorithm::Adaptive;
        let start = Timestamp(0);
        let settings = Settings {
            max_report_rate: u64::MAX,
            max_routers: usize::MAX,
            guards: Guards::OFF,
            ..settings
        };
        let mut manager = Manager::new(settings, State::default(), start);
        let topology = Some(routes.topology().clone());
        manager.apply(
            Network { topology, catalog: Some(catalog.clone()), ..Network::default() },
            start,
        )?;

        let mut routers = Vec::new();
        for ((name, &capacity), number) in routes.routers().names().zip(capacities).zip(0..) {
            let registration = Registration {
                router: name.into(),
                incarnation: 1,
                capacity,
                links: Vec::new(),
                adaptive,
            };
            manager.register(registration, start)?;
            routers.push(Router {
                capacity,
                stream: manager.connect(name, None, None, start)?,
                outbox: Outbox::new(name, 1),
                table_copy: TableCopy::new(name),
                holdings: Holdings::new(capacity, adaptive, seed.wrapping_add(number << 32)),
            });
        }
        let first_epoch = if adaptive { period.min(Settings::FIRST_TABLE_AFTER) } else { period };
        Ok(Self {
            manager,
            catalog,
            routers,
            news: adaptive.then(|| NewsDelay::new(directory_delay)),
            period: period.as_secs_f64(),
            next_epoch: first_epoch.as_secs_f64(),
            overhead: Overhead::default(),
        })
    }

    pub(super) fn take_overhead(&mut self) -> Overhead {
        std::mem::take(&mut self.overhead)
    }

    /// Passes on the news and runs the epoch that are due before a request at `now`.
    pub(super) fn advance(&mut self, now: f64, routes: &Routes) -> Result<(), Refusal> {
        if let Some(news) = &mut self.news {
            news.advance(now, || {
                let routers = routes.routers().ids().zip(&mut self.routers);
                routers
                    .filter_map(|(id, router)| Some((id, router.holdings.take_news()?)))
                    .collect()
            });
        }
        while let Some(round) = self.news.as_mut().and_then(|news| news.next_due(now)) {
            self.send_news(round, Timestamp::from_seconds(now));
            self.receive_news(routes);
        }
        if now < self.next_epoch {
            return Ok(());
        }
        // Further epochs in a gap of the log would have nothing new to plan on.
        let following = ((now / self.period).floor() + 1.0) * self.period;
        let due = std::mem::replace(&mut self.next_epoch, following);
        self.run_epoch(Timestamp::from_seconds(due), Trigger::Schedule, routes)
    }

    fn send_news(&mut self, round: NewsRound, now: Timestamp) {
        for (router, news) in round {
            self.overhead.control_bytes += news.bytes_sent() as u64;
            self.manager.feedback(&self.routers[router.index()].stream, Feedback::News(news), now);
        }
    }

    /// Gives each router one message of the news that waits for it.
    fn receive_news(&mut self, routes: &Routes) {
        for name in self.manager.take_routers_with_news() {
            let Some(id) = routes.routers().find(&name) else { continue };
            let router = &mut self.routers[id.index()];
            let message = self.manager.take_news(&router.stream);
            self.overhead.control_bytes += PeerNews::bytes_received(&message) as u64;
            for news in &message {
                router.holdings.hear(news);
            }
        }
    }

    /// Plans at once for new links.
    pub(super) fn reroute(&mut self, now: f64, routes: &Routes) -> Result<(), Refusal> {
        let now = Timestamp::from_seconds(now);
        let network = Network { topology: Some(routes.topology().clone()), ..Network::default() };
        self.manager.apply(network, now)?;
        self.run_epoch(now, Trigger::Change, routes)
    }

    fn run_epoch(
        &mut self,
        now: Timestamp,
        trigger: Trigger,
        routes: &Routes,
    ) -> Result<(), Refusal> {
        self.report(now)?;
        let manager = &mut self.manager;
        let before = manager.state().deployment.clone();
        let planned = manager.begin_epoch(trigger.into(), now).run(&Control::without_figures());
        match manager.end_epoch(trigger.into(), planned, now) {
            Ok(_)
            | Err(Refusal::Plan(
                PlanError::NoDemand | PlanError::NothingServable { .. } | PlanError::NoCapacity,
            )) => {}
            Err(refusal) => return Err(refusal),
        }
        manager.take_changes();
        let is_new =
            |new: &Arc<Deployment>| before.as_ref().is_none_or(|old| !Arc::ptr_eq(old, new));
        if let Some(deployment) = manager.state().deployment.clone().filter(is_new) {
            self.charge_fills(deployment.table.placement(), before.as_deref(), routes);
            self.install(&deployment, routes, now);
        }
        Ok(())
    }

    fn report(&mut self, now: Timestamp) -> Result<(), Refusal> {
        for Router { outbox, .. } in &mut self.routers {
            while let Some(report) = outbox.next_report() {
                outbox.settle(report.number());
                self.manager.report(Arc::unwrap_or_clone(report), now)?;
                self.manager.take_changes();
            }
        }
        Ok(())
    }

    /// Each replica that its router lacks comes from the nearest holder, or from the origin.
    fn charge_fills(
        &mut self,
        placement: &Placement,
        before: Option<&Deployment>,
        routes: &Routes,
    ) {
        let held = match before {
            _ if self.news.is_some() => self.really_held(placement, routes),
            Some(before) => before.table.placement().clone(),
            None => Placement::default(),
        };
        self.overhead.fill_cost +=
            placement.fetch_cost(&held, routes, &self.catalog, |_, source| source.size);
        self.overhead.writes += placement.beyond(&held).count() as u64;
    }

    /// Who holds a placement's contents now. Only where a fill is needed does it ask every router.
    fn really_held(&self, placement: &Placement, routes: &Routes) -> Placement {
        let holders = |(content, planned): (&Name, &[RouterId])| {
            let key = Key::of(content);
            let holds =
                |router: &RouterId| self.routers[router.index()].holdings.holds(content, key);
            let holders = if planned.iter().all(holds) {
                planned.to_vec()
            } else {
                routes.routers().ids().filter(holds).collect()
            };
            (content.clone(), holders)
        };
        Placement::from_ids(routes.routers().clone(), placement.entries().map(holders))
    }

    /// The routers share one table, and no excerpts are cut from it.
    fn install(&mut self, deployment: &Deployment, routes: &Routes, now: Timestamp) {
        let excerpts = Excerpts::of(deployment);
        for (id, router) in routes.routers().ids().zip(&mut self.routers) {
            let (excerpt, policy) = (excerpts.uncut(id), excerpts.policy(id).clone());
            let table = CheckedTable { excerpt, whole: None, policy, id };
            let installed = router.table_copy.install(table);
            router.holdings.set_table(installed);
            router.holdings.follow(installed);
            self.manager.feedback(&router.stream, Feedback::Ack(deployment.table.version), now);
        }
    }

    pub(super) fn serve(&mut self, request: &Request, now: f64, routes: &Routes) -> Delivery {
        self.routers[request.ingress.index()].outbox.count(request.content, 1);
        let (delivery, writes) =
            deliver(request, Timestamp::from_seconds(now), routes, &mut self.routers);
        self.overhead.writes += writes;
        delivery
    }

    /// Each router's capacity, or its quota under a budget, and the units that it holds.
    pub(super) fn space(&self, has_budget: bool) -> Vec<(u64, u64)> {
        let space = |router: &Router| {
            let quota = router.table_copy.installed().map_or(0, |table| table.policy.quota);
            (if has_budget { quota } else { router.capacity }, router.holdings.occupied())
        };
        self.routers.iter().map(space).collect()
    }
}
