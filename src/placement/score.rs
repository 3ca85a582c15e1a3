//! The cost model: who serves each request, and what that costs.

use rayon::prelude::*;

use super::Problem;
use crate::model::{BusiestLink, Forwarding, Key, LinkLoads, Placement, Policy, RouterId, Traffic};

/// How well a placement serves a demand.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub struct Score {
    /// The one-way distance per request, in the unit of the metric. With
    /// [`Weight::Bytes`](crate::Weight::Bytes) it is per unit of size requested.
    pub mean_cost: f64,
    /// What the mean cost would be with every cache empty.
    pub uncached_cost: f64,
    /// The share of requests that a holder serves.
    pub hit_ratio: f64,
    /// The share of the requested units of size that a holder serves.
    pub byte_hit_ratio: f64,
    /// Jain's index of the hits served, over the routers that have capacity.
    pub fairness: f64,
}

/// Contents per parallel job. It is fixed, so that sums do not depend on the number of threads.
const CHUNK: usize = 1024;

impl Problem {
    /// Scores any placement against this problem's demand. It does not check capacities.
    pub fn score(&self, placement: &Placement, forwarding: Forwarding) -> Score {
        self.score_holders(&self.holders_in(placement), forwarding)
    }

    /// Like [`score`](Self::score), for routers that follow the shares in their policies. These are
    /// by the router ids of the placement.
    pub(crate) fn score_table(
        &self,
        placement: &Placement,
        policies: &[Policy],
        forwarding: Forwarding,
    ) -> Score {
        let policies = Policy::all_on(policies, placement.routers(), self.routers());
        self.score_shared(&self.holders_in(placement), forwarding, &policies)
    }

    /// Each list of holders must be sorted.
    pub(super) fn score_holders(&self, holders: &[Vec<RouterId>], forwarding: Forwarding) -> Score {
        self.score_shared(holders, forwarding, &[])
    }

    pub(super) fn score_shared(
        &self,
        holders: &[Vec<RouterId>],
        forwarding: Forwarding,
        policies: &[Policy],
    ) -> Score {
        let policies = with_shares(policies);
        if self.total_requests == 0.0 {
            return Score::default();
        }
        let routers = self.routers().len();
        let parts: Vec<_> = holders
            .par_chunks(CHUNK)
            .enumerate()
            .map(|(chunk, holders)| {
                let mut cost = 0.0;
                let mut uncached = 0.0;
                let mut hit_units = 0.0;
                let mut hits = vec![0.0; routers];
                for (content, holders) in (chunk * CHUNK..).zip(holders) {
                    uncached += self.contents[content].uncached_cost;
                    let (about, mut own_cost) = (&self.contents[content], 0.0);
                    self.visit_flows(
                        content,
                        holders,
                        forwarding,
                        policies,
                        |_, count, server, each| {
                            own_cost += count * each;
                            if let Some(holder) = server {
                                hits[holder.index()] += count / about.weight;
                                hit_units += count / about.weight * about.answer_size;
                            }
                        },
                    );
                    cost += own_cost;
                }
                (cost, uncached, hits, hit_units)
            })
            .collect();

        let hits: Vec<f64> = (0..routers).map(|r| parts.iter().map(|p| p.2[r]).sum()).collect();
        let mut holds = vec![false; routers];
        for holder in holders.iter().flatten() {
            holds[holder.index()] = true;
        }
        let caches = self.routers().ids().filter(|&r| self.is_cache(r, holds[r.index()]));
        Score {
            mean_cost: parts.iter().map(|part| part.0).sum::<f64>() / self.total_requests,
            uncached_cost: parts.iter().map(|part| part.1).sum::<f64>() / self.total_requests,
            hit_ratio: (hits.iter().sum::<f64>() / self.total_requests).min(1.0),
            byte_hit_ratio: (parts.iter().map(|part| part.3).sum::<f64>() / self.total_units)
                .min(1.0),
            fairness: jain(caches.map(|router| hits[router.index()])),
        }
    }

