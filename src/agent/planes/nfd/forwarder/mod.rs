//! The agent's dealings with NFD itself: its face, its commands, and what it knows of NFD's tables.

pub(super) mod face;
pub(super) mod faces;
pub(super) mod fib;
pub(super) mod fields;
pub(super) mod key;
pub(super) mod management;
pub(super) mod session;
pub(super) mod strategies;
mod tuning;
pub(super) mod watcher;
