//! Files in and out. `docs/files.md` says what is accepted.

mod access;
mod amount;
mod bytes;
mod chart;
mod config_file;
mod csv;
mod display;
mod durable;
mod error;
mod escape;
mod exposition;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod input;
mod logs;
mod numbers;
mod rate;
#[cfg(any(test, fuzzing))]
mod samples;
#[cfg(test)]
mod tests;
mod topology;

pub(crate) use access::{
    Fingerprint, Grant, Role, fingerprint, parse_time, read_access, write_access,
};
pub(crate) use amount::Amount;
pub(crate) use bytes::Input;
pub(crate) use chart::{Chart, Mark, ticks};
pub(crate) use config_file::{Interval, List, Parsed, Setting, both, given, read_toml};
pub(crate) use csv::{
    Capacities, Cell, read_capacities, read_catalog, read_demand, read_moves, read_placement,
    write_assignment, write_replicas, write_row,
};
pub(crate) use display::{inert_cell, inert_json, percent, printable, thousands, time};
pub(crate) use durable::{lock_folder, replace_file, sync_folder};
pub(crate) use error::FileError;
pub(crate) use exposition::Exposition;
pub(crate) use input::{assume_encoding, read_lines};
pub(crate) use logs::{
    Clients, KeyRules, LogOptions, Logs, NamedField, NginxFormat, Reading, Requests, Routing,
    Survey, TimeFormat, shown_span, shown_time,
};
pub(crate) use rate::{Rate, Unit};
pub(crate) use topology::{
    TopologyFormat, inspect_topology, inspect_topology_parts, read_topology,
};
