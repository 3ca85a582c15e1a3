//! What the loss of a router, a zone or a link would cost before the next plan.
//!
//! Paths lead around what is lost. A router that is lost takes its replicas, its users and the
//! origin behind it along. Requests whose holder is gone go to the nearest that is left.

use std::collections::BTreeSet;
use std::fmt;

use super::{PlanError, Problem, require_memory};
use crate::model::{
    Forwarding, Key, LoadSummary, Name, Origin, Placement, Policy, RouterId, Routes, Topology,
    Traffic,
};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Loss {
    /// The network as it is, to compare with.
    Nothing,
    Router(Name),
    Zone(Name),
    Link(Name, Name),
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nothing => write!(f, "nothing"),
            Self::Router(router) => write!(f, "router {router}"),
            Self::Zone(zone) => write!(f, "zone {zone}"),
            Self::Link(a, b) => write!(f, "link {a} - {b}"),
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Outage {
    pub(crate) loss: Loss,
    /// Of the requests that are still served.
    pub(crate) mean_cost: f64,
    /// These two are shares of all requests: those of the lost routers' own users, and those of the
    /// others that reach neither a holder nor an origin.
    pub(crate) users_lost: f64,
    pub(crate) unavailable: f64,
    /// The contents that some router which is left cannot get.
    pub(crate) unavailable_contents: u64,
    pub(crate) loads: LoadSummary,
}

impl Problem {
    /// [`Loss::Nothing`], and then every zone, router and link. With `only`, those of that name: a
    /// zone's, a router's, or a link's as `A,B` or `A - B`.
    pub(crate) fn losses(&self, only: Option<&str>) -> Result<Vec<Loss>, PlanError> {
        let routers = self.routers();
        let zones: BTreeSet<_> = self.profiles.iter().filter_map(|it| it.zone.clone()).collect();
        let links = self.routes.topology().edges();
        let mut losses: Vec<_> = (zones.into_iter().map(Loss::Zone))
            .chain(routers.ids().map(|id| Loss::Router(routers[id].clone())))
            .chain(links.map(|(a, b, _)| Loss::Link(routers[a].clone(), routers[b].clone())))
            .collect();
        if let Some(only) = only {
            losses.retain(|loss| match loss {
                Loss::Router(name) | Loss::Zone(name) => **name == *only,
                Loss::Link(a, b) => [",", " - "].iter().any(|between| {
                    only.split_once(between)
                        .is_some_and(|ends| [(&**a, &**b), (b, a)].contains(&ends))
                }),
                Loss::Nothing => false,
            });
            if losses.is_empty() {
                let cause =
                    format!("{only:.300?} is no router, no zone and no link written as A,B");
                return Err(PlanError::Options(cause));
            }
        }
        losses.insert(0, Loss::Nothing);
        Ok(losses)
    }

    /// The outage of each loss, worked out as it is asked for. `policies` is by the placement's ids.
    pub(crate) fn outages(
        &self,
        losses: Vec<Loss>,
        (placement, policies): (&Placement, &[Policy]),
        forwarding: Forwarding,
    ) -> impl Iterator<Item = Result<Outage, PlanError>> + use<'_> {
        let holders = self.holders_in(placement);
        let policies = Policy::all_on(policies, placement.routers(), self.routers());
        losses.into_iter().map(move |loss| {
            Ok(Remains::after(self, &loss, forwarding)?.outage(loss, &holders, &policies))
        })
    }
}

/// What is left of a network.
struct Remains<'p> {
    problem: &'p Problem,
    forwarding: Forwarding,
    /// By router.
    is_lost: Vec<bool>,
    routes: Routes,
}

