//! A packet on its way to the keeper.

use tokio::time::Instant;

use crate::agent::planes::nfd::store::Stored;

/// How many may wait.
pub(crate) const QUEUE: usize = 4096;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Request {
    pub(crate) is_from_user: bool,
}

#[derive(Debug)]
pub(crate) struct Passing {
    pub(crate) packet: Stored,
    /// The request that it begins, if any. Only that can bring a new object into the store.
    pub(crate) request: Option<Request>,
    pub(crate) asked_at: Instant,
}
