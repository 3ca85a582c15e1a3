//! `dominating-set` (CSEC), from "Cache Space Efficient Caching Scheme for Content-Centric Mobile Ad
//! Hoc Networks": for each origin, only a few routers cache, such that every router is within `m`
//! hops of one of them or of the origin.

use std::collections::BTreeMap;

use crate::model::{Forwarding, Metric, Policy, RouterId, Routes};
use crate::placement::PlanError;
use crate::placement::machinery::{Draft, Task, steady_state};

/// The choice by utility looks no further.
const MAX_RADIUS: u32 = 16;

pub(crate) fn run(task: &Task) -> Result<Draft, PlanError> {
    let problem = task.problem;
    let own = Routes::new(problem.routes.topology().clone(), Metric::Hops);
    let hops = if problem.routes.metric() == Metric::Hops { &*problem.routes } else { &own };
    hops.fill_unless(&|| task.should_stop());
    // Each origin, and whether a cache at its own router would save anything.
    let mut origins = BTreeMap::new();
    for (_, source) in problem.catalog.iter() {
        for (origin, origin_cost) in source.origins_among(problem.routers()) {
            *origins.entry(origin).or_insert(false) |= origin_cost > 0.0;
        }
    }
    match task.options.radius {
        Some(radius) => with_radius(task, hops, &origins, radius),
        None => with_best_radius(task, hops, &origins),
    }
}

/// Lets each origin's dominating set cache its contents, and shares the space among those routers.
fn with_radius(
    task: &Task,
    hops: &Routes,
    origins: &BTreeMap<RouterId, bool>,
    radius: u32,
) -> Result<Draft, PlanError> {
    let problem = task.problem;
    let replacement = task.options.replacement.unwrap_or_default();
    let mut policies = vec![Policy { replacement, ..Policy::default() }; problem.routers().len()];
    let half = task.part(0.5);
    let mut is_cut_short = false;
    for (&origin, &is_remote) in origins {
        let stop = || half.should_stop();
        let Some(chosen) = dominating_set(hops, origin, radius, &problem.capacities, &stop) else {
            is_cut_short = true;
            break;
        };
        for router in chosen.into_iter().skip(usize::from(!is_remote)) {
            policies[router.index()].by_origin.push((origin, 1.0));
        }
    }
    if is_cut_short {
        // The routers that were chosen so far cover the network, so they serve the other origins too.
        let has_chosen = policies.iter().any(Policy::admits_any);
        for (policy, &capacity) in policies.iter_mut().zip(&problem.capacities) {
            let caches = if has_chosen { policy.admits_any() } else { capacity > 0 };
            *policy = Policy { admission: caches.into(), replacement, ..Policy::default() };
        }
    }
    let weights: Vec<_> =
        policies.iter().map(|policy| f64::from(u8::from(policy.admits_any()))).collect();
    for (policy, quota) in policies.iter_mut().zip(problem.shares(&weights)) {
        policy.quota = quota;
    }
    Ok(steady_state(task, policies)?.note_if(
        is_cut_short,
        "the time limit left no time for a set for each origin, so the same routers cache for all",
    ))
}

