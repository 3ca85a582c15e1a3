//! Agents beside NDN forwarders.

#[path = "../../support/ndn/mod.rs"]
mod ndn;
mod real;
mod scripted;
