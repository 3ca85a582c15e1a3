//! Conversions for the messages that both services and the store use.

use super::v1;
use crate::model::{
    AdaptivePolicy, Catalog, Entry, Fill, Forwarding, Link, Metric, ModelError, Outcomes, Policy,
    Replacement, RouterId, Served, Source, Topology, Version, Weight, with_replacements,
};

/// A chunk ends once it has this many bytes. Each stream keeps a buffer of about one chunk, so
/// this decides what a large fleet costs.
const CHUNK_BYTES: usize = 16 << 10;

/// A message that decodes but makes no sense.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub(crate) String);

impl Malformed {
    pub(crate) fn missing(what: &str) -> Self {
        Self(format!("{what} is missing or unknown"))
    }
}

impl From<ModelError> for Malformed {
    fn from(error: ModelError) -> Self {
        Self(error.to_string())
    }
}

impl From<Malformed> for tonic::Status {
    fn from(error: Malformed) -> Self {
        Self::invalid_argument(error.0)
    }
}

/// Splits a list into runs that each fit a message.
pub(crate) fn chunks<T: prost::Message>(
    items: impl IntoIterator<Item = T>,
) -> impl Iterator<Item = Vec<T>> {
    let mut items = items.into_iter();
    std::iter::from_fn(move || {
        let mut chunk = Vec::new();
        let mut bytes = 0;
        while bytes < CHUNK_BYTES
            && let Some(item) = items.next()
        {
            // The size includes the field's tag and length.
            bytes += item.encoded_len() + 4;
            chunk.push(item);
        }
        (!chunk.is_empty()).then_some(chunk)
    })
}

impl From<Version> for v1::Version {
    fn from(Version { generation, epoch }: Version) -> Self {
        Self { generation, epoch }
    }
}

impl From<v1::Version> for Version {
    fn from(v1::Version { generation, epoch }: v1::Version) -> Self {
        Self { generation, epoch }
    }
}

impl From<Fill> for v1::Fill {
    fn from(Fill { held, assigned }: Fill) -> Self {
        Self { held, assigned }
    }
}

impl From<v1::Fill> for Fill {
    fn from(v1::Fill { held, assigned }: v1::Fill) -> Self {
        Self { held, assigned }
    }
}

/// Converts both ways between an enum of the model and its wire_type with an `Unspecified` variant.
macro_rules! convert_enum {
    ($type:ident, $wire_type:ident, $what:literal, $($variant:ident),+) => {
        impl From<$type> for v1::$wire_type {
            fn from(value: $type) -> Self {
                match value {
                    $($type::$variant => Self::$variant),+
                }
            }
        }

        impl TryFrom<v1::$wire_type> for $type {
            type Error = Malformed;

            fn try_from(value: v1::$wire_type) -> Result<Self, Malformed> {
                match value {
                    $(v1::$wire_type::$variant => Ok(Self::$variant),)+
                    v1::$wire_type::Unspecified => Err(Malformed::missing($what)),
                }
            }
        }
    };
}
pub(super) use convert_enum;

convert_enum!(Forwarding, Forwarding, "the forwarding", Nearest, OnPath);
convert_enum!(Weight, Weight, "the weight", Requests, Bytes);
convert_enum!(Metric, Metric, "the metric", Hops, Latency);

