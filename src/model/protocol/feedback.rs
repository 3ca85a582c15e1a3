//! What a router says on its stream to the manager.

use super::{Fill, Inflow, News, PrefetchProgress, Version};
use crate::model::Name;

/// One message from a router, after its hello.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Feedback {
    Ack(Version),
    Nack {
        version: Version,
        reason: String,
    },
    Fill(Fill),
    Sizes(Vec<(Name, u64)>),
    News(News),
    /// It has carried out every purge up to this number, and has just removed so many copies.
    Purged {
        number: u64,
        removed: u64,
    },
    Health(Health),
    Prefetched(PrefetchProgress),
    Inflows(Vec<Inflow>),
}

/// How a router's forwarder is.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Health {
    pub(crate) is_forwarder_down: bool,
    /// What an operator should mend.
    pub(crate) problem: Option<String>,
}
