//! Problem in, plan out: the algorithms, one scorer and one independent checker.

mod adopt;
mod algorithms;
mod builder;
mod check;
mod footprint;
mod loads;
mod machinery;
mod options;
mod origins;
mod outages;
mod plan;
mod problem;
mod protection;
mod registry;
#[cfg(test)]
mod resilience_tests;
mod score;
#[cfg(test)]
pub(crate) mod tests;
mod weighting;

pub use builder::ProblemBuilder;
pub use options::{Options, Split};
pub use plan::{Plan, PlanError, plan};
pub use problem::Problem;
pub use registry::Algorithm;
pub use score::Score;

pub(crate) use builder::Limits;
pub(crate) use footprint::require_memory;
pub(crate) use machinery::Control;
pub(crate) use options::Radius;
pub(crate) use outages::{Loss, Outage};
pub(crate) use plan::plan_with;
pub(crate) use problem::{Adaptation, LeftOut, split_units};
pub(crate) use score::jain;
