//! Runs an algorithm, and checks and scores what it returns.

use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::algorithms;
use super::check::Violation;
use super::machinery::{
    ChangeCost, Control, Draft, PartialPlacement, Task, fit_to_limits, keep_previous,
};
use super::protection::Protection;
use super::{Algorithm, Options, Problem, Score, require_memory};
use crate::memory::shown;
use crate::model::{
    BusiestLink, Forwarding, Key, Load, LoadSummary, ModelError, Placement, Policy, RouterId,
    Shares,
};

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
    /// under this forwarding, however much it would have to fetch. If the plan keeps to limits on
    /// load, it is for the plans that do.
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
    /// Only if loads have limits, are balanced, or have a period.
    pub(crate) loads: Option<LoadSummary>,
    /// As in `Sharing`. It is empty if nothing has a price.
    pub(crate) prices: Vec<f32>,
    /// The replicas that `min_replicas` calls for, and the contents that lack some of theirs.
    pub(crate) protected: Placement,
    pub(crate) unprotected: u64,
}

impl Plan {
    /// Where a router does not send all its requests for a content to the nearest holder: the
    /// router, the content, a holder or else the origin, and the share that goes there.
    pub fn shares(&self) -> impl Iterator<Item = (&str, &str, Option<&str>, f64)> {
        let routers = self.placement.routers();
        let named = self.placement.entries().map(|(content, _)| (Key::of(content).0, &**content));
        let names = BTreeMap::from_iter(named);
        let mut rows = Vec::new();
        for (router, policy) in routers.names().zip(&self.policies) {
            rows.extend(policy.shares.all().iter().filter_map(|share| {
                let holder = share.holder.map(|holder| &*routers[holder]);
                Some((router, *names.get(&share.content.0)?, holder, share.share.into()))
            }));
        }
        rows.sort_by_key(|&(router, content, holder, _)| (router, content, holder));
        rows.into_iter()
    }

    /// The links and routers that are furthest above their limits, a hundred at most.
    pub fn overloads(&self) -> &[Load] {
        self.loads.as_ref().map_or(&[], |loads| &loads.overloads)
    }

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
    let is_protected = problem.catalog.has_min_replicas();
    let mut draft = run_algorithm(&if is_protected { task.part(0.5) } else { task })?;
    let protection = is_protected.then(|| protect(&task, &draft.holders));
    let unmet = protection.as_ref().filter(|needed| !needed.is_part_of(&draft.holders));
    let pinned = unmet.map(|protection| protection.pinned_in(problem));
    let task = Task { problem: pinned.as_ref().unwrap_or(problem), ..task };
    if pinned.is_some() {
        // These pins are one choice of many, so a bound that takes them as given would be none.
        let (options, lower_bound) =
            (&Options { bound: false, ..options.clone() }, draft.lower_bound);
        draft = Draft { lower_bound, ..run_algorithm(&Task { options, ..task })? };
        draft.notes.extend(lower_bound.map(|_| "the lower bound leaves min_replicas aside".into()));
    }
    let elapsed = started.elapsed();
    if control.is_cancelled() {
        return Err(PlanError::Stopped(options.algorithm));
    }
    score_and_check(&task, draft, protection, elapsed)
        .map_err(|violation| PlanError::Invalid(violation.to_string()))
}

/// What replicas save is worked out on one origin's tree, if it is on the path.
fn protect(task: &Task, planned: &[Vec<RouterId>]) -> Protection {
    let is_on_one_tree = (0..planned.len()).all(|it| !task.problem.has_several_origins(it));
    let forwarding = if is_on_one_tree { task.forwarding } else { Forwarding::Nearest };
    Protection::of(&Task { forwarding, ..*task }, planned)
}

/// Runs `run` on the problem with one origin for each content.
fn by_origin(task: &Task, run: fn(&Task) -> Result<Draft, PlanError>) -> Result<Draft, PlanError> {
    let Some((split, wholes)) = task.problem.split_by_origin() else { return run(task) };
    let draft = run(&Task { problem: &split, ..*task })?;
    Ok(Draft { holders: task.problem.join_parts(&wholes, &draft.holders), ..draft })
}

