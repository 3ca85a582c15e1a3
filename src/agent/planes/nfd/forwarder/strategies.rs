//! Which forwarding strategy NFD applies to which names.

use std::collections::BTreeMap;

use super::fields::{ENTRY, STRATEGY};
use crate::agent::planes::nfd::codec::tlv::{all, find};
use crate::agent::planes::nfd::codec::{NAME, Name};

/// What a strategy means for the agent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It sends each new Interest to the agent alone.
    BestRoute,
    /// It sends each Interest to every hop itself.
    Multicast,
    Asf,
    Access,
    Other,
}

impl Kind {
    /// Whether it prefers the hop that has brought Data, which the agent seldom is.
    pub(crate) fn is_measuring(self) -> bool {
        matches!(self, Self::Asf | Self::Access)
    }
}

/// Each strategy, by the prefix for which it was chosen.
#[derive(Debug, Default, Clone, PartialEq)]
pub(crate) struct Strategies(BTreeMap<Vec<u8>, Name>);

/// The word for a strategy, which follows `/localhost/nfd/strategy`.
pub(crate) fn word(strategy: &Name) -> String {
    strategy
        .components()
        .nth(3)
        .map(|word| word.value.escape_ascii().to_string())
        .unwrap_or_default()
}

pub(crate) fn kind(strategy: &Name) -> Kind {
    match strategy.components().nth(3).map(|word| word.value) {
        Some(b"best-route") => Kind::BestRoute,
        Some(b"multicast") => Kind::Multicast,
        Some(b"asf") => Kind::Asf,
        Some(b"access") => Kind::Access,
        _ => Kind::Other,
    }
}

impl Strategies {
    /// From the dataset `strategy-choice/list`.
    pub(crate) fn new(dataset: &[u8]) -> Self {
        let choice = |entry| {
            Some((find(entry, NAME)?.into(), Name(find(find(entry, STRATEGY)?, NAME)?.into())))
        };
        Self(all(dataset, ENTRY).filter_map(choice).collect())
    }

    pub(crate) fn chosen_for(&self, prefix: &[u8]) -> Option<&Name> {
        self.0.get(prefix)
    }

    /// Whether this very prefix has a choice that must stay. NFD frees an ASF that is replaced, and
    /// may crash up to a minute later, when the timers of its probes run out.
    pub(crate) fn is_irreplaceable(&self, prefix: &Name) -> bool {
        self.chosen_for(&prefix.0).map(kind) == Some(Kind::Asf)
    }

    pub(crate) fn in_force(&self, name: &Name) -> Option<&Name> {
        name.prefixes().filter_map(|prefix| self.0.get(prefix)).last()
    }

    /// These prefixes and the longer ones that have a choice of their own, each with its strategy.
    pub(crate) fn under(&self, prefixes: &[Name]) -> BTreeMap<Name, &Name> {
        let chosen = self.0.keys().map(|chosen| Name(chosen.clone()));
        let longer =
            chosen.filter(|chosen| prefixes.iter().any(|prefix| prefix.is_prefix_of(chosen)));
        let with_strategy =
            |prefix: Name| self.in_force(&prefix).map(|strategy| (prefix, strategy));
        prefixes.iter().cloned().chain(longer).filter_map(with_strategy).collect()
    }
}
