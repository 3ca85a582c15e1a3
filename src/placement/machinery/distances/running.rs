//! What one more replica of a content would save at each router, kept up to date as replicas are
//! added. A new replica changes that only through the few requests that it takes over.

use super::kernel::{GainTerm, subtract};
use super::{Distances, Pending, Service};
use crate::model::RouterId;
use crate::placement::Problem;

#[derive(Default)]
pub(crate) struct RunningGains {
    /// The holders that the gains allow for, sorted.
    holders: Vec<RouterId>,
    /// With this many holders the gains are worked out afresh, so that the rounding errors of the
    /// first, large ones do not drown the small ones.
    refresh_at: usize,
    /// By demand row: what a request costs.
    costs: Vec<f32>,
    /// By router.
    gains: Vec<f32>,
}

impl RunningGains {
    /// Writes the gains. `holders` must be sorted, and include those of the last call. `service` is
    /// scratch space.
    pub(crate) fn write(
        &mut self,
        problem: &Problem,
        distances: &Distances,
        (content, holders): (usize, &[RouterId]),
        service: &mut Service,
        gains: &mut [f32],
    ) {
        if holders.len() >= self.refresh_at {
            service.load(problem, distances, content, holders);
            service.gains(distances, gains);
            self.costs = service.servers.iter().map(|servers| servers.first()).collect();
            self.gains = gains.to_vec();
            self.refresh_at = 4 * holders.len() + 16;
        } else if holders.len() > self.holders.len() {
            let mut known = self.holders.iter().peekable();
            let new = holders.iter().filter(|holder| known.next_if_eq(holder).is_none());
            let rows = problem.contents[content].rows.clone();
            let (routers, counts) = (&problem.requesters[rows.clone()], &problem.counts[rows]);
            let mut lost = Vec::new();
            for &holder in new {
                distances.visit_each(holder, routers, |row, distance| {
                    let cost = self.costs[row];
                    if distance < cost {
                        let (router, count) = (routers[row].0, counts[row] as f32);
                        lost.push(GainTerm { router, count, cost, limit: cost - distance });
                        self.costs[row] = distance;
                    }
                });
            }
            gains.fill(0.0);
            distances.add_gains(lost.into_iter(), &mut Pending::default(), gains);
            subtract(&mut self.gains, 1.0, gains);
            holders.iter().for_each(|holder| self.gains[holder.index()] = 0.0);
        }
        holders.clone_into(&mut self.holders);
        gains.copy_from_slice(&self.gains);
    }
}
