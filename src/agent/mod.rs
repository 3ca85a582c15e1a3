//! The runtime around a router's logic: the gRPC client, and the data planes.

mod client;
mod config;
mod depot;
mod download;
mod emulated;
mod journal;
mod metrics;
mod nfd;
mod nginx;
mod runtime;
mod session;
mod site;
mod stocker;

pub use client::{ClientConfig, ClientError, Route, RouterClient};
pub(crate) use config::AgentConfig;
pub(crate) use emulated::{Fleet, Measurement};
pub(crate) use nginx::Testbed;
pub(crate) use runtime::Agent;
