//! The daemon's own manager and routers, joined in memory. A plan sees only the requests before it.

use std::sync::Arc;

use super::Scenario;
use super::figures::Overhead;
use crate::manager::{
    Deployment, Excerpts, Guards, Manager, Network, Prices, Refusal, Settings, State, StreamId,
    Trigger,
};
use crate::model::{
    Catalog, DailyWindow, Feedback, Key, Name, PeerNews, Placement, Registration, RouterId, Routes,
    Timestamp,
};
use crate::placement::{Algorithm, Control, PlanError};
use crate::router::{
    CheckedTable, Delivery, Holdings, InstalledTable, NewsDelay, NewsRound, Outbox, Request,
    Routers, TableCopy, deliver,
};

/// The seconds between two reports of inflows, as by default.
const HEARTBEAT: f64 = 5.0;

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
    fill_window: Option<DailyWindow>,
    /// The time of day of the first request, in seconds, if that matters.
    clock_offset: f64,
    /// These two are in seconds since the first request.
    next_epoch: f64,
    next_heartbeat: f64,
    /// Those that the routers have their tolls from.
    prices: Option<Arc<Prices>>,
    /// What has been spent since this was last taken.
    overhead: Overhead,
}

impl Managed {
    pub(super) fn new(settings: Settings, scenario: &Scenario) -> Result<Self, Refusal> {
        let Scenario { routes, catalog, capacities, profiles, directory_delay, .. } = scenario;
        let fill_window = settings.fill_window;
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
        for ((name, &capacity), number) in routes.routers().names().zip(capacities).zip(0u64..) {
            let profile = profiles.get(number as usize).cloned().unwrap_or_default();
            let mut holdings = Holdings::new(capacity, adaptive, seed.wrapping_add(number << 32));
            holdings.load.set_max_load(profile.max_load);
            let registration = Registration {
                router: name.into(),
                incarnation: 1,
                capacity,
                links: Vec::new(),
                adaptive,
                profile,
            };
            manager.register(registration, start)?;
            routers.push(Router {
                capacity,
                stream: manager.connect(name, None, None, start)?,
                outbox: Outbox::new(name, 1),
                table_copy: TableCopy::new(name),
                holdings,
            });
        }
        let first_epoch = if adaptive { period.min(Settings::FIRST_TABLE_AFTER) } else { period };
        Ok(Self {
            manager,
            catalog: catalog.clone(),
            routers,
            fill_window,
            clock_offset: 0.0,
            next_heartbeat: 0.0,
            prices: None,
            news: adaptive.then(|| NewsDelay::new(*directory_delay)),
            period: period.as_secs_f64(),
            next_epoch: first_epoch.as_secs_f64(),
            overhead: Overhead::default(),
        })
    }

    /// Takes the time of the first request, as the log gives it.
    pub(super) fn start_at(&mut self, time: f64) {
        if self.fill_window.is_some() {
            self.clock_offset = time.rem_euclid(24.0 * 3600.0);
            self.next_epoch = self.next_epoch.min(self.next_opening(0.0));
        }
    }

    fn clock(&self, seconds: f64) -> Timestamp {
        Timestamp::from_seconds(seconds + self.clock_offset)
    }

    /// When the window for fills next opens. It is a millisecond late, to be clear of rounding.
    fn next_opening(&self, now: f64) -> f64 {
        let start = self.fill_window.map(|window| window.next_start(self.clock(now)));
        start.map_or(f64::INFINITY, |start| (start.0 + 1) as f64 / 1000.0 - self.clock_offset)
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
            self.send_news(round, self.clock(now));
            self.receive_news(routes);
        }
        if now >= self.next_heartbeat {
            self.next_heartbeat = now + HEARTBEAT;
            self.exchange_loads(self.clock(now), routes);
        }
        if now < self.next_epoch {
            return Ok(());
        }
        // Further epochs in a gap of the log would have nothing new to plan on.
        let following = ((now / self.period).floor() + 1.0) * self.period;
        let following = following.min(self.next_opening(now));
        let due = std::mem::replace(&mut self.next_epoch, following);
        self.run_epoch(self.clock(due), Trigger::Schedule, routes)?;
        self.exchange_loads(self.clock(now), routes);
        Ok(())
    }

    /// Gives the manager the routers' inflows, and them their tolls if those are new.
    fn exchange_loads(&mut self, now: Timestamp, routes: &Routes) {
        let deployment = self.manager.state().deployment.as_ref();
        if !deployment.is_some_and(|it| it.policies[0].reports_inflows) {
            return;
        }
        for router in &mut self.routers {
            let inflows = router.holdings.load.take_inflows();
            if !inflows.is_empty() {
                self.manager.feedback(&router.stream, Feedback::Inflows(inflows), now);
            }
        }
        self.manager.correct_prices(now);
        let is_new =
            |new: &&Arc<Prices>| self.prices.as_ref().is_none_or(|old| !Arc::ptr_eq(old, new));
        let Some(prices) = self.manager.prices().filter(is_new).cloned() else { return };
        for (name, router) in routes.routers().names().zip(&mut self.routers) {
            if let Some(tolls) = prices.tolls_for(name) {
                self.overhead.control_bytes += size_of_val(&*tolls.tolls) as u64;
                router.holdings.set_tolls(tolls);
            }
        }
        self.prices = Some(prices);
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
        let now = self.clock(now);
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
        let Overhead { fills, fill_cost, .. } = &mut self.overhead;
        let note = |router, source, size| fills.push((router, source, size));
        *fill_cost +=
            placement.fetch_cost(&held, routes, &self.catalog, |_, source| source.size, note);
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
