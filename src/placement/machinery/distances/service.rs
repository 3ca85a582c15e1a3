//! Who serves one content's requests under nearest forwarding, and who would be next.

use super::kernel::{self, GainTerm, greater, lesser};
use super::{Distances, Pending};
use crate::model::RouterId;
use crate::placement::Problem;

/// Stands for the origin where a holder is expected.
const ORIGIN: u32 = u32::MAX;

/// The two nearest servers of one router's requests. Each is packed into one integer, with the bits
/// of its distance above its id, so that it sorts by distance and then id without a branch.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Servers([u64; 2]);

impl Servers {
    fn key(id: u32, distance: f32) -> u64 {
        u64::from(distance.to_bits()) << 32 | u64::from(id)
    }

    fn origin(miss: f32) -> Self {
        Self([Self::key(ORIGIN, miss); 2])
    }

    #[inline(always)]
    fn offer(&mut self, holder: RouterId, distance: f32) {
        let [first, second] = self.0;
        let new = Self::key(holder.0, distance);
        self.0 = [first.min(new), second.min(first.max(new))];
    }

    pub(crate) fn first(&self) -> f32 {
        f32::from_bits((self.0[0] >> 32) as u32)
    }

    pub(crate) fn second(&self) -> f32 {
        f32::from_bits((self.0[1] >> 32) as u32)
    }

    fn ids(&self) -> [u32; 2] {
        self.0.map(|key| key as u32)
    }

    /// Clamps `level` between the distances to the nearest and the second nearest server.
    pub(crate) fn bid(&self, level: f32) -> f32 {
        lesser(greater(level, self.first()), self.second())
    }

    pub(crate) fn holder(&self) -> Option<RouterId> {
        Some(RouterId(self.ids()[0])).filter(|holder| holder.0 != ORIGIN)
    }
}

/// The requests and holders of one content. The lists are reused, so that loading the next content
/// allocates nothing.
#[derive(Default)]
pub(crate) struct Service {
    /// These four lists have one entry, called a row, for each router that requests the content:
    /// the router, its requests, their cost if the origin serves them, and their nearest servers.
    pub(crate) routers: Vec<RouterId>,
    pub(crate) counts: Vec<f32>,
    pub(crate) misses: Vec<f32>,
    pub(crate) servers: Vec<Servers>,
    /// In no order.
    pub(crate) holders: Vec<RouterId>,
    /// By router.
    holds: Vec<bool>,
    pending: Pending,
}

impl Service {
    pub(crate) fn load(
        &mut self,
        problem: &Problem,
        distances: &Distances,
        content: usize,
        holders: &[RouterId],
    ) {
        self.holds.resize(distances.width(), false);
        for holder in self.holders.drain(..) {
            self.holds[holder.index()] = false;
        }
        self.holders.extend(holders);
        for holder in holders.iter() {
            self.holds[holder.index()] = true;
        }

        let about = &problem.contents[content];
        let to_origin = problem.routes.distances(about.origin);
        self.routers.clear();
        self.routers.extend(problem.requests(content).map(|(router, _)| router));
        self.counts.clear();
        self.counts.extend(problem.requests(content).map(|(_, count)| count as f32));
        self.misses.resize(self.routers.len(), 0.0);
        let misses = &mut self.misses[..];
        to_origin
            .visit_each(&self.routers, |row, way| misses[row] = (way + about.origin_cost) as f32);
        if problem.has_several_origins(content) {
            for (miss, &router) in misses.iter_mut().zip(&self.routers) {
                *miss = problem.miss_cost(content, router) as f32;
            }
        }

        self.servers.clear();
        self.servers.extend(self.misses.iter().map(|&miss| Servers::origin(miss)));
        if self.is_dense(distances) {
            for row in 0..self.routers.len() {
                self.servers[row] = self.find_servers(distances, row);
            }
        } else {
            for &holder in holders.iter() {
                self.offer_to_all_rows(distances, holder);
            }
        }
    }

    /// Whether a router's list of neighbours is likely to have two holders.
    fn is_dense(&self, distances: &Distances) -> bool {
        self.holders.len() * distances.depth > 2 * distances.width()
    }

    fn offer_to_all_rows(&mut self, distances: &Distances, holder: RouterId) {
        let servers = &mut self.servers[..self.routers.len()];
        distances.visit_each(holder, &self.routers, |row, distance| {
            servers[row].offer(holder, distance)
        });
    }