macro_rules! convert_replacement {
    ($($(#[$doc:meta])* $variant:ident => $name:literal, $module:ident;)+) => {
        convert_enum!(Replacement, Replacement, "the replacement policy", $($variant),+);
    };
}
with_replacements!(convert_replacement);

impl From<&Policy> for v1::Policy {
    fn from(policy: &Policy) -> Self {
        let rule = |&(origin, admission): &(RouterId, f64)| v1::AdmissionRule {
            origin: origin.0,
            admission,
        };
        Self {
            quota: policy.quota,
            admission: policy.admission,
            rules: policy.by_origin.iter().map(rule).collect(),
            replacement: v1::Replacement::from(policy.replacement).into(),
            adaptive: policy.adaptive.as_ref().map(Into::into),
            shares: (!policy.shares.all().is_empty()).then(|| (&policy.shares).into()),
            reports_inflows: policy.reports_inflows,
        }
    }
}

impl From<v1::Policy> for Policy {
    fn from(policy: v1::Policy) -> Self {
        let mut by_origin: Vec<_> =
            policy.rules.iter().map(|rule| (RouterId(rule.origin), rule.admission)).collect();
        by_origin.sort_by_key(|rule| rule.0);
        // A replacement policy of a later version is no reason to refuse the table.
        let replacement = policy.replacement().try_into().unwrap_or_default();
        Self {
            quota: policy.quota,
            admission: policy.admission,
            by_origin,
            replacement,
            adaptive: policy.adaptive.map(Into::into),
            shares: policy.shares.unwrap_or_default().into(),
            reports_inflows: policy.reports_inflows,
        }
    }
}

impl From<&AdaptivePolicy> for v1::AdaptivePolicy {
    fn from(policy: &AdaptivePolicy) -> Self {
        Self {
            shielded_origins: policy.shielded_origins.iter().map(|origin| origin.0).collect(),
            weight: v1::Weight::from(policy.weight).into(),
        }
    }
}

impl From<v1::AdaptivePolicy> for AdaptivePolicy {
    fn from(policy: v1::AdaptivePolicy) -> Self {
        let weight = policy.weight().try_into().unwrap_or_default();
        let mut shielded_origins: Vec<_> =
            policy.shielded_origins.into_iter().map(RouterId).collect();
        shielded_origins.sort_unstable();
        Self { shielded_origins, weight }
    }
}

impl From<Outcomes> for v1::Outcomes {
    fn from(outcomes: Outcomes) -> Self {
        let served = |Served { requests, bytes }| Some(v1::Served { requests, bytes });
        Self {
            local: served(outcomes.local),
            peer: served(outcomes.peer),
            origin: served(outcomes.origin),
            failed_detours: outcomes.failed_detours,
            sent_to_origins: outcomes.sent_to_origins,
            distance: outcomes.distance,
            requests_with_distance: outcomes.requests_with_distance,
        }
    }
}

impl Outcomes {
    /// As a field, which is absent if there are none.
    pub(crate) fn to_field(self) -> Option<v1::Outcomes> {
        (!self.is_empty()).then(|| self.into())
    }
}

impl From<v1::Outcomes> for Outcomes {
    fn from(outcomes: v1::Outcomes) -> Self {
        let served = |served: Option<v1::Served>| {
            let v1::Served { requests, bytes } = served.unwrap_or_default();
            Served { requests, bytes }
        };
        Self {
            local: served(outcomes.local),
            peer: served(outcomes.peer),
            origin: served(outcomes.origin),
            failed_detours: outcomes.failed_detours,
            sent_to_origins: outcomes.sent_to_origins,
            distance: outcomes.distance,
            requests_with_distance: outcomes.requests_with_distance,
        }
    }
}

impl From<Link> for v1::Link {
    fn from(Link { a, b, latency_ms, max_load }: Link) -> Self {
        Self { a, b, latency_ms: Some(latency_ms), max_load }
    }
}

pub(crate) fn link_from(link: v1::Link) -> Link {
    let v1::Link { a, b, latency_ms, max_load } = link;
    Link { a, b, latency_ms: latency_ms.unwrap_or(Link::ASSUMED_LATENCY_MS), max_load }
}

impl From<&Link> for v1::Neighbour {
    fn from(link: &Link) -> Self {
        Self { router: link.b.clone(), latency_ms: Some(link.latency_ms), max_load: link.max_load }
    }
}

pub(crate) fn link_to_neighbour(router: &str, neighbour: v1::Neighbour) -> Link {
    let v1::Neighbour { router: b, latency_ms, max_load } = neighbour;
    link_from(v1::Link { a: router.into(), b, latency_ms, max_load })
}

impl From<&Topology> for v1::Topology {
    fn from(topology: &Topology) -> Self {
        Self {
            routers: topology.router_names().map(str::to_owned).collect(),
            links: topology.links().map(Into::into).collect(),
        }
    }
}

pub(crate) fn topology_from(topology: v1::Topology) -> Result<Topology, Malformed> {
    let links: Vec<_> = topology.links.into_iter().map(link_from).collect();
    Ok(Topology::with_routers(topology.routers.iter().map(String::as_str), &links)?)
}

impl From<&Source> for v1::CatalogEntry {
    fn from(source: &Source) -> Self {
        let Source { origin, origin_cost, size, min_replicas, other_origins } = source.clone();
        let other = |(router, origin_cost)| v1::Origin { router, origin_cost };
        let other_origins = other_origins.into_iter().map(other).collect();
        Self { prefix: String::new(), origin, origin_cost, size, min_replicas, other_origins }
    }
}

impl From<&Catalog> for v1::Catalog {
    fn from(catalog: &Catalog) -> Self {
        let entry =
            |(prefix, source): (String, &Source)| v1::CatalogEntry { prefix, ..source.into() };
        Self { entries: catalog.iter().map(entry).collect() }
    }
}

pub(crate) fn catalog_from(entries: Vec<v1::CatalogEntry>) -> Result<Catalog, Malformed> {
    let mut catalog = Catalog::new();
    for entry in entries {
        let v1::CatalogEntry { prefix, origin, origin_cost, size, min_replicas, other_origins } =
            entry;
        let other_origins =
            other_origins.into_iter().map(|it| (it.router, it.origin_cost)).collect();
        let source = Source { origin, origin_cost, size: size.max(1), min_replicas, other_origins };
        let explain = |error| Malformed(format!("catalog entry \"{prefix:.200}\": {error}"));
        catalog.insert(&prefix, source).map_err(explain)?;
    }
    Ok(catalog)
}

impl From<(&str, &[RouterId])> for v1::TableEntry {
    fn from((content, holders): (&str, &[RouterId])) -> Self {
        Self {
            content: content.to_owned(),
            holders: holders.iter().map(|holder| holder.0).collect(),
        }
    }
}

pub(crate) fn entry_from(entry: v1::TableEntry) -> Entry {
    Entry {
        content: entry.content.into(),
        holders: entry.holders.into_iter().map(RouterId).collect(),
    }
}
