//! Agents beside real NFDs, each in a network namespace. These tests need `nfd`, `nfdc`, `ndnsec`
//! and ndn-tools on PATH, and the right to make namespaces.

mod cycle;
mod differential;
mod failures;
mod holding;
mod keys;
mod line;
mod mix;
mod neighbours;
mod objects;
mod tools;
mod tuning;