    fn find_servers(&self, distances: &Distances, row: usize) -> Servers {
        let mut servers = Servers::origin(self.misses[row]);
        if self.is_dense(distances) {
            for &(distance, router) in distances.neighbours(self.routers[row]) {
                if distance >= servers.second() {
                    return servers;
                } else if self.holds[router.index()] {
                    servers.offer(router, distance);
                }
            }
            servers = Servers::origin(self.misses[row]);
        }
        distances.visit_each(self.routers[row], &self.holders, |i, distance| {
            servers.offer(self.holders[i], distance)
        });
        servers
    }

    pub(crate) fn holds(&self, router: RouterId) -> bool {
        self.holds[router.index()]
    }

    pub(crate) fn add(&mut self, distances: &Distances, holder: RouterId) {
        self.holders.push(holder);
        self.holds[holder.index()] = true;
        self.offer_to_all_rows(distances, holder);
    }

    pub(crate) fn remove(&mut self, distances: &Distances, holder: RouterId) {
        self.holders.retain(|&other| other != holder);
        self.holds[holder.index()] = false;
        for row in 0..self.routers.len() {
            if self.servers[row].ids().contains(&holder.0) {
                self.servers[row] = self.find_servers(distances, row);
            }
        }
    }

    pub(crate) fn cost(&self) -> f64 {
        self.counts
            .iter()
            .zip(&self.servers)
            .map(|(&count, servers)| f64::from(count * servers.first()))
            .sum()
    }

    /// What the requests would save if one holder left and another came.
    pub(crate) fn saving(
        &self,
        distances: &Distances,
        leaving: Option<RouterId>,
        coming: Option<RouterId>,
    ) -> f32 {
        let leaving = leaving.map_or(ORIGIN, |holder| holder.0);
        let mut saving = 0.0;
        let mut add = |row: usize, distance: f32| {
            let servers = &self.servers[row];
            let staying =
                if servers.ids()[0] == leaving { servers.second() } else { servers.first() };
            saving += self.counts[row] * (servers.first() - lesser(staying, distance));
        };
        match coming {
            Some(holder) => distances.visit_each(holder, &self.routers, add),
            None => {
                for row in 0..self.routers.len() {
                    add(row, f32::INFINITY);
                }
            }
        }
        saving
    }

    /// Adds, for each router, what a replica there saves these rows. `cost_and_limit` gives a row's
    /// cost without that replica, and the most that one of its requests can save.
    pub(crate) fn add_gains(
        &mut self,
        distances: &Distances,
        rows: impl Iterator<Item = usize>,
        cost_and_limit: impl Fn(usize, &Servers) -> (f32, f32),
        gains: &mut [f32],
    ) {
        let terms = rows.filter_map(|row| {
            let (cost, limit) = cost_and_limit(row, &self.servers[row]);
            (limit > 0.0).then(|| GainTerm {
                router: self.routers[row].0,
                count: self.counts[row],
                cost,
                limit,
            })
        });
        distances.add_gains(terms, &mut self.pending, gains);
    }

    /// Like [`kernel::earnings`], at every router and with no copy of the distances. The surpluses
    /// are written by router, and `served` by row.
    pub(crate) fn earnings(
        &mut self,
        distances: &Distances,
        prices: &[f32],
        bids: &[f32],
        surpluses: &mut [f32],
        served: &mut [f32],
    ) -> f32 {
        surpluses.fill(0.0);
        self.add_gains(
            distances,
            0..self.routers.len(),
            |row, _| (bids[row], bids[row]),
            surpluses,
        );
        kernel::subtract(surpluses, 1.0, prices);
        let routers = (0..distances.radii.len()).map(RouterId::at);
        let in_surplus: Vec<_> = routers.filter(|router| surpluses[router.index()] > 0.0).collect();
        for ((&router, &bid), served) in self.routers.iter().zip(bids).zip(served) {
            let mut used = 0u32;
            if bid <= distances.radii[router.index()] {
                let near = distances.neighbours(router).iter().take_while(|near| near.0 < bid);
                near.for_each(|near| used += u32::from(surpluses[near.1.index()] > 0.0));
            } else {
                distances.visit_each(router, &in_surplus, |_, way| used += u32::from(way < bid));
            }
            *served = used as f32;
        }
        kernel::positive_sum(surpluses)
    }

    /// Writes, for each router, what one more replica there would save.
    pub(crate) fn gains(&mut self, distances: &Distances, gains: &mut [f32]) {
        gains.fill(0.0);
        self.add_gains(
            distances,
            0..self.routers.len(),
            |_, servers| (servers.first(), servers.first()),
            gains,
        );
    }
}