impl<'p> Remains<'p> {
    fn after(problem: &'p Problem, loss: &Loss, forwarding: Forwarding) -> Result<Self, PlanError> {
        let (routers, topology) = (problem.routers(), problem.routes.topology());
        let is_lost = |id: RouterId| match loss {
            Loss::Router(router) => routers[id] == *router,
            Loss::Zone(zone) => problem.profiles[id.index()].zone.as_ref() == Some(zone),
            Loss::Nothing | Loss::Link(..) => false,
        };
        let stays = |&(_, (a, b, _)): &(usize, (RouterId, RouterId, f64))| {
            let is_cut = matches!(loss, Loss::Link(x, y) if (x, y) == (&routers[a], &routers[b]));
            !is_cut && !is_lost(a) && !is_lost(b)
        };
        let links: Vec<_> = topology.edges().enumerate().filter(stays).collect();
        let limits =
            links.iter().filter_map(|&(at, (a, b, _))| Some((a, b, topology.max_load(at)?)));
        let topology = Topology::from_ids(routers.clone(), links.iter().map(|it| it.1).collect())
            .with_max_loads(limits);
        let routes = Routes::new(topology.into(), problem.routes.metric());
        require_memory(&routes, 0)?;
        routes.fill();
        Ok(Self { problem, forwarding, is_lost: routers.ids().map(is_lost).collect(), routes })
    }

    fn outage(&self, loss: Loss, holders: &[Vec<RouterId>], policies: &[Policy]) -> Outage {
        let Self { problem, routes, .. } = self;
        let mut traffic = Traffic::new(problem.routers().len());
        let mut by_holder = vec![0.0; problem.routers().len()];
        let (mut cost, mut served, mut users_lost, mut unavailable) = (0.0, 0.0, 0.0, 0.0);
        let mut unavailable_contents = 0;
        for (content, about) in problem.contents.iter().enumerate() {
            let source = problem.catalog.lookup(&about.name);
            let origins = source.map(|it| it.origins_among(routes.routers())).unwrap_or_default();
            let (key, before) = (Key::of(&about.name), unavailable);
            for (router, count) in problem.requests(content) {
                if self.is_lost[router.index()] {
                    users_lost += count / about.weight;
                    continue;
                }
                let origin = routes.nearest_origin(router, &origins);
                let shares = policies[router.index()].shares.of(key);
                let whole = shares.is_empty().then_some((None, 1.0));
                let shares = shares.iter().map(|it| (Some(it.holder), f64::from(it.share)));
                for (planned, share) in shares.chain(whole) {
                    let Some((server, is_holder, each)) =
                        self.server(router, &holders[content], origin, planned)
                    else {
                        unavailable += share * count / about.weight;
                        continue;
                    };
                    let units = share * count / about.weight * about.answer_size;
                    traffic.add(routes, router, server, 0.0, units);
                    by_holder[server.index()] += if is_holder { units } else { 0.0 };
                    cost += share * count * each;
                    served += share * count;
                }
            }
            unavailable_contents += u64::from(unavailable > before);
        }
        let units = traffic.take_units(routes).into_iter().chain(by_holder);
        let loads: Vec<_> = units.map(|units| units / problem.seconds()).collect();
        let limits = routes.topology().limits(&problem.profiles);
        let of_all = |requests: f64| requests / problem.total_requests.max(f64::MIN_POSITIVE);
        Outage {
            loss,
            mean_cost: if served > 0.0 { cost / served } else { 0.0 },
            users_lost: of_all(users_lost),
            unavailable: of_all(unavailable),
            unavailable_contents,
            loads: LoadSummary::new(routes.topology(), &loads, &limits),
        }
    }

    /// The router that a request goes to, whether that is a holder, and the cost. `planned` is the
    /// holder, or the origin, that a share names. What is lost has no links, and so is out of reach.
    fn server(
        &self,
        router: RouterId,
        holders: &[RouterId],
        origin: Option<Origin>,
        planned: Option<Option<RouterId>>,
    ) -> Option<(RouterId, bool, f64)> {
        let distance = |to| self.routes.distance(router, to);
        let is_usable = |holder: &RouterId| distance(*holder).is_finite();
        let holder = match (planned, origin) {
            (Some(Some(holder)), _) if holders.contains(&holder) && is_usable(&holder) => {
                Some(holder)
            }
            (Some(None), Some(_)) => None,
            (_, Some(origin)) => self.routes.server(router, holders, origin, self.forwarding).0,
            (_, None) => {
                let usable = holders.iter().copied().filter(is_usable);
                usable.min_by(|&a, &b| distance(a).total_cmp(&distance(b)))
            }
        };
        let to_origin = origin.map(|(origin, beyond)| (origin, false, distance(origin) + beyond));
        holder.map(|holder| (holder, true, distance(holder))).or(to_origin)
    }
}
