//! The plan checker. It works from names and the catalog, and shares no bookkeeping with any
//! algorithm, so that a fault in one cannot hide in the other.

use std::collections::BTreeMap;

use super::Problem;
use crate::model::{Placement, Policy, RouterId};

/// A rule that a placement breaks.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Violation {
    #[error("{content:?} is placed on {router:?}, which is not in the topology")]
    UnknownRouter { router: String, content: String },
    #[error("{content:?} is placed but has no catalog entry")]
    NotInCatalog { content: String },
    #[error("{router:?} could not fetch {content:?}: it has no path to the origin")]
    NoPath { router: String, content: String },
    #[error("{router:?} would hold {used} units, and its capacity is {capacity}")]
    Overfull { router: String, used: u128, capacity: u64 },
    #[error("the replicas take {used} units, and the budget is {budget}")]
    OverBudget { used: u128, budget: u64 },
    #[error("{content:?} is pinned to {router:?} but not placed there")]
    Unpinned { router: String, content: String },
    #[error("{who} would fetch {units} units, and the cap is {cap}")]
    OverFillCap { who: String, units: u128, cap: u64 },
}

impl Problem {
    /// Finds the first rule that a placement breaks.
    pub(crate) fn check(&self, placement: &Placement) -> Result<(), Violation> {
        self.check_space(placement)?;
        if let Some((router, content)) = self.pins.beyond(placement).next() {
            return Err(Violation::Unpinned { router: router.into(), content: content.into() });
        }
        if self.caps_fills() { self.check_fills(placement) } else { Ok(()) }
    }

    /// Only pins may go beyond a cap, and then nothing else may be fetched under it.
    fn check_fills(&self, placement: &Placement) -> Result<(), Violation> {
        // For each router, and for all as `None`: the units fetched, and whether all are pins.
        let mut fetched = BTreeMap::new();
        for (router, content) in placement.beyond(&self.previous.clone().unwrap_or_default()) {
            let size = self.catalog.lookup(content).map_or(0, |source| self.size(content, source));
            for who in [Some(router.to_owned()), None] {
                let (units, only_pins) = fetched.entry(who).or_insert((0, true));
                *units += u128::from(size);
                *only_pins &= self.pins.holders(content).any(|pinned| pinned == router);
            }
        }
        for (who, (units, only_pins)) in fetched {
            let cap = if who.is_some() { self.max_fill_per_router } else { self.max_fill };
            if let Some(cap) = cap.filter(|&cap| units > cap.into() && !only_pins) {
                let who = who.map_or("the routers".into(), |router| format!("{router:?}"));
                return Err(Violation::OverFillCap { who, units, cap });
            }
        }
        Ok(())
    }

    /// Checks that every replica can be fetched and has room.
    pub(super) fn check_space(&self, placement: &Placement) -> Result<(), Violation> {
        let mut used = BTreeMap::new();
        for (name, _) in placement.entries() {
            let content = || name.to_string();
            let source = self.catalog.lookup(name);
            let source = source.ok_or_else(|| Violation::NotInCatalog { content: content() })?;
            let origin = self.routers().find(&source.origin);
            for holder in placement.holders(name) {
                let router = || holder.to_owned();
                let Some(id) = self.routers().find(holder) else {
                    return Err(Violation::UnknownRouter { router: router(), content: content() });
                };
                if origin.is_none_or(|origin| self.routes.distance(id, origin).is_infinite()) {
                    return Err(Violation::NoPath { router: router(), content: content() });
                }
                *used.entry(id).or_insert(0) += u128::from(self.size(name, source));
            }
        }
        self.check_use(&used)
    }

    pub(super) fn check_quotas(&self, policies: &[Policy]) -> Result<(), Violation> {
        self.check_use(
            &self
                .routers()
                .ids()
                .zip(policies)
                .map(|(id, policy)| (id, policy.quota.into()))
                .collect(),
        )
    }

    fn check_use(&self, used: &BTreeMap<RouterId, u128>) -> Result<(), Violation> {
        for (&id, &used) in used {
            let capacity = self.capacities[id.index()];
            if used > capacity.into() {
                let router = self.routers()[id].to_string();
                return Err(Violation::Overfull { router, used, capacity });
            }
        }
        let used = used.values().sum();
        match self.budget {
            Some(budget) if used > budget.into() => Err(Violation::OverBudget { used, budget }),
            _ => Ok(()),
        }
    }
}
