//! Tests of the program as real processes, on loopback.
//!
//! Ignored tests need more than Rust. Their reason says what, and they fail without it.

#![cfg(unix)]

mod daemon;
mod demo;
mod harness;
mod plan;
mod protocol;
mod python;
mod reference;
mod simulate;
