//! What planning needs in memory, so that a problem that cannot fit is refused before it starts.

use super::{Algorithm, Options, PlanError, Problem};
use crate::memory;
use crate::model::{Forwarding, Metric, Routes, SMALL_NETWORK};

/// The algorithms' own lists, for each row of demand, each content and each router.
const BYTES_PER_ROW: u64 = 16;
const BYTES_PER_CONTENT: u64 = 256;
const BYTES_PER_ROUTER: u64 = 2048;

/// For each row of demand, what it takes to follow the requests through reactive caches.
const REACTIVE_BYTES_PER_ROW: u64 = 48;

/// Under limits on load: three sets of flows, and in a small network the paths and their prices.
const LOAD_BYTES_PER_ROW: u64 = 80;
const LOAD_BYTES_PER_PAIR: u64 = 48;

/// Refuses a network whose distances do not fit, with `more` bytes beside them.
pub(crate) fn require_memory(routes: &Routes, more: u64) -> Result<(), PlanError> {
    require_bytes(routes, routes.missing_bytes().saturating_add(more))
}

/// Refuses a step of planning that needs more bytes than there are.
pub(super) fn require_bytes(routes: &Routes, bytes: u64) -> Result<(), PlanError> {
    memory::require(bytes).map_err(|memory::Shortage { needed, available }| PlanError::TooLarge {
        routers: routes.routers().len(),
        needed,
        available,
    })
}

impl Problem {
    /// An estimate of the bytes that planning takes beside the table of distances.
    pub(super) fn footprint(&self, options: &Options) -> u64 {
        let (routers, rows) = (self.routers().len() as u64, self.counts.len() as u64);
        let proves = options.bound
            || matches!(options.algorithm, Algorithm::Certified | Algorithm::Adaptive);
        let of_forwarding = match options.forwarding() {
            Forwarding::Nearest => super::machinery::Distances::bytes(routers),
            Forwarding::OnPath if proves => {
                // One solver for each thread, and two that the search and its proof keep.
                let solvers = rayon::current_num_threads() as u64 + 2;
                size_of::<f64>() as u64 * self.most_hops() * solvers
            }
            Forwarding::OnPath => 0,
        };
        let of_algorithm = match options.algorithm {
            Algorithm::Split => REACTIVE_BYTES_PER_ROW * rows,
            Algorithm::DominatingSet => {
                // It counts hops under any metric, and a router may get a rule for every origin.
                let hops = Routes::new(self.routes.topology().clone(), Metric::Hops);
                let has_hops = self.routes.metric() == Metric::Hops;
                let rules = routers * self.catalog.origins().len() as u64 / 4;
                REACTIVE_BYTES_PER_ROW * rows
                    + 16 * rules
                    + if has_hops { 0 } else { hops.missing_bytes() }
            }
            _ => 0,
        };
        let heeds_load = proves && (self.is_limited() || options.balance > 0.0);
        let pairs = if routers <= SMALL_NETWORK as u64 { routers * routers } else { 0 };
        let of_load =
            if heeds_load { LOAD_BYTES_PER_ROW * rows + LOAD_BYTES_PER_PAIR * pairs } else { 0 };
        BYTES_PER_ROW * rows
            + of_load
            + BYTES_PER_CONTENT * self.contents.len() as u64
            + BYTES_PER_ROUTER * routers
            + of_forwarding
            + of_algorithm
    }

    /// The hops from all routers to the origin of the most requested content. The tables of the
    /// on-path solver have that many cells, which matters in a ring or a line.
    fn most_hops(&self) -> u64 {
        let Some(content) = self.contents.first() else { return 0 };
        let tree = self.routes.transient_tree(content.origin);
        let mut hops = vec![0; self.routers().len()];
        for router in tree.order() {
            hops[router.index()] = tree.parent(router).map_or(0, |above| hops[above.index()] + 1);
        }
        hops.iter().sum()
    }
}
