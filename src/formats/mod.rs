//! Files in and out. `docs/files.md` says what is accepted.

mod access;
mod cells;
mod chart;
mod durable;
mod error;
mod escape;
mod exposition;
mod logs;
mod numbers;
mod setting;
mod source;
mod table;
mod tables;
#[cfg(test)]
mod tests;
mod topology;
mod words;

pub(crate) use access::{Fingerprint, Grant, Role, fingerprint, read_access, write_access};
pub(crate) use cells::{Cell, write_row};
pub(crate) use chart::{Chart, Mark, ticks};
pub(crate) use durable::{lock_folder, replace_file};
pub(crate) use error::FileError;
pub(crate) use exposition::Exposition;
pub(crate) use logs::{Clients, Requests};
pub(crate) use setting::{Interval, List, Parsed, Setting, both, given, read_toml};
pub(crate) use source::{Input, assume_encoding};
pub(crate) use tables::{
    read_capacities, read_catalog, read_demand, read_moves, read_placement, write_replicas,
};
pub(crate) use topology::{TopologyFormat, inspect_topology, read_topology};
pub(crate) use words::{percent, printable, thousands, time};
