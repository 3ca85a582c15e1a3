//! What a router does with the space that holds no assigned replica, and how it divides its requests.

use crate::model::{Replacement, RouterId, Routers, Shares, Weight};

/// One router's part of a table, beside its replicas.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Policy {
    /// The most that it may hold, assigned replicas included.
    pub(crate) quota: u64,
    /// The chance that it keeps a content that passes through it.
    pub(crate) admission: f64,
    /// Other chances for the contents of some origins, sorted. All prefixes of an origin share a
    /// rule, which keeps the table small under a catalog that names contents one by one.
    pub(crate) by_origin: Vec<(RouterId, f64)>,
    pub(crate) replacement: Replacement,
    /// If present, it keeps the passing contents that save most, and ignores the three fields above.
    pub(crate) adaptive: Option<AdaptivePolicy>,
    pub(crate) shares: Shares,
    /// Whether the manager wants its inflows.
    pub(crate) reports_inflows: bool,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct AdaptivePolicy {
    /// The origins for which this router is the last cache on the way, ascending. Every miss passes
    /// it, so it can serve a burst before any news has spread.
    pub(crate) shielded_origins: Vec<RouterId>,
    pub(crate) weight: Weight,
}

impl Policy {
    pub(crate) fn admission_from(&self, origin: RouterId) -> f64 {
        let rule = self.by_origin.binary_search_by_key(&origin, |rule| rule.0);
        rule.map_or(self.admission, |position| self.by_origin[position].1)
    }

    /// The same under another list of routers, less what it says of those that the list lacks. The
    /// ids must keep their order.
    pub(crate) fn renumbered(&self, id: impl Fn(RouterId) -> Option<RouterId>) -> Self {
        let rule = |&(origin, chance): &(RouterId, f64)| Some((id(origin)?, chance));
        let adaptive = self.adaptive.as_ref().map(|adaptive| AdaptivePolicy {
            shielded_origins: adaptive.shielded_origins.iter().copied().filter_map(&id).collect(),
            ..*adaptive
        });
        let shares = self.shares.renumbered(|_, holder| id(holder));
        Self {
            by_origin: self.by_origin.iter().filter_map(rule).collect(),
            adaptive,
            shares,
            ..*self
        }
    }

    /// The same without the shares that name a holder beyond so many routers.
    pub(crate) fn within(self, routers: usize) -> Self {
        let shares =
            self.shares.renumbered(|_, holder| (holder.index() < routers).then_some(holder));
        Self { shares, ..self }
    }

    /// A policy for each of the `new` routers, from those of the `old` ones.
    pub(crate) fn all_on(policies: &[Self], old: &Routers, new: &Routers) -> Vec<Self> {
        let id = |router: RouterId| (router.index() < old.len()).then(|| new.find(&old[router]))?;
        let policy = |name| Some(policies.get(old.find(name)?.index())?.renumbered(id));
        new.names().map(|name| policy(name).unwrap_or_default()).collect()
    }

    pub(crate) fn admits_any(&self) -> bool {
        self.admission > 0.0 || self.by_origin.iter().any(|rule| rule.1 > 0.0)
    }
}