fn run_algorithm(task: &Task) -> Result<Draft, PlanError> {
    match task.forwarding {
        Forwarding::Nearest => run_and_complete(task),
        Forwarding::OnPath => by_origin(task, run_and_complete),
    }
}

/// Runs the algorithm. `certified` and `adaptive` observe the previous placement and prove a bound
/// by themselves; for the others, both are added here.
fn run_and_complete(task: &Task) -> Result<Draft, PlanError> {
    let algorithm = task.options.algorithm;
    let walks_trees =
        algorithm.default_forwarding() == Forwarding::OnPath || algorithm == Algorithm::Partition;
    let mut draft =
        if walks_trees { by_origin(task, algorithms::run) } else { algorithms::run(task) }?;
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
fn score_and_check(
    task: &Task,
    mut draft: Draft,
    protection: Option<Protection>,
    elapsed: Duration,
) -> Result<Plan, Violation> {
    let Task { problem, options, forwarding, .. } = *task;
    let scored = draft.scored_holders.as_ref().unwrap_or(&draft.holders);
    let mut policies = draft.policies.unwrap_or_else(|| quotas(problem, &draft.holders));
    let reports_inflows = task.heeds_load();
    policies.iter_mut().for_each(|policy| policy.reports_inflows = reports_inflows);
    for (policy, shares) in policies.iter_mut().zip(draft.sharing.iter().flat_map(|it| &it.shares))
    {
        policy.shares = shares.clone();
    }
    let (score, busiest_link) = rayon::join(
        || problem.score_shared(scored, forwarding, &policies),
        || problem.busiest_link(scored, forwarding, &policies),
    );
    let loads = (task.heeds_load() || problem.period.is_some())
        .then(|| problem.load_summary(scored, &draft.holders, forwarding, &policies));
    let placement = problem.placement_of(draft.holders);

    problem.check(&placement)?;
    problem.check_quotas(&policies)?;
    match draft.scored_holders {
        // Passing copies come and go, so no share is sent for one.
        Some(held) if draft.sharing.is_some() => {
            problem.check_shares(&problem.placement_of(held), &policies)?;
            keep_shares_within(&placement, &mut policies);
        }
        _ => problem.check_shares(&placement, &policies)?,
    }
    match (&loads, &draft.sharing) {
        (Some(loads), Some(sharing)) => Problem::check_loads(loads, sharing.excess)?,
        (Some(loads), None) if loads.overloaded > 0 => draft.notes.push(format!(
            "{} does not heed limits on load: certified and adaptive do",
            options.algorithm
        )),
        _ => {}
    }
    let unprotected = problem.unprotected(&placement).count() as u64;
    let admitted = protection.as_ref().map_or(0, |protection| protection.lacking);
    if unprotected > admitted {
        return Err(Violation::Unprotected { lacking: unprotected, admitted });
    }
    draft.notes.extend(problem.unprotected(&placement).next().map(|example| {
        format!(
            "contents that lack their min_replicas, for want of zones or of room: {unprotected}; \
             the most requested is {example:.100?}"
        )
    }));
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
        loads,
        prices: draft.sharing.map(|sharing| sharing.prices).unwrap_or_default(),
        protected: protection.map(|it| it.placement(problem)).unwrap_or_default(),
        unprotected,
    })
}

/// Drops the shares of each content that would go to a holder which the placement lacks.
fn keep_shares_within(placement: &Placement, policies: &mut [Policy]) {
    let keyed = placement.entries().map(|(content, holders)| (Key::of(content).0, holders));
    let held = BTreeMap::from_iter(keyed);
    for policy in policies {
        let planned = policy.shares.all().iter().filter(|it| held.contains_key(&it.content.0));
        policy.shares = Shares::from_iter(planned.copied())
            .renumbered(|content, holder| held[&content.0].contains(&holder).then_some(holder));
    }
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
            placement.fetch_cost(&previous, &self.routes, &self.catalog, size, |_, _, _| ())
                * self.unit_weight()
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
