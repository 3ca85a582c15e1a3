//! `certified` under limits on load, and with a price on the busiest link.
//!
//! Links and holders get prices as space does ([`congestion`]). Requests go where they are cheapest
//! ([`flows`]), replicas follow them ([`moves`]), and prices of their own ([`ascent`]) prove a bound ([`proof`]).

mod appraisal;
mod ascent;
mod congestion;
mod costs;
mod flows;
mod moves;
mod paths;
mod proof;
mod search;
#[cfg(test)]
mod tests;

use self::flows::Flows;
use self::paths::Paths;
use self::search::Search;
use super::prices::Multipliers;
use super::{OUT_OF_TIME, STALLED};
use crate::model::{RouterId, SMALL_NETWORK};
use crate::placement::machinery::{ChangeCost, Draft, Sharing, Task};

/// Goes on from the plan that ignores load. That stays as it is if it keeps to the limits, and no
/// balance is asked for.
pub(super) fn run(
    task: &Task,
    change_cost: &ChangeCost,
    draft: Draft,
    space: &Multipliers,
) -> Draft {
    let paths = Paths::new(&task.problem.routes);
    let flows = Flows::new(task, &paths, draft.holders.clone());
    let (is_overloaded, balance) = (flows.congestion.excess() > 0.0, task.options.balance);
    if !is_overloaded && balance == 0.0 {
        return Draft { sharing: Some(Sharing::default()), ..draft };
    } else if task.problem.routers().len() > SMALL_NETWORK {
        let note = format!("beyond {SMALL_NETWORK} routers, load moves requests but no replica");
        return Draft { sharing: Some(only_rerouted(flows, balance)), ..draft }
            .note_if(true, &note);
    }

    let mut search = Search::new(task, &paths, change_cost, flows, space);
    let mut lower_bound = draft.lower_bound;
    if is_overloaded {
        search.cycles(&task.part(if balance > 0.0 { 0.5 } else { 1.0 }), &mut lower_bound);
    }
    let is_proven = search.is_proven(lower_bound);
    if balance > 0.0 {
        search.balance();
    }
    let (holders, sharing) = search.finish();
    let is_met = sharing.excess == 0.0;
    let is_plain = change_cost.is_free() && balance == 0.0 && is_met;
    Draft { lower_bound, sharing: Some(sharing), ..Draft::new(holders) }
        .note_if(!is_proven && task.should_stop(), OUT_OF_TIME)
        .note_if(!is_proven && is_plain && !task.should_stop(), STALLED)
}

/// The shares for holders that are given.
pub(crate) fn share_out(task: &Task, holders: Vec<Vec<RouterId>>) -> Sharing {
    let paths = Paths::new(&task.problem.routes);
    only_rerouted(Flows::new(task, &paths, holders), task.options.balance)
}

fn only_rerouted(mut flows: Flows, balance: f64) -> Sharing {
    if flows.congestion.excess() > 0.0 {
        flows.settle();
    }
    if flows.price_peak(balance) {
        flows.settle();
    }
    flows.into_sharing().1
}
