//! `certified`: a placement, and a proof of how far from the best it can be.
//!
//! With a price on space, the problem splits into one small problem per content (a Lagrangian
//! relaxation). The [`prices`] do two jobs. Contents choose their holders at those prices until the
//! loads fit, which gives the placement ([`best_response`]). And the least that each content must
//! pay at those prices adds up to a lower bound ([`bound`]). [`search`] alternates between the two.
//! Under limits on load, [`limited`] goes on from there. `docs/certified.md` has the argument.

mod best_response;
mod bound;
mod dual;
mod limited;
mod local_search;
mod prices;
mod search;
#[cfg(test)]
mod tests;
mod tree;

pub(crate) use self::limited::share_out;
use self::prices::Multipliers;
use self::search::{End, Search};
use crate::model::RouterId;
use crate::placement::machinery::{
    ChangeCost, Draft, Exchange, PartialPlacement, Task, fit_to_limits, keep_previous,
};

const OUT_OF_TIME: &str = "the time limit ended planning before the requested gap was proven";
const STALLED: &str = "planning stopped improving before the requested gap was proven";

/// Exchanges tried for fairness, per replica.
const EXCHANGES: u64 = 400;

/// Under limits on load, the plan without them gets this share of the time.
const UNLIMITED_PART: f64 = 0.3;

pub(crate) fn run(task: &Task) -> Draft {
    let change_cost = ChangeCost::of(task);
    let first = if task.heeds_load() { task.part(UNLIMITED_PART) } else { *task };
    let (draft, space_prices) = without_limits(&first, &change_cost);
    if task.heeds_load() { limited::run(task, &change_cost, draft, &space_prices) } else { draft }
}

/// The plan that ignores load, and the prices of space that go with it.
fn without_limits(task: &Task, change_cost: &ChangeCost) -> (Draft, Multipliers) {
    let problem = task.problem;
    let options = task.options;
    let fairness_weight = options.fairness_weight.unwrap_or(0.0);
    // If the search minimises more than the mean cost, its bound is not the one to report.
    let is_plain = change_cost.is_free() && !problem.caps_fills();
    let later_stages = u8::from(!is_plain) + u8::from(fairness_weight > 0.0);
    let time_share = 1.0 - 0.3 * f64::from(later_stages);

    let mut start = problem.previous_holders.clone();
    start.resize(problem.contents.len(), Vec::new());
    let searching = task.part(time_share);
    let outcome = Search::new(&searching, change_cost, PartialPlacement::new(problem), start).run();
    let mut holders = outcome.holders;
    let proof_share = if fairness_weight > 0.0 { 0.5 } else { 1.0 };
    let proof =
        || (!task.control.skips_figures).then(|| prove(&task.part(proof_share), holders.clone()));
    let lower_bound = if is_plain { Some(outcome.bound) } else { proof() };

    if fairness_weight > 0.0 || problem.previous.is_some() {
        let (mut partial, _) =
            fit_to_limits(task, change_cost, PartialPlacement::new(problem), &holders);
        keep_previous(task, &mut partial);
        if fairness_weight > 0.0 && !task.should_stop() {
            let replicas = holders.iter().map(|held| held.len() as u64).sum();
            improve_fairness(task, change_cost, &mut partial, fairness_weight, replicas);
        }
        holders = partial.into_holders();
    }
    let draft = Draft { lower_bound, ..Draft::new(holders) }
        .note_if(outcome.end == End::OutOfTime, OUT_OF_TIME)
        .note_if(outcome.end == End::Stalled && is_plain, STALLED);
    (draft, outcome.multipliers)
}

/// A good placement in a small and steady amount of work: the search's first cycle, with no proof.
pub(crate) fn place_without_proof(task: &Task) -> Vec<Vec<RouterId>> {
    let problem = task.problem;
    let change_cost = ChangeCost::of(task);
    let mut start = problem.previous_holders.clone();
    start.resize(problem.contents.len(), Vec::new());
    Search::new(task, &change_cost, PartialPlacement::new(problem), start).place_once()
}

/// Tries random swaps and replacements, in a number that grows with the number of replicas.
fn improve_fairness<'a>(
    task: &Task<'a>,
    change_cost: &ChangeCost,
    partial: &mut PartialPlacement<'a>,
    fairness_weight: f64,
    replicas: u64,
) {
    let mut exchange = Exchange::new(task, change_cost, partial, fairness_weight);
    for _ in 0..task.options.swaps.max(EXCHANGES * replicas) / 2 {
        if task.should_stop() {
            break;
        }
        exchange.try_swap();
        exchange.try_replacement();
    }
}

/// A mean cost that no placement within the capacities and pins can beat, however much it would
/// have to fetch. The search for it starts from `holders`.
pub(crate) fn prove(task: &Task, holders: Vec<Vec<RouterId>>) -> f64 {
    if task.should_stop() {
        return 0.0;
    }
    let pins = PartialPlacement::within(task.problem, task.problem.capacities.clone());
    Search::new(task, &ChangeCost::default(), pins, holders).run().bound
}
