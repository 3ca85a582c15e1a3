//! What the manager and its routers say to each other.

mod excerpt;
mod feedback;
mod load;
mod news;
mod orders;
mod outcomes;
mod policy;
mod report;
mod shares;
mod table;

pub(crate) use self::excerpt::{
    CompactTable, Excerpt, ExcerptChanges, KeyedCatalog, ListChanges, NameList, Replica, Reroute,
    Surroundings,
};
pub(crate) use self::feedback::{Feedback, Health};
pub(crate) use self::load::{Inflow, MAX_INFLOWS, Tolls};
pub(crate) use self::news::{MAX_NEWS_KEYS, NEWS_INTERVAL, News, PeerNews};
pub(crate) use self::orders::{
    MAX_ORDER_NAMES, MAX_PREFETCH_FAILURES, NumberedPurge, Prefetch, PrefetchProgress, Purge,
};
pub(crate) use self::outcomes::{Outcomes, Served, ServedBy};
pub(crate) use self::policy::{AdaptivePolicy, Policy};
pub(crate) use self::report::{Counts, Fill, Registration, Report, ReportNumber};
pub(crate) use self::shares::{Share, Shares};
pub use self::table::Version;
pub(crate) use self::table::{Entry, Table, TableHeader, Update};
