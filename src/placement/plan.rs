//! Runs an algorithm, and checks and scores what it returns.

use std::time::{Duration, Instant};

use super::task::{Control, Task};
use super::{Algorithm, Options, Problem, Score};
use super::{auction_matching, baselines, greedy, heuristic, optimal};
use crate::model::{Forwarding, ModelError, Placement};

/// A checked placement, with how it came about and how good it is.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Plan {
    /// Who holds what.
    pub placement: Placement,
    /// The algorithm that made it.
    pub algorithm: Algorithm,
    /// The forwarding that it is scored for.
    pub forwarding: Forwarding,
    /// The seed that it was made with.
    pub seed: u64,
    /// Its figures on the demand that it was planned for.
    pub score: Score,
    /// A mean cost that no placement can beat, if one was proven.
    pub lower_bound: Option<f64>,
    /// What a reader of the figures should know, such as that the time ran out.
    pub notes: Vec<String>,
    /// The time that the algorithm took, without the check and the scoring.
    pub elapsed: Duration,
}

/// Why there is no plan.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// The problem names an unknown router or has an impossible value.
    #[error(transparent)]
    Model(#[from] ModelError),
    /// A setting is impossible.
    #[error("{0}")]
    Options(String),
    /// There are no requests to plan for.
    #[error("there is no demand to plan for yet")]
    NoDemand,
    /// There are requests, but none can be served.
    #[error(
        "no request can be planned for: {no_catalog_entry:.0} have no catalog entry, \
         and {no_path:.0} have no path to their origin"
    )]
    #[non_exhaustive]
    NothingServable {
        /// Requests for contents that no prefix of the catalog matches.
        no_catalog_entry: f64,
        /// Requests at routers that cannot reach the content's origin.
        no_path: f64,
    },
    /// No router can hold anything.
    #[error("no router has any capacity")]
    NoCapacity,
    /// The run was stopped before it had any result.
    #[error("{0} was stopped before it had a placement: allow it more time")]
    Stopped(Algorithm),
    /// The algorithm's result broke a rule. This is a bug in the algorithm.
    #[error("the plan failed its check: {0}")]
    Invalid(String),
}

/// Plans one placement. The same problem and options give the same plan, unless a time limit
/// cuts the work short.
pub fn plan(problem: &Problem, options: &Options) -> Result<Plan, PlanError> {
    plan_with(problem, options, &Control::default())
}

pub(crate) fn plan_with(
    problem: &Problem,
    options: &Options,
    control: &Control,
) -> Result<Plan, PlanError> {
    options.check().map_err(PlanError::Options)?;
    problem.require_work()?;

    let (algorithm, forwarding) = (options.algorithm, options.forwarding());
    let task = Task { problem, options, forwarding, control, started: Instant::now() };
    let mut draft = match algorithm {
        Algorithm::Greedy => greedy::run(&task),
        Algorithm::AuctionMatching => auction_matching::run(&task),
        Algorithm::Optimal => optimal::run(&task).ok_or(PlanError::Stopped(algorithm))?,
        Algorithm::Heuristic => heuristic::run(&task),
        Algorithm::MostPopular => baselines::most_popular(&task),
        Algorithm::Random => baselines::random(&task),
    };
    let elapsed = task.started.elapsed();
    if control.is_cancelled() {
        return Err(PlanError::Stopped(algorithm));
    }

    draft.holders.iter_mut().for_each(|holders| holders.sort_unstable());
    let score = problem.score_holders(&draft.holders, forwarding);
    let names = problem.contents.iter().map(|content| content.name.clone());
    let placement = Placement::from_ids(problem.routers().clone(), names.zip(draft.holders));
    problem.check(&placement).map_err(|violation| PlanError::Invalid(violation.to_string()))?;
    let (seed, lower_bound, notes) = (options.seed, draft.lower_bound, draft.notes);
    Ok(Plan { placement, algorithm, forwarding, seed, score, lower_bound, notes, elapsed })
}

impl Problem {
    fn require_work(&self) -> Result<(), PlanError> {
        let super::LeftOut { no_catalog_entry, no_path } = self.left_out;
        if !self.contents.is_empty() {
            if self.total_capacity() == 0 { Err(PlanError::NoCapacity) } else { Ok(()) }
        } else if no_catalog_entry + no_path > 0.0 {
            Err(PlanError::NothingServable { no_catalog_entry, no_path })
        } else {
            Err(PlanError::NoDemand)
        }
    }
}
