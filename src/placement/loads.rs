//! The load that a plan puts on each link and holder. No algorithm uses these sums, so the checker can.

use super::Problem;
use super::score::with_shares;
use crate::model::{Forwarding, LoadSummary, Policy, RouterId, Traffic};

impl Problem {
    /// Whether any link or router has a limit on its load.
    pub(super) fn is_limited(&self) -> bool {
        self.routes.topology().has_max_loads()
            || self.profiles.iter().any(|profile| profile.max_load.is_some())
    }

    /// The seconds that the demand covers.
    pub(super) fn seconds(&self) -> f64 {
        self.period.unwrap_or(1.0)
    }

    /// Where a replica is fetched from, and what that weighs in units over the demand's period.
    /// There is nothing if it is held already, or if the plan is the first.
    pub(super) fn fill(&self, content: usize, router: RouterId) -> Option<(RouterId, f64)> {
        self.previous.as_ref().filter(|_| self.is_fill(content, router))?;
        let (origin, sources) = (self.origin_for(content, router), self.previous_holders(content));
        let (source, _) = self.routes.server(router, sources, origin, Forwarding::Nearest);
        let haste = self.fill_time.map_or(1.0, |time| self.seconds() / time);
        Some((source.unwrap_or(origin.0), self.contents[content].size as f64 * haste))
    }

    /// The loads of the requests that `holders` serve, and of fetching the replicas in `assigned`.
    pub(super) fn load_summary(
        &self,
        holders: &[Vec<RouterId>],
        assigned: &[Vec<RouterId>],
        forwarding: Forwarding,
        policies: &[Policy],
    ) -> LoadSummary {
        let (routes, policies) = (&*self.routes, with_shares(policies));
        let mut traffic = Traffic::new(self.routers().len());
        let mut served = vec![0.0; self.routers().len()];
        for (content, about) in self.contents.iter().enumerate() {
            self.visit_flows(
                content,
                &holders[content],
                forwarding,
                policies,
                |router, count, holder, _| {
                    let units = count / about.weight * about.answer_size;
                    let server = holder.unwrap_or_else(|| self.origin_for(content, router).0);
                    traffic.add(routes, router, server, 0.0, units);
                    served[server.index()] += if holder.is_some() { units } else { 0.0 };
                },
            );
            for &router in &assigned[content] {
                if let Some((source, units)) = self.fill(content, router) {
                    traffic.add(routes, router, source, 0.0, units);
                }
            }
        }
        let units = traffic.take_units(routes).into_iter().chain(served);
        let loads: Vec<_> = units.map(|units| units / self.seconds()).collect();
        LoadSummary::new(routes.topology(), &loads, &routes.topology().limits(&self.profiles))
    }
}
