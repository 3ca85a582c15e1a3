//! Tests of the program as real processes, on loopback.
//!
//! Ignored tests need more than Rust. Their reason says what, and they fail without it.

mod daemon;
mod demo;
mod harness;
mod nfd;
mod nginx;
mod origin;
mod plan;
mod protocol;
mod python;
mod reference;
mod simulate;
