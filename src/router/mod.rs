//! A router's decisions, with no I/O: counting, applying a table, where a request goes, and what
//! to fetch or drop. Every data plane shares them.

mod adaptive;
mod cache;
mod choice;
mod delivery;
mod eviction;
mod holdings;
mod load;
mod news_delay;
mod outbox;
mod replica_set;
mod table_copy;
#[cfg(test)]
mod tests;

pub(crate) use adaptive::Offer;
pub(crate) use cache::Cache;
pub(crate) use delivery::{Delivery, MOST_HOLDERS_ASKED, Request, Routers, deliver, find_server};
pub(crate) use holdings::Holdings;
pub(crate) use news_delay::{NewsDelay, NewsRound};
pub(crate) use outbox::{Outbox, Progress, Unsent};
pub(crate) use replica_set::{ReplicaChange, ReplicaSet};
pub(crate) use table_copy::{CheckedTable, InstalledTable, Rejection, TableCopy, Target};
