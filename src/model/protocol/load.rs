//! What routers say of the load that they cause, and the prices that they get back.

use crate::model::{Name, Version};

/// The most routers that one message of inflows names.
pub(crate) const MAX_INFLOWS: usize = 1024;

/// What a router has received from another since it last said so. Its own hits come from itself.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Inflow {
    pub(crate) from: Name,
    /// The units that it served as a holder.
    pub(crate) served: f64,
    /// The units that it passed on from an origin.
    pub(crate) relayed: f64,
}

/// What the prices of busy links and holders add to each distance of a neighbourhood.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Tolls {
    /// The table whose neighbourhood is meant.
    pub(crate) version: Version,
    /// In the order of its distances. It is empty if nothing has a price.
    pub(crate) tolls: Vec<f32>,
}
