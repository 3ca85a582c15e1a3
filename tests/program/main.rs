//! Tests of the program as real processes, on loopback.
//!
//! Ignored tests need more than Rust. Their reason says what, and they fail without it.

mod adaptive;
mod backup;
mod cable;
mod daemon;
mod damage;
mod dashboard;
mod demo;
mod etcd;
mod etcd_limits;
mod faults;
mod harm;
mod harness;
mod libcachesim;
mod library;
mod limits;
mod load;
mod logs;
mod monitoring;
mod nfd;
mod nginx;
mod outcomes;
mod plan;
mod power_cuts;
mod protocol;
mod python;
mod raw;
mod reference;
mod restored;
mod rollout;
mod security;
mod simulate;
mod steering;
mod topologies;
mod traffic;
mod weight;
