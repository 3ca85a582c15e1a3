//! What the planner must know of a router, beside its capacity.

use super::error::within;
use super::{ModelError, Name};

/// An exabyte a second.
const MAX_LOAD: f64 = 1e18;

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Profile {
    /// The most units a second that it may serve as a holder, to its own users too.
    pub(crate) max_load: Option<f64>,
    /// Routers that may fail together share a zone. One without a zone fails alone.
    pub(crate) zone: Option<Name>,
    /// It asks the nearest holder whatever the plan says, as a released router does.
    pub(crate) ignores_shares: bool,
}

impl Profile {
    /// From the fields of a message or a record, in which an empty zone is none.
    pub(crate) fn registered(max_load: Option<f64>, zone: &str, follows_shares: bool) -> Self {
        Self {
            max_load,
            zone: (!zone.is_empty()).then(|| zone.into()),
            ignores_shares: !follows_shares,
        }
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        if let Some(zone) = &self.zone {
            super::check_router_name(zone).map_err(|fault| {
                ModelError::Name(fault.to_string().replacen("router name", "zone name", 1))
            })?;
        }
        self.max_load.map_or(Ok(()), check_max_load)
    }
}

pub(crate) fn check_max_load(max_load: f64) -> Result<(), ModelError> {
    within("max_load", max_load, 0.0, MAX_LOAD)
}
