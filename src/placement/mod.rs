//! Problem in, plan out: the algorithms, one scorer and one independent checker.

mod adopt;
mod algorithms;
mod builder;
mod check;
mod footprint;
mod machinery;
mod options;
mod plan;
mod problem;
mod registry;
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
pub(crate) use plan::plan_with;
pub(crate) use problem::{Adaptation, LeftOut, split_units};
pub(crate) use score::jain;
