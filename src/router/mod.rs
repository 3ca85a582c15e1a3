//! A router's decisions, with no I/O: counting, applying a table, where a request goes, and what
//! to fetch or drop. Every data plane shares them.

mod cache;
mod forwarder;
mod holdings;
mod journey;
mod outbox;
mod shelf;

pub(crate) use cache::{Cache, Key};
pub(crate) use forwarder::{Forwarder, Installed, Target};
pub(crate) use holdings::Holdings;
pub(crate) use journey::{Journey, Request, travel};
pub(crate) use outbox::{Outbox, Progress, Unsent};
pub(crate) use shelf::{Chore, Shelf};
