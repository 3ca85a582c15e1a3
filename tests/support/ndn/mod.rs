//! Real NDN forwarders in network namespaces, with agents, producers and consumers beside them.
//! Tests and benchmarks share it. NFD, NLSR and ndn-tools come from PATH.

#![allow(dead_code, reason = "each user needs its own part")]

pub mod codec;
pub mod face;
pub mod fleet;
pub mod forwarder;
pub mod link;
pub mod process;
pub mod producer;
