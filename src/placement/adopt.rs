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
        let old_routers = old.routers();
        let renumber = |id: RouterId| routers.find(old_routers.names().nth(id.index())?);
        let moved = old.on(routers);
        let usable = |held: &[RouterId]| {
            held.iter().copied().filter(|r| self.capacities[r.index()] > 0).collect()
        };
        let placement = Placement::from_ids(
            routers.clone(),
            moved.entries().map(|(c, held)| (c.clone(), usable(held))),
        );
        self.check_space(&placement)?;

        let policy = |(name, &capacity): (&str, &u64)| {
            let old = old_routers.find(name).and_then(|id| policies.get(id.index()));
            let old = old.map(|old| old.renumbered(renumber)).unwrap_or_default();
            Policy { quota: old.quota.min(capacity), ..old }
        };
        let holders = self.holders_in(&placement);
        Ok(Plan {
            algorithm: Algorithm::default(),
            forwarding,
            seed: 0,
            score: self.score_holders(&holders, forwarding),
            lower_bound: None,
            fill_cost: self.fill_cost(&placement).filter(|cost| cost.is_finite()),
            notes: Vec::new(),
            elapsed: Duration::ZERO,
            busiest_link: self.busiest_link(&holders, forwarding),
            policies: routers.names().zip(&self.capacities).map(policy).collect(),
            placement,
        })
    }
}
