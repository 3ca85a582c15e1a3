//! What a router tells the manager.

use super::error::within;
use super::{Link, MAX_COUNT, ModelError};

/// A router's account of itself.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Registration {
    pub(crate) router: String,
    /// Names one run of sequence numbers. A router that forgets its numbers picks a new one.
    pub(crate) incarnation: u64,
    pub(crate) capacity: u64,
    /// Links to its neighbours, each with the router itself as `a`.
    pub(crate) links: Vec<Link>,
}

impl Registration {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        super::check_router_name(&self.router)?;
        super::check_capacity(self.capacity)?;
        self.links.iter().try_for_each(Link::check)
    }
}

/// The requests that a router has counted since its last report.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Report {
    pub(crate) router: String,
    pub(crate) incarnation: u64,
    /// Starts at one in each incarnation.
    pub(crate) sequence: u64,
    pub(crate) counts: Vec<(String, u64)>,
    /// Requests whose names the router did not keep.
    pub(crate) unnamed: u64,
}

impl Report {
    pub(crate) fn check_count(count: u64) -> Result<(), ModelError> {
        // A negative number put in an unsigned field arrives as a huge one: show what was meant.
        within("count", count.cast_signed() as f64, 0.0, MAX_COUNT as f64)
    }

    pub(crate) fn requests(&self) -> u64 {
        self.counts.iter().fold(self.unnamed, |sum, (_, count)| sum.saturating_add(*count))
    }
}

/// How much of its share a router has fetched.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) struct Fill {
    /// Assigned replicas that it holds whole.
    pub(crate) held: u64,
    pub(crate) assigned: u64,
}
