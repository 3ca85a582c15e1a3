//! The data plane for HTTP. nginx moves the bytes, and asks the agent where each request goes. The
//! table lives in the agent, so an epoch needs no reload.

mod caching;
mod config;
mod decide;
mod fetch;
mod include;
mod testbed;

pub(super) use config::{Config, RawConfig};
pub(super) use decide::serve;
pub(super) use fetch::Fetcher;
pub(super) use include::include;
pub(crate) use testbed::Testbed;

/// Marks a request from another router. It is served from a replica or refused, never passed on.
const VIA: &str = "x-icn-via";

/// Names the router whose replica served a response.
const HOLDER: &str = "x-icn-holder";

/// The internal location that serves replicas.
const REPLICA_LOCATION: &str = "/.icn/";
