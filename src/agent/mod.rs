//! The runtime around a router's logic: the gRPC client, and the data planes.

mod allowance;
mod client;
mod config;
mod emulated;
mod fetcher;
mod found_links;
mod http;
mod measurement;
mod metrics;
mod node;
mod peer_secrets;
mod planes;
mod prefetches;
mod recent;
mod records;
mod runtime;
mod testbed;

#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz {
    pub(crate) use super::client::fuzz::{journal, updates};
    pub(crate) use super::planes::{ndn_fuzz as ndn, nginx::fuzz as nginx};
}

pub use client::{ClientConfig, ClientError, Route, RouterClient};
pub(crate) use config::AgentConfig;
pub(crate) use emulated::{Fleet, FleetOptions};
pub(crate) use measurement::Measurement;
pub(crate) use runtime::Agent;
pub(crate) use testbed::Testbed;
