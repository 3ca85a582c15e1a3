//! Runs an algorithm, and checks and scores what it returns.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::algorithms;
use super::machinery::{
    ChangeCost, Control, Draft, PartialPlacement, Task, fit_to_limits, keep_previous,
};
use super::{Algorithm, Options, Problem, Score, require_memory};
use crate::memory::shown;
use crate::model::{BusiestLink, Forwarding, ModelError, Placement, Policy, RouterId};

/// An algorithm that is stopped has yet to fill the caches. It is stopped early by this much for each
/// row of demand, but by no more than this part of the limit.
const FINISHING_PER_ROW: Duration = Duration::from_nanos(250);
const MAX_FINISHING_PART: u32 = 3;

/// A checked placement, with how it came about and how good it is.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Plan {
    /// Who holds what. If the plan [is reactive](Self::is_reactive), what they would come to hold.
    pub placement: Placement,
    /// The algorithm that made it.
    pub algorithm: Algorithm,
    /// The forwarding that it is scored for.
    pub forwarding: Forwarding,
    /// The seed that it was made with.
    pub seed: u64,
    /// Its figures on the demand that it was planned for.
    pub score: Score,
    /// If one was proven, a mean cost that no placement within the capacities and pins can beat
    /// under this forwarding, however much it would have to fetch.
    pub lower_bound: Option<f64>,
    /// With a previous placement: the distance that each new replica travels from the nearest
    /// earlier holder or the origin, times its size, per request or, by bytes, per unit requested.
    pub fill_cost: Option<f64>,
    /// What a reader of the figures should know, such as that the time ran out.
    pub notes: Vec<String>,
    /// The time that planning took, without the check and the scoring.
    pub elapsed: Duration,
    /// The link that most requests cross, unless none crosses any.
    pub busiest_link: Option<BusiestLink>,
    /// By router.
    pub(crate) policies: Vec<Policy>,
}

impl Plan {
    /// Whether routers are to fill themselves with passing content, rather than fetch replicas.
    pub fn is_reactive(&self) -> bool {
        self.policies.iter().any(Policy::admits_any)
    }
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
    /// The pins alone break a rule.
    #[error("the pins cannot be placed: {0}")]
    Pins(String),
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
    /// The run was called off. A time limit does not do that: it always leaves a plan.
    #[error("{0} was stopped before it had a placement: allow it more time")]
    Stopped(Algorithm),
    /// The problem needs more memory than the process can get.
    #[error(
        "a network of {routers} routers needs about {} more memory, and {} are available: \
         allow the process more, or plan parts of the network apart",
        shown(*.needed),
        shown(*.available)
    )]
    #[non_exhaustive]
    TooLarge {
        /// The number of routers. Their distances take memory by the square of it.
        routers: usize,
        /// An estimate in bytes, beyond what the process has already.
        needed: u64,
        /// The bytes that its own limits, its cgroup and the machine leave it.
        available: u64,
    },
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
    let started = Instant::now();
    options.check().map_err(PlanError::Options)?;
    problem.require_work()?;
    require_memory(&problem.routes, problem.footprint(options))?;

    // No plan can be scored without the distances, so the time limit does not end this.
    problem.routes.fill_unless(&|| control.is_cancelled());
    if control.is_cancelled() {
        return Err(PlanError::Stopped(options.algorithm));
    }
    let finishing = FINISHING_PER_ROW.mul_f64(problem.counts.len() as f64);
    let working = options.time_limit.map(|limit| limit - finishing.min(limit / MAX_FINISHING_PART));
    let task = Task {
        problem,
        options,
        forwarding: options.forwarding(),
        control,
        // A limit of centuries is none.
        deadline: working.filter(|time| time.as_secs() < 1 << 32).map(|time| started + time),
        distances: &OnceLock::new(),
    };
    let draft = run_algorithm(&task)?;
    let elapsed = started.elapsed();
    if control.is_cancelled() {
        return Err(PlanError::Stopped(options.algorithm));
    }
    score_and_check(&task, draft, elapsed)
}

/// Runs the algorithm. `certified` and `adaptive` observe the previous placement and prove a bound
/// by themselves; for the others, both are added here.
fn run_algorithm(task: &Task) -> Result<Draft, PlanError> {
    let algorithm = task.options.algorithm;
    let mut draft = algorithms::run(task)?;
    for holders in &mut draft.holders {
        holders.sort_unstable();
    }
    let builds_on_previous = matches!(algorithm, Algorithm::Certified | Algorithm::Adaptive);
    if !builds_on_previous {
        respect_previous(task, &mut draft);
    }
    let is_proven =
        algorithm == Algorithm::Certified || (builds_on_previous && draft.lower_bound.is_some());
    if task.options.bound && !is_proven {
        let bound = algorithms::prove(task, draft.holders.clone());
        if task.should_stop() {
            draft.notes.push("the time limit ended the proof of the lower bound".into());
        }
        draft.lower_bound = Some(bound.max(draft.lower_bound.unwrap_or_default()));
    }
    Ok(draft)
}

