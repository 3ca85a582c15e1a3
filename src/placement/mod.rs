//! Problem in, plan out: the algorithms, one scorer and one independent checker.

mod admission;
mod adopt;
mod auction_matching;
mod baselines;
mod builder;
mod certified;
mod check;
mod conform;
mod dominating_set;
mod exchange;
mod greedy;
mod heuristic;
mod inertia;
mod layout;
mod optimal;
mod options;
mod partition;
mod plan;
mod problem;
mod reach;
mod score;
mod split;
mod task;
#[cfg(test)]
pub(crate) mod tests;
mod worth;

pub use builder::ProblemBuilder;
pub use options::{Algorithm, Options};
pub use plan::{Plan, PlanError, plan};
pub use problem::Problem;
pub use score::Score;
pub use split::Split;

pub(crate) use builder::Limits;
pub(crate) use options::Radius;
pub(crate) use plan::plan_with;
pub(crate) use problem::{LeftOut, split_units};
pub(crate) use score::jain;
pub(crate) use task::Control;
