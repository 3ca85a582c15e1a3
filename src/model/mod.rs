//! The network and what it holds, as plain data with checked constructors.

mod catalog;
mod centrality;
mod choice;
mod demand;
mod error;
mod name;
mod placement;
mod policy;
mod report;
mod routes;
mod table;
mod time;
mod topology;
mod traffic;
mod view;

pub use catalog::{Catalog, Source};
pub use centrality::Centrality;
pub use choice::{Forwarding, Metric, UnknownChoice};
pub use demand::Demand;
pub use error::ModelError;
pub use placement::Placement;
pub use policy::Replacement;
pub use topology::{Link, Topology};
pub use traffic::BusiestLink;

pub(crate) use choice::choices;
pub(crate) use name::{Name, RouterId, Routers, check_content_name, check_router_name};
pub(crate) use policy::Policy;
pub(crate) use report::{Counts, Fill, Registration, Report};
pub(crate) use routes::{Routes, TIE};
pub use table::Version;
pub(crate) use table::{Directory, Entry, Table, Update};
pub(crate) use time::Timestamp;
pub(crate) use traffic::{LinkLoads, Traffic};
pub(crate) use view::View;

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