/// Tries each radius, and keeps the one with the highest hit ratio per unit of space used.
fn with_best_radius(
    task: &Task,
    hops: &Routes,
    origins: &BTreeMap<RouterId, bool>,
) -> Result<Draft, PlanError> {
    let problem = task.problem;
    // Lemma 4: from the distance of the farthest router on, the origin alone dominates.
    let in_time = origins.keys().take_while(|_| !task.should_stop());
    let distances =
        in_time.flat_map(|&origin| hops.distances(origin).iter()).filter(|d| d.is_finite());
    let farthest = distances.fold(0.0, |most: f64, d| most.max(d)) as u32;
    let mut best = Draft::default();
    let mut best_radius = 1;
    let mut best_utility = f64::NEG_INFINITY;
    for radius in
        (1..farthest.clamp(2, MAX_RADIUS + 1)).take_while(|&r| r == 1 || !task.should_stop())
    {
        let draft = with_radius(task, hops, origins, radius)?;
        // An unfinished set is no fair rival to a finished one.
        if radius > 1 && task.should_stop() {
            break;
        }
        let sizes = draft
            .holders
            .iter()
            .zip(&problem.contents)
            .map(|(held, c)| held.len() as f64 * c.size as f64);
        let utility = problem.score_holders(&draft.holders, Forwarding::OnPath).hit_ratio
            / sizes.sum::<f64>().max(1.0);
        if utility > best_utility {
            best = draft;
            best_radius = radius;
            best_utility = utility;
        }
    }
    Ok(best
        .note_if(task.should_stop(), "the time limit ended the search for a radius")
        .note_if(true, &format!("a radius of {best_radius} has the best cache utility")))
}

/// Algorithm 1, started from the origin as Algorithm 2 says. The origin comes first in the result.
/// There is none if `stop` ends the work.
fn dominating_set(
    hops: &Routes,
    origin: RouterId,
    radius: u32,
    capacities: &[u64],
    stop: &dyn Fn() -> bool,
) -> Option<Vec<RouterId>> {
    let ids = hops.routers().ids();
    let mut is_white: Vec<_> = hops.distances(origin).iter().map(f64::is_finite).collect();
    let mut whites_near = vec![0; ids.len()];
    let count = |whites_near: &mut [i32], white: RouterId, change: i32| {
        (!stop()).then(|| hops.distances(white).add_within(radius.into(), change, whites_near))
    };
    for white in ids.clone().filter(|router| is_white[router.index()]) {
        count(&mut whites_near, white, 1)?;
    }
    let mut chosen = Vec::new();
    let mut next = Some(origin);
    while let Some(black) = next {
        chosen.push(black);
        for (gray, distance) in ids.clone().zip(hops.distances(black).iter()) {
            if distance <= radius.into() && std::mem::take(&mut is_white[gray.index()]) {
                count(&mut whites_near, gray, -1)?;
            }
        }
        // The paper takes a gray router. A white one is next best if no gray one has a cache.
        let useful =
            ids.clone().filter(|r| capacities[r.index()] > 0 && whites_near[r.index()] > 0);
        next = useful
            .max_by_key(|&r| (!is_white[r.index()], whites_near[r.index()], std::cmp::Reverse(r)));
    }
    Some(chosen)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::placement::tests::{Case, seeds};

    /// Equation (16): a line of N routers has ceil((N - 1) / m) - 1 caching ones.
    #[test]
    fn a_line_gets_the_papers_number_of_caches() {
        let links: Vec<_> = (0..9).map(|n| format!("{n}-{}", n + 1)).collect();
        let hops = Routes::new(Case::new(&links.join(" "), "0").topology.into(), Metric::Hops);
        let caches = |radius| {
            dominating_set(&hops, RouterId(0), radius, &[1; 10], &|| false).unwrap().split_off(1)
        };
        assert_eq!([1, 2, 3, 4, 9].map(|radius| caches(radius).len()), [8, 4, 2, 2, 0]);
        assert_eq!(caches(3), [RouterId(3), RouterId(6)]);
    }

    #[test]
    fn every_router_is_within_the_radius_of_a_chosen_one() {
        for (seed, mut rng) in seeds(30) {
            let hops =
                Routes::new(Case::random(&mut rng, 30, 5, 0, 1).topology.into(), Metric::Hops);
            let radius = 1 + seed as u32 % 3;
            let chosen = dominating_set(&hops, RouterId(7), radius, &[1; 30], &|| false).unwrap();
            let is_covered =
                |router| chosen.iter().any(|&c| hops.distance(router, c) <= radius.into());
            assert!(hops.routers().ids().all(is_covered) && chosen.len() < 30, "seed {seed}");
        }
    }
}
