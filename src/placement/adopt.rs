//! Turns an existing placement into a plan for the network as it is now.

use std::time::Duration;

use super::check::Violation;
use super::{Algorithm, Plan, Problem};
use crate::model::{Forwarding, Placement, Policy, RouterId};

impl Problem {
    /// Makes a plan of `old`, without the replicas at routers that now have no capacity. It ignores
    /// pins and the caps on fills. `policies` is indexed by the router ids of `old`.
    pub(crate) fn adopt(
        &self,
        old: &Placement,
        policies: &[Policy],
        forwarding: Forwarding,
    ) -> Result<Plan, Violation> {
        let routers = self.routers();
        let moved = old.on(routers);
        let usable = |held: &[RouterId]| {
            held.iter().copied().filter(|r| self.capacities[r.index()] > 0).collect()
        };
        let placement = Placement::from_ids(
            routers.clone(),
            moved.entries().map(|(c, held)| (c.clone(), usable(held))),
        );
        self.check_space(&placement)?;

        let mut policies = Policy::all_on(policies, old.routers(), routers);
        for (policy, &capacity) in policies.iter_mut().zip(&self.capacities) {
            policy.quota = policy.quota.min(capacity);
        }
        let holders = self.holders_in(&placement);
        Ok(Plan {
            algorithm: Algorithm::default(),
            forwarding,
            seed: 0,
            score: self.score_shared(&holders, forwarding, &policies),
            lower_bound: None,
            fill_cost: self.fill_cost(&placement).filter(|cost| cost.is_finite()),
            notes: Vec::new(),
            elapsed: Duration::ZERO,
            busiest_link: self.busiest_link(&holders, forwarding, &policies),
            loads: self
                .is_limited()
                .then(|| self.load_summary(&holders, &holders, forwarding, &policies)),
            unprotected: self.unprotected(&placement).count() as u64,
            protected: Placement::default(),
            prices: Vec::new(),
            policies,
            placement,
        })
    }
}
