//! The network and what it holds, as plain data with checked constructors.

mod catalog;
mod choice;
mod demand;
mod error;
mod key;
mod name;
mod network;
mod placement;
mod profile;
mod protocol;
mod replacement;
mod time;
mod window;

pub use catalog::{Catalog, Source};
pub use choice::{Forwarding, Metric, UnknownChoice, Weight};
pub use demand::Demand;
pub use error::ModelError;
pub use network::{BusiestLink, Centrality, Link, Load, Topology};
pub use placement::Placement;
pub use protocol::Version;
pub use replacement::Replacement;

pub(crate) use catalog::Origin;
pub(crate) use choice::choices;
pub(crate) use key::Key;
pub(crate) use name::{
    MAX_CONTENT_NAME, Name, RouterId, Routers, check_content_name, check_router_name,
};
pub(crate) use network::{
    Cell, DistanceTable, LinkLoads, LoadSummary, MAX_NEIGHBOURHOOD, Neighbourhood, ROW_PADDING,
    Routes, Rows, SMALL_NETWORK, TIE, Traffic, View, arc, exceeds,
};
pub(crate) use profile::{Profile, check_max_load};
pub(crate) use protocol::{
    AdaptivePolicy, CompactTable, Counts, Entry, Excerpt, ExcerptChanges, Feedback, Fill, Health,
    Inflow, KeyedCatalog, ListChanges, MAX_INFLOWS, MAX_NEWS_KEYS, MAX_ORDER_NAMES,
    MAX_PREFETCH_FAILURES, NEWS_INTERVAL, NameList, News, NumberedPurge, Outcomes, PeerNews,
    Policy, Prefetch, PrefetchProgress, Purge, Registration, Replica, Report, ReportNumber,
    Reroute, Served, ServedBy, Share, Shares, Surroundings, Table, TableHeader, Tolls, Update,
};
pub(crate) use replacement::with_replacements;
pub(crate) use time::Timestamp;
pub(crate) use window::DailyWindow;

/// The largest capacity, budget or content size. Sums over every router stay within 64 bits.
pub(crate) const MAX_UNITS: u64 = 1 << 48;

/// The size that stands for a content which no router may hold.
pub(crate) const UNHOLDABLE: u64 = MAX_UNITS;

/// The largest request count for one content at one router in one row or report.
pub(crate) const MAX_COUNT: u64 = 1_000_000_000_000;

/// The largest link latency in milliseconds, and the largest origin cost.
pub(crate) const MAX_DISTANCE: f64 = 1e6;

/// Refuses a capacity that the arithmetic on capacities cannot carry.
pub(crate) fn check_capacity(capacity: u64) -> Result<(), ModelError> {
    error::within("capacity", capacity as f64, 0.0, MAX_UNITS as f64)
}
