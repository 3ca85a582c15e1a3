//! The placement algorithms, one file or folder each. `../registry.rs` lists them.

mod adaptive;
mod auction_matching;
mod baselines;
mod certified;
mod dominating_set;
mod greedy;
mod heuristic;
mod optimal;
mod partition;
mod split;

pub(super) use self::certified::prove;
use super::PlanError;
use super::machinery::{Draft, Task};
use super::registry::{Algorithm, with_algorithms};

macro_rules! define_run {
    ($($(#[$doc:meta])* $variant:ident => $($name:literal)|+, $forwarding:ident, $run:path;)+) => {
        /// Runs the task's algorithm.
        pub(super) fn run(task: &Task) -> Result<Draft, PlanError> {
            match task.options.algorithm {
                $(Algorithm::$variant => $run(task).into()),+
            }
        }
    };
}
with_algorithms!(define_run);
