//! What a router does with the space that holds no assigned replica.

use crate::model::{Replacement, RouterId, Weight};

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
        Self { by_origin: self.by_origin.iter().filter_map(rule).collect(), adaptive, ..*self }
    }

    pub(crate) fn admits_any(&self) -> bool {
        self.admission > 0.0 || self.by_origin.iter().any(|rule| rule.1 > 0.0)
    }
}
