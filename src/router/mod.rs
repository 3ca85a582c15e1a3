//! A router's decisions, with no I/O: counting, applying a table, where a request goes, and what
//! to fetch or drop. Every data plane shares them.

mod forwarder;
mod outbox;
mod shelf;

pub(crate) use forwarder::{Forwarder, Target};
pub(crate) use outbox::Outbox;
pub(crate) use shelf::{Chore, Shelf};
