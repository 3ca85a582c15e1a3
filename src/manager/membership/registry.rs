//! Who belongs to the network: joining it, and leaving it for good.

use std::collections::BTreeSet;

use crate::manager::{Change, Incarnations, Manager, Order, Refusal, Standing};
use crate::model::{Link, Name, Profile, Registration, Report, Timestamp};

/// Each call is charged as this many extra counts against a router's rate limit.
const CALL_WEIGHT: usize = 100;

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Member {
    pub(crate) capacity: u64,
    pub(crate) links: Vec<Link>,
    pub(crate) adaptive: bool,
    pub(crate) profile: Profile,
    pub(crate) standing: Standing,
    pub(crate) requests: u64,
    pub(crate) incarnations: Incarnations,
}

impl Member {
    pub(crate) fn matches(&self, registration: &Registration) -> bool {
        self.capacity == registration.capacity
            && self.links == registration.links
            && self.adaptive == registration.adaptive
            && self.profile == registration.profile
    }

    pub(crate) fn register(&mut self, registration: &Registration) {
        self.capacity = registration.capacity;
        self.adaptive = registration.adaptive;
        self.profile.clone_from(&registration.profile);
        self.links.clone_from(&registration.links);
        self.incarnations.touch(registration.incarnation);
    }

    pub(crate) fn count(&mut self, report: &Report, part: Option<u32>) {
        self.requests = self.requests.saturating_add(report.requests());
        self.incarnations.count(report, part);
    }
}

impl Manager {
    pub(crate) fn register(
        &mut self,
        mut registration: Registration,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        registration.check()?;
        if registration.incarnation == 0 {
            return Err(Refusal::Invalid("the incarnation is 0: pick a random number".into()));
        }
        let links = registration.links.len();
        let limit = self.settings.max_neighbours;
        if links > limit {
            return Err(Refusal::Limit(format!(
                "it announces too many links: limits.neighbours is {limit}"
            )));
        }
        self.check_rate(&registration.router, links, now)?;
        // The order in which a router lists its neighbours is no change.
        registration
            .links
            .sort_by(|x, y| x.b.cmp(&y.b).then(x.latency_ms.total_cmp(&y.latency_ms)));

        let name = registration.router.clone();
        match self.state.members.get(&*name) {
            Some(member)
                if member.matches(&registration)
                    && member.incarnations.get(registration.incarnation).is_some() => {}
            Some(_) => self.record(Change::Registered(registration), now),
            None => {
                self.check_newcomer(&registration)?;
                self.record(Change::Registered(registration), now);
            }
        }
        self.heard_from(&name, now);
        Ok(())
    }

    /// Once there is a topology, a name that nothing links to is most likely a misspelling.
    fn check_newcomer(&self, registration: &Registration) -> Result<(), Refusal> {
        let configured = self.state.configured_topology();
        let limit = self.settings.max_routers;
        if self.state.members.len() >= limit {
            return Err(Refusal::Limit(format!(
                "{limit} routers are registered, which is limits.routers"
            )));
        }
        let routers = configured.routers();
        if routers.len() == 0
            || !registration.links.is_empty()
            || routers.find(&registration.router).is_some()
            || self.state.announced_links().any(|link| link.b == registration.router)
        {
            return Ok(());
        }
        let topology = self.state.topology();
        topology.routers().require(&registration.router).map(drop).map_err(Refusal::NotInTopology)
    }

    /// Refuses a call from a router that has long been beyond its rate.
    pub(crate) fn check_rate(
        &mut self,
        router: &str,
        counts: usize,
        now: Timestamp,
    ) -> Result<(), Refusal> {
        let rate = self.settings.max_report_rate;
        let presence = self.presences.routers.get_mut(router);
        if presence
            .is_none_or(|presence| presence.rate_meter.admit(counts + CALL_WEIGHT, rate, now))
        {
            return Ok(());
        }
        Err(Refusal::Limit(format!(
            "{router:?} is beyond limits.report_rate, of {rate} counts a second: try again shortly"
        )))
    }

    /// Forgets the routers that the operator has taken out of the topology, once they have left.
    pub(crate) fn forget_removed_routers(&mut self, now: Timestamp) {
        let configured = self.state.configured_topology();
        // Links that have expired count too, since a router that is down may come back.
        let links = self.state.members.values().flat_map(|member| &member.links);
        let linked: BTreeSet<_> = links.flat_map(|link| [&*link.a, &*link.b]).collect();
        let is_removed = |name: &&Name| {
            configured.routers().len() > 0
                && configured.routers().find(name).is_none()
                && !linked.contains(&***name)
                && self.presences.routers[*name].stream.is_none()
        };
        for router in self.state.members.keys().filter(is_removed).cloned().collect::<Vec<_>>() {
            self.remove_member(&router, now);
        }
    }

    /// Removes a router with its demand, its links and its pins. Returns what is left of it.
    pub(crate) fn forget(
        &mut self,
        router: &str,
        by: &str,
        now: Timestamp,
    ) -> Result<Vec<String>, Refusal> {
        self.require_member(router)?;
        let mut warnings = Vec::new();
        if self.presences.routers[router].stream.is_some() {
            warnings.push(format!(
                "{router:?} was connected, and will register anew unless it is stopped or its credential is revoked"
            ));
        }
        let pins = self.state.steering.pins.iter().filter(|(holder, _)| **holder == *router);
        for pin in pins.cloned().collect::<Vec<_>>() {
            self.record(Change::Ordered(Order::Unpin(pin)), now);
        }
        self.remove_member(router, now);
        self.forgot_at = self.state.revision;
        self.log(by, format!("forgot {router:?}"), now);
        if self.state.configured_topology().routers().find(router).is_some() {
            warnings.push(format!(
                "{router:?} is still in the topology, where it carries traffic and holds nothing: `apply` one without it"
            ));
        }
        Ok(warnings)
    }

    fn remove_member(&mut self, router: &str, now: Timestamp) {
        self.presences.routers.remove(router);
        self.directory.subscribe(&router.into(), &[]);
        self.record(Change::Forgotten(router.to_owned()), now);
    }

    pub(crate) fn member(&self, router: &str) -> Result<&Member, Refusal> {
        crate::model::check_router_name(router)?;
        self.state.members.get(router).ok_or_else(|| Refusal::NotRegistered(router.to_owned()))
    }
}
