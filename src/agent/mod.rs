//! The runtime around a router's logic: the gRPC client, and the data planes.

mod client;
mod emulated;
mod endpoint;
mod session;

pub use client::{ClientConfig, ClientError, Route, RouterClient};
pub(crate) use emulated::{Fleet, Measurement};
pub(crate) use endpoint::{describe, endpoint};
