//! Synthetic networks and workloads, and request-level replay.

mod claims;
#[cfg(test)]
mod faults;
mod figures;
mod graphs;
mod greedy_path;
mod link_history;
mod managed;
mod reactive;
mod replay;
mod statistics;
mod strategy;
#[cfg(test)]
mod tests;
mod workload;

pub(crate) use claims::{Claim, Finding};
pub(crate) use figures::Figures;
pub(crate) use graphs::{Graph, Mobility, Shape};
pub(crate) use replay::{Replay, Scenario};
pub(crate) use statistics::Estimate;
pub(crate) use strategy::{ReplacementChoice, Strategy};
pub(crate) use workload::{Pattern, Workload, publishers};
