//! Places the steady part of demand, and keeps the replicas that beat their router's price.

use foldhash::HashSet;

use crate::model::{Key, RouterId, Shares, Weight};
use crate::placement::algorithms::certified;
use crate::placement::machinery::{PartialPlacement, Saving, Savings, Task};
use crate::placement::problem::Content;
use crate::placement::{Adaptation, Problem};

/// One part in this many of a router's quota is always left to passing contents. Without any, the
/// router could not tell what its space is worth.
const UNPLANNED_PARTS: u64 = 16;

/// The pins, the full plan's replicas on routers that cannot adapt, and the steady replicas.
pub(super) fn place_steady(
    task: &Task,
    adaptation: &Adaptation,
    quotas: &[u64],
    full: &[Vec<RouterId>],
) -> Vec<Vec<RouterId>> {
    let problem = task.problem;
    let plannable = |(&quota, price): (&u64, &Option<f64>)| {
        if price.is_some() { quota - quota.div_ceil(UNPLANNED_PARTS) } else { quota }
    };
    let capacities = quotas.iter().zip(&adaptation.prices).map(plannable).collect();
    let mut partial = PartialPlacement::with_capacities(problem, capacities);
    for (content, holders) in full.iter().enumerate() {
        for &holder in holders.iter().filter(|holder| adaptation.prices[holder.index()].is_none()) {
            partial.try_add(holder, content);
        }
    }

    let (steady, ids) = steady_problem(problem, adaptation, &partial);
    if steady.total_requests > 0.0 {
        let task = Task { problem: &steady, ..*task };
        let mut savings = Savings::default();
        let (proposal, sharing) = propose(&task.part(0.8));
        for (content, proposed) in proposal.into_iter().enumerate() {
            let key = Key::of(&steady.contents[content].name);
            // A replica that takes load off another may save no distance at all.
            let relieving = proposed.iter().filter(|&&holder| sharing.contains(&(key, holder)));
            let relieving: Vec<_> = relieving.copied().collect();
            for holder in above_price(&task, adaptation, &mut savings, content, proposed)
                .into_iter()
                .chain(relieving)
            {
                partial.try_add(holder, ids[content]);
            }
        }
    }
    partial.into_holders()
}

/// Holders for each content, and the replicas to which limits on load send a share.
fn propose(task: &Task) -> (Vec<Vec<RouterId>>, HashSet<(Key, RouterId)>) {
    if !task.problem.is_limited() {
        return (certified::place_without_proof(task), HashSet::default());
    }
    let draft = certified::run(task);
    let shares = draft.sharing.iter().flat_map(|it| &it.shares).flat_map(Shares::all);
    let relieving = shares.filter_map(|share| Some((share.content, share.holder?))).collect();
    (draft.holders, relieving)
}

/// What a replica at an adaptive router must save.
fn threshold(problem: &Problem, content: &Content, price: f64) -> f64 {
    // By bytes, the problem counts a request as its size divided by the mean size.
    let size = match problem.weight {
        Weight::Requests => content.size as f64,
        Weight::Bytes => content.weight,
    };
    price * size
}

/// The problem of the steady demand alone, in which all that `placed` has is pinned. It leaves out
/// the contents that could beat no price, which are nearly all. Also returns each content's id in
/// the whole problem.
fn steady_problem(
    problem: &Problem,
    adaptation: &Adaptation,
    placed: &PartialPlacement,
) -> (Problem, Vec<usize>) {
    let routers = problem.routers().ids().filter(|&router| placed.free(router) > 0);
    let lowest_price = routers
        .filter_map(|router| adaptation.prices[router.index()])
        .fold(f64::INFINITY, f64::min);
    let mut chosen = Vec::new();
    for (id, content) in problem.contents.iter().enumerate() {
        let share = adaptation.steady_shares.get(&content.name).copied().unwrap_or(0.0);
        if share * content.uncached_cost > threshold(problem, content, lowest_price) {
            chosen.push((id, share));
        } else if !placed.holders(id).is_empty() {
            chosen.push((id, 0.0));
        }
    }
    let requests = |&(id, share): &(usize, f64)| share * problem.contents[id].requests;
    chosen.sort_by(|a, b| requests(b).total_cmp(&requests(a)));

    let mut steady = problem.scaled(&chosen);
    steady.budget = None;
    steady.pinned = chosen.iter().map(|&(id, _)| placed.holders(id).to_vec()).collect();
    let free =
        |router: RouterId| adaptation.prices[router.index()].map_or(0, |_| placed.free(router));
    steady.capacities = problem.routers().ids().map(free).collect();
    for (holders, content) in steady.pinned.iter().zip(&steady.contents) {
        for holder in holders {
            steady.capacities[holder.index()] += content.size;
        }
    }
    (steady, chosen.into_iter().map(|(id, _)| id).collect())
}

/// The proposed holders of a content whose replicas save enough. Replicas near each other hide each
/// other's saving, so the weakest go first, a few at a time, and the rest are valued again.
fn above_price(
    task: &Task,
    adaptation: &Adaptation,
    savings: &mut Savings,
    content: usize,
    mut holders: Vec<RouterId>,
) -> Vec<RouterId> {
    let problem = task.problem;
    let shortfall = |(&router, saving): (&RouterId, Saving)| {
        let price = adaptation.prices[router.index()]
            .filter(|_| !problem.pinned(content).contains(&router))?;
        let surplus = saving.total - threshold(problem, &problem.contents[content], price);
        (surplus <= 0.0).then_some((surplus, router))
    };
    loop {
        let saved = savings.of_holders(task, content, &holders);
        let mut weak: Vec<_> = holders.iter().zip(saved).filter_map(shortfall).collect();
        if weak.is_empty() {
            return holders;
        }
        weak.sort_by(|a, b| a.0.total_cmp(&b.0));
        let leaving = weak.len().div_ceil(if task.should_stop() { 1 } else { 4 });
        let mut weakest: Vec<_> = weak[..leaving].iter().map(|&(_, router)| router).collect();
        weakest.sort_unstable();
        holders.retain(|router| weakest.binary_search(router).is_err());
    }
}
