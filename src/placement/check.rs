//! The plan checker. It works from names and the catalog, and shares no bookkeeping with any
//! algorithm, so that a fault in one cannot hide in the other.

use std::collections::{BTreeMap, BTreeSet};

use super::Problem;
use crate::model::{Key, LoadSummary, Placement, Policy, RouterId, UNHOLDABLE, exceeds};

/// A rule that a placement breaks.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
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
    #[error("{router:?} has shares that {fault}")]
    Shares { router: String, fault: &'static str },
    #[error(
        "the loads are {excess} units a second above their limits, and the plan admits {admitted}"
    )]
    OverLimit { excess: f64, admitted: f64 },
    #[error("{lacking} contents lack their min_replicas, and the plan admits {admitted}")]
    Unprotected { lacking: u64, admitted: u64 },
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
            let origins = source.origins_among(self.routers());
            for holder in placement.holders(name) {
                let router = || holder.to_owned();
                let Some(id) = self.routers().find(holder) else {
                    return Err(Violation::UnknownRouter { router: router(), content: content() });
                };
                if self.routes.nearest_origin(id, &origins).is_none() {
                    return Err(Violation::NoPath { router: router(), content: content() });
                }
                *used.entry(id).or_insert(0) += u128::from(self.size(name, source));
            }
        }
        self.check_use(&used)
    }

    /// Checks that each router's shares for a content are whole, and go to its holders.
    pub(super) fn check_shares(
        &self,
        placement: &Placement,
        policies: &[Policy],
    ) -> Result<(), Violation> {
        if policies.iter().all(|policy| policy.shares.all().is_empty()) {
            return Ok(());
        }
        let held: BTreeMap<_, _> =
            placement.entries().map(|(content, holders)| (Key::of(content).0, holders)).collect();
        for (id, policy) in self.routers().ids().zip(policies) {
            for shares in policy.shares.all().chunk_by(|a, b| a.content == b.content) {
                let holders = held.get(&shares[0].content.0).copied().unwrap_or_default();
                let sum: f32 = shares.iter().map(|share| share.share).sum();
                let fault = if self.profiles[id.index()].ignores_shares {
                    "it would not follow"
                } else if (sum - 1.0).abs() > 1e-5 || shares.iter().any(|it| it.share <= 0.0) {
                    "do not add up to one"
                } else if shares.iter().flat_map(|it| it.holder).any(|it| !holders.contains(&it)) {
                    "go to a router without a replica"
                } else {
                    continue;
                };
                return Err(Violation::Shares { router: self.routers()[id].to_string(), fault });
            }
        }
        Ok(())
    }

    /// Checks that the loads are no further above their limits than the algorithm has said.
    pub(super) fn check_loads(loads: &LoadSummary, admitted: f64) -> Result<(), Violation> {
        if exceeds(loads.excess, admitted * 1.001) {
            return Err(Violation::OverLimit { excess: loads.excess, admitted });
        }
        Ok(())
    }

    /// The requested contents whose replicas are in too few zones, the most requested first.
    pub(super) fn unprotected<'a>(
        &'a self,
        placement: &'a Placement,
    ) -> impl Iterator<Item = &'a str> {
        let checked = if self.catalog.has_min_replicas() { self.requested() } else { 0 };
        self.contents[..checked].iter().map(|about| &*about.name).filter(|content| {
            let Some(source) = self.catalog.lookup(content) else { return false };
            let zone = |holder| {
                let id = self.routers().find(holder);
                id.and_then(|id| self.profiles[id.index()].zone.as_deref()).ok_or(holder)
            };
            let zones: BTreeSet<_> = placement.holders(content).map(zone).collect();
            zones.len() < source.min_replicas as usize && self.size(content, source) != UNHOLDABLE
        })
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