    pub(super) fn busiest_link(
        &self,
        holders: &[Vec<RouterId>],
        forwarding: Forwarding,
        policies: &[Policy],
    ) -> Option<BusiestLink> {
        let policies = with_shares(policies);
        let mut traffic = Traffic::new(self.routers().len());
        let mut links = LinkLoads::default();
        for (content, held) in holders.iter().enumerate() {
            let about = &self.contents[content];
            self.visit_flows(content, held, forwarding, policies, |router, count, server, _| {
                let server = server.unwrap_or_else(|| self.origin_for(content, router).0);
                traffic.add(&self.routes, router, server, count / about.weight, 0.0);
            });
        }
        traffic.drain_into(&self.routes, &mut links);
        links.busiest(self.total_requests)
    }

    /// Whether a router counts for fairness: under a budget, only if it got a share.
    pub(super) fn is_cache(&self, router: RouterId, holds_any: bool) -> bool {
        if self.budget.is_some() { holds_any } else { self.capacities[router.index()] > 0 }
    }

    /// The weighted cost of all requests for one content. `hit` is called with the holder and the
    /// unweighted count for those that a holder serves.
    pub(super) fn serve(
        &self,
        content: usize,
        holders: &[RouterId],
        forwarding: Forwarding,
        mut hit: impl FnMut(RouterId, f64),
    ) -> f64 {
        let mut total = 0.0;
        self.visit_servers(content, holders, forwarding, |_, count, server, cost| {
            if let Some(holder) = server {
                hit(holder, count / self.contents[content].weight);
            }
            total += count * cost;
        });
        total
    }

    /// Visits each router that asks for a content, with its weighted requests, the holder that
    /// serves them if any does, and the cost of one.
    pub(super) fn visit_servers(
        &self,
        content: usize,
        holders: &[RouterId],
        forwarding: Forwarding,
        mut visit: impl FnMut(RouterId, f64, Option<RouterId>, f64),
    ) {
        let about = &self.contents[content];
        let routers = &self.requesters[about.rows.clone()];
        let counts = &self.counts[about.rows.clone()];
        let first = [(about.origin, about.origin_cost)];
        let origins =
            if self.has_several_origins(content) { &*about.several_origins } else { &first };
        self.routes.visit_servers_among(
            routers,
            holders,
            origins,
            forwarding,
            |row, server, cost| {
                visit(routers[row], counts[row], server, cost);
            },
        );
    }

    /// Like [`visit_servers`](Self::visit_servers), but a router whose policy has shares is visited
    /// for each. `policies` is by router, or empty.
    pub(super) fn visit_flows(
        &self,
        content: usize,
        holders: &[RouterId],
        forwarding: Forwarding,
        policies: &[Policy],
        mut visit: impl FnMut(RouterId, f64, Option<RouterId>, f64),
    ) {
        if policies.is_empty() || holders.is_empty() {
            return self.visit_servers(content, holders, forwarding, visit);
        }
        let key = Key::of(&self.contents[content].name);
        self.visit_servers(content, holders, forwarding, |router, count, nearest, cost| {
            let shares = policies[router.index()].shares.of(key);
            if shares.is_empty() {
                visit(router, count, nearest, cost);
            }
            for share in shares {
                let (server, cost) = match share.holder {
                    None => (None, self.miss_cost(content, router)),
                    Some(holder) if holders.binary_search(&holder).is_ok() => {
                        (Some(holder), self.routes.distance(router, holder))
                    }
                    Some(_) => (nearest, cost),
                };
                visit(router, count * f64::from(share.share), server, cost);
            }
        });
    }
}

/// The policies, or none if they have no shares to look up.
pub(super) fn with_shares(policies: &[Policy]) -> &[Policy] {
    if policies.iter().all(|policy| policy.shares.all().is_empty()) { &[] } else { policies }
}

/// Jain's fairness index: one for equal loads, and zero when there is no load.
pub(crate) fn jain(loads: impl IntoIterator<Item = f64>) -> f64 {
    let (count, sum, squares) = loads
        .into_iter()
        .fold((0.0, 0.0, 0.0), |(n, sum, squares), x| (n + 1.0, sum + x, squares + x * x));
    if squares > 0.0 { sum * sum / (count * squares) } else { 0.0 }
}
