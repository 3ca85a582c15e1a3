//! Problem in, plan out: the algorithms, one scorer and one independent checker.

mod auction_matching;
mod baselines;
mod check;
mod greedy;
mod heuristic;
mod layout;
mod optimal;
mod options;
mod plan;
mod problem;
mod score;
mod task;
#[cfg(test)]
pub(crate) mod tests;

pub use options::{Algorithm, Options};
pub use plan::{Plan, PlanError, plan};
pub use problem::{Problem, ProblemBuilder};
pub use score::Score;

pub(crate) use plan::plan_with;
pub(crate) use problem::LeftOut;
pub(crate) use task::Control;
