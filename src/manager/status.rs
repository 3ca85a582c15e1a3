//! What an operator sees of the manager.

use std::ops::Bound;

use foldhash::HashSet;

use super::{Epoch, Hold, Manager, Member, Standing};
use crate::model::{Fill, Key, Metric, Name, Outcomes, Profile, Timestamp, Version};
use crate::placement::Score;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Status {
    pub(crate) generation: u64,
    pub(crate) epoch: Option<Epoch>,
    /// The model's score of the epoch before that one, on the requests that followed it.
    pub(crate) realised: Option<Score>,
    /// What routers have reported in the last hour, and ever.
    pub(crate) measured: Outcomes,
    pub(crate) measured_total: Outcomes,
    pub(crate) registered: u64,
    pub(crate) connected: u64,
    pub(crate) in_sync: u64,
    pub(crate) unreachable: u64,
    pub(crate) down: u64,
    /// Unreachable or down, and not drained.
    pub(crate) missing: u64,
    pub(crate) requests_total: u64,
    pub(crate) demand_entries: u64,
    pub(crate) fill: Fill,
    pub(crate) next_epoch: Timestamp,
    pub(crate) planning: bool,
    pub(crate) warnings: Vec<String>,
    pub(crate) topology_routers: u64,
    pub(crate) catalog_entries: u64,
    pub(crate) paused: bool,
    pub(crate) hold: Option<Hold>,
    /// The share of the demand that no plan could serve at the last attempt.
    pub(crate) unserved: f64,
    pub(crate) metric: Metric,
    /// Routers whose report numbers have lately gone back.
    pub(crate) went_back: u64,
    pub(crate) pins: u64,
    pub(crate) drained: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RouterStatus {
    pub(crate) name: Name,
    pub(crate) standing: Standing,
    pub(crate) capacity: u64,
    pub(crate) profile: Profile,
    pub(crate) connected: bool,
    pub(crate) in_sync: bool,
    pub(crate) version: Option<Version>,
    pub(crate) fill: Fill,
    pub(crate) requests: u64,
    pub(crate) last_heard: Option<Timestamp>,
    pub(crate) problem: Option<String>,
    pub(crate) quota: Option<u64>,
    pub(crate) admitted_origins: Vec<String>,
    pub(crate) drained: bool,
    /// Requests a second.
    pub(crate) load: f64,
    pub(crate) adaptive: bool,
    /// The contents that it really holds, if that is known.
    pub(crate) copies: Option<u64>,
}

impl Manager {
    pub(crate) fn status(&self) -> Status {
        let routers: Vec<_> = self.routers_after("").collect();
        let count =
            |test: fn(&RouterStatus) -> bool| routers.iter().filter(|r| test(r)).count() as u64;
        Status {
            generation: self.state.generation,
            epoch: self.state.history.back().cloned(),
            realised: self.state.history.iter().nth_back(1).and_then(|epoch| epoch.realised),
            measured: self.state.measurements.last_hour(self.presences.last_tick),
            measured_total: self.state.measurements.total,
            registered: routers.len() as u64,
            connected: count(|router| router.connected),
            in_sync: count(|router| router.in_sync),
            unreachable: count(|router| router.standing == Standing::Unreachable),
            down: count(|router| router.standing == Standing::Down),
            missing: count(|router| router.standing != Standing::Up && !router.drained),
            requests_total: self.state.requests_total,
            demand_entries: self.state.ledger.len() as u64,
            fill: total_fill(&routers),
            next_epoch: self.schedule.next().0,
            planning: self.schedule.planning,
            warnings: self.warnings(&routers),
            hold: self.hold(),
            unserved: self.unrecorded_unserved.unwrap_or_else(|| {
                self.state.history.back().map_or(0.0, |epoch| epoch.unserved().share)
            }),
            metric: self.settings.metric,
            went_back: self.state.members.keys().filter(|router| self.went_back(router)).count()
                as u64,
            paused: self.state.steering.paused,
            pins: self.state.steering.pins.len() as u64,
            drained: self.state.steering.drained.len() as u64,
            topology_routers: self.state.configured_topology().routers().len() as u64,
            catalog_entries: self.state.catalog().len() as u64,
        }
    }

    /// All that the manager knows to need an operator's attention.
    fn warnings(&self, routers: &[RouterStatus]) -> Vec<String> {
        let mut warnings =
            Vec::from_iter(self.hold().map(|hold| format!("planning is held: {hold}")));
        warnings.extend(self.network_warnings());
        warnings.extend(self.state.history.back().and_then(|epoch| epoch.unserved().warning()));
        warnings.extend(self.load_warnings());
        if let Some(cause) = &self.failure {
            warnings.push(format!("the last epoch failed: {cause}"));
        }
        if let Some((router, problem)) =
            routers.iter().find_map(|r| Some((&r.name, r.problem.as_ref()?)))
        {
            let troubled = routers.iter().filter(|router| router.problem.is_some()).count();
            warnings
                .push(format!("{troubled} of the routers have a problem; {router:?}: {problem}"));
        }
        if self.state.steering.paused {
            warnings.push("the schedule is paused: the table follows neither demand nor failures until `resume`".into());
        }
        let now = self.presences.last_tick;
        if self.store_is_old_copy.is_some_and(|notice| notice.get(now).is_some()) {
            warnings.push("routers held a table that this store lacks, so it is an old copy; a new generation has begun".into());
        }
        warnings.extend(self.gap_warning());
        warnings
    }

    fn gap_warning(&self) -> Option<String> {
        let now = self.presences.last_tick;
        let presences = self.presences.routers.iter();
        let gaps: Vec<_> = presences
            .filter_map(|(router, presence)| Some((router, presence.gap?.get(now)?)))
            .collect();
        let reports = gaps.iter().fold(0, |sum: u64, (_, gap)| sum.saturating_add(*gap));
        Some(match &gaps[..] {
            [] => return None,
            [(router, _)] => format!(
                "this store lacks {reports} earlier reports of {router:?}: the router skipped their numbers, \
                 they were refused, or the store is new or restored"
            ),
            _ => format!(
                "this store lacks {reports} earlier reports of {} routers: it is new or restored",
                gaps.len()
            ),
        })
    }

    /// Warnings about the topology and the catalog.
    pub(crate) fn network_warnings(&self) -> Vec<String> {
        let catalog = self.state.catalog();
        let (topology, ignored) =
            self.state.topology_around(&self.state.configured_topology(), &catalog);
        let mut warnings = Vec::from_iter(topology.disconnection_warning());
        if catalog.len() == 0 {
            warnings.push("the catalog is empty, so no content has an origin".into());
        } else if let Err(error) = catalog.check_origins(topology.routers()) {
            warnings.push(format!("an origin has not joined: {error}"));
        }
        if let Some(link) = ignored.first() {
            warnings.push(format!(
                "{} of the announced links lead to a router that is neither in the topology nor registered, \
                 and are ignored, as from {:?} to {:?}",
                ignored.len(),
                link.a,
                link.b
            ));
        }
        warnings
    }

    /// Warns that links which routers announce stay in use, although the topology lacks them.
    pub(crate) fn announcement_warning(&self) -> Option<String> {
        let configured = self.state.network.topology.as_ref()?.edges().len();
        let extra = self.state.topology().edges().len() - configured;
        (extra > 0).then(|| {
            format!("{extra} links that routers announce are not in this topology, and stay")
        })
    }

    /// The routers whose names sort after `name`.
    pub(crate) fn routers_after(&self, name: &str) -> impl Iterator<Item = RouterStatus> {
        let members = self.state.members.range::<str, _>((Bound::Excluded(name), Bound::Unbounded));
        members.map(|(name, member)| self.status_of(name, member))
    }

    pub(crate) fn router(&self, name: &str) -> Option<RouterStatus> {
        self.state.members.get_key_value(name).map(|(name, member)| self.status_of(name, member))
    }

    /// Whether a router can cache adaptively, and no policy in force tells it otherwise.
    pub(super) fn is_adaptive(&self, router: &str) -> bool {
        let policy = self.state.deployment.as_ref().and_then(|deployment| {
            Some(&deployment.policies[deployment.routes.routers().find(router)?.index()])
        });
        self.state.members.get(router).is_some_and(|member| member.adaptive)
            && policy.is_none_or(|policy| policy.adaptive.is_some())
    }

    /// What a router really holds. That is known only while it is connected and sends news.
    pub(super) fn copies_at(&self, router: &str) -> Option<&HashSet<Key>> {
        let is_connected = self.presences.routers.get(router)?.stream.is_some();
        self.directory.held_by(router).filter(|_| is_connected && self.is_adaptive(router))
    }

    fn went_back(&self, router: &str) -> bool {
        let notice = self.presences.routers[router].went_back;
        notice.is_some_and(|notice| notice.get(self.presences.last_tick).is_some())
    }

    /// Why a router does not follow the table, or does not serve or report as it should.
    fn problem_of(&self, name: &str) -> Option<String> {
        let presence = &self.presences.routers[name];
        let went_back = self.went_back(name).then(|| {
            "its report numbers went back, so it was restored from a snapshot or cloned, or another process \
             uses its name"
                .to_owned()
        });
        let with_table = presence.stream.and_then(|_| self.table_problem(name, presence.version?));
        with_table.or(presence.refusal.clone()).or(went_back).or(presence.health.problem.clone())
    }

    fn table_problem(&self, router: &str, held: Version) -> Option<String> {
        let deployment = self.state.deployment.as_ref();
        let before_any = Version { generation: self.state.generation, epoch: 0 };
        let current = deployment.map_or(before_any, |deployment| deployment.table.version);
        let is_absent = deployment.is_some_and(|deployment| deployment.absent.contains_key(router));
        if held > current {
            Some(format!(
                "it holds {held}, which is newer than this store; restart the manager with a higher --generation"
            ))
        } else if held < current && is_absent {
            Some(
                "the table was planned while it was away, so it keeps its own until the next epoch"
                    .into(),
            )
        } else {
            None
        }
    }

    fn status_of(&self, name: &Name, member: &Member) -> RouterStatus {
        let current = self.state.deployment.as_ref().map(|deployment| deployment.table.version);
        let presence = &self.presences.routers[name];
        let deployed =
            self.state.deployment.as_ref().and_then(|d| Some((d, d.routes.routers().find(name)?)));
        RouterStatus {
            quota: deployed.map(|(deployment, id)| deployment.policies[id.index()].quota),
            admitted_origins: deployed.map(|(d, id)| d.admitted_origins(id)).unwrap_or_default(),
            name: name.clone(),
            drained: self.state.steering.drained.contains(name),
            load: presence.rate_meter.load(self.presences.last_tick),
            adaptive: self.is_adaptive(name),
            copies: self.copies_at(name).map(|copies| copies.len() as u64),
            standing: self.standing_by_silence(name, member),
            capacity: member.capacity,
            profile: member.profile.clone(),
            connected: presence.stream.is_some(),
            in_sync: presence.stream.is_some() && current.is_some() && presence.version == current,
            version: presence.version,
            fill: presence.fill,
            requests: member.requests,
            last_heard: presence.last_heard,
            problem: self.problem_of(name),
        }
    }
}

/// Sums the fill of the routers that are not down.
fn total_fill(routers: &[RouterStatus]) -> Fill {
    let mut total = Fill::default();
    for router in routers.iter().filter(|router| router.standing != Standing::Down) {
        total.held = total.held.saturating_add(router.fill.held);
        total.assigned = total.assigned.saturating_add(router.fill.assigned);
    }
    total
}