/// Turns a draft into a plan, unless it breaks a rule.
fn score_and_check(task: &Task, draft: Draft, elapsed: Duration) -> Result<Plan, PlanError> {
    let Task { problem, options, forwarding, .. } = *task;
    let scored = draft.scored_holders.as_ref().unwrap_or(&draft.holders);
    let (score, busiest_link) = rayon::join(
        || problem.score_holders(scored, forwarding),
        || problem.busiest_link(scored, forwarding),
    );
    let policies = draft.policies.unwrap_or_else(|| quotas(problem, &draft.holders));
    let names = problem.contents.iter().map(|content| content.name.clone());
    let placement = Placement::from_ids(problem.routers().clone(), names.zip(draft.holders));

    let checked = problem.check(&placement).and_then(|()| problem.check_quotas(&policies));
    checked.map_err(|violation| PlanError::Invalid(violation.to_string()))?;
    Ok(Plan {
        fill_cost: problem.fill_cost(&placement),
        placement,
        algorithm: options.algorithm,
        forwarding,
        seed: options.seed,
        score,
        lower_bound: draft.lower_bound,
        notes: draft.notes,
        elapsed,
        busiest_link,
        policies,
    })
}

/// For a plan of replicas alone: each router's capacity, or under a budget what it was given.
fn quotas(problem: &Problem, holders: &[Vec<RouterId>]) -> Vec<Policy> {
    let mut used = vec![0; problem.capacities.len()];
    for (held, content) in holders.iter().zip(&problem.contents) {
        for holder in held.iter() {
            used[holder.index()] += content.size;
        }
    }
    let quotas = if problem.budget.is_some() { &used } else { &problem.capacities };
    quotas.iter().map(|&quota| Policy { quota, ..Policy::default() }).collect()
}

/// For an algorithm that ignores the previous placement, this enforces the
/// caps on fills, and keeps a plan that was cut short from replacing a better table.
fn respect_previous(task: &Task, draft: &mut Draft) {
    let was_cut_short = task.should_stop() && draft.policies.is_none();
    if task.problem.caps_fills() {
        enforce_fill_caps(task, draft);
    }
    if was_cut_short && !task.problem.previous_holders.is_empty() {
        keep_previous_if_cheaper(task, draft);
    }
}

fn enforce_fill_caps(task: &Task, draft: &mut Draft) {
    let pins = PartialPlacement::new(task.problem);
    let (mut partial, fitted) = fit_to_limits(task, &ChangeCost::default(), pins, &draft.holders);
    if !fitted {
        keep_previous(task, &mut partial);
        draft.notes.push("the cap on fills held back some replicas".into());
    }
    draft.holders = partial.into_holders();
}

fn keep_previous_if_cheaper(task: &Task, draft: &mut Draft) {
    let problem = task.problem;
    let pins = PartialPlacement::new(problem);
    let (previous, _) =
        fit_to_limits(task, &ChangeCost::default(), pins, &problem.previous_holders);
    let previous = previous.into_holders();
    let cost = |holders| problem.score_holders(holders, task.forwarding).mean_cost;
    let (previous_cost, own_cost) = rayon::join(|| cost(&previous), || cost(&draft.holders));
    if previous_cost <= own_cost {
        draft.holders = previous;
        draft
            .notes
            .push("the previous placement was no worse than the unfinished one, and stays".into());
    }
}

impl Problem {
    pub(super) fn fill_cost(&self, placement: &Placement) -> Option<f64> {
        let previous = self.previous.as_ref()?.on(self.routers());
        let size = |content: &str, source: &_| self.size(content, source);
        Some(
            placement.fetch_cost(&previous, &self.routes, &self.catalog, size) * self.unit_weight()
                / self.total_requests,
        )
    }

    fn require_work(&self) -> Result<(), PlanError> {
        let super::LeftOut { no_catalog_entry, no_path } = self.left_out;
        if self.total_requests > 0.0 {
            if self.total_capacity() == 0 { Err(PlanError::NoCapacity) } else { Ok(()) }
        } else if no_catalog_entry + no_path > 0.0 {
            Err(PlanError::NothingServable { no_catalog_entry, no_path })
        } else {
            Err(PlanError::NoDemand)
        }
    }
}
