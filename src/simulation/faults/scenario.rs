//! What a seed decides before any fault: the algorithm, the routers and the contents.

use std::sync::Arc;
use std::time::Duration;

use super::ROUTERS;
use crate::manager::{Network, Settings};
use crate::model::{Catalog, Registration, Routes, Source};
use crate::placement::tests::Case;
use crate::placement::{Algorithm, Limits, Options};

const LINKS: &str = "o-a a-b b-c a-d c-d";

const ALGORITHMS: [Algorithm; 4] =
    [Algorithm::MostPopular, Algorithm::Greedy, Algorithm::Random, Algorithm::Adaptive];

/// The prefixes of the contents of size 1, 2 and 3.
const PREFIXES: [&str; 3] = ["/", "/medium/", "/large/"];

pub(super) const LARGEST_SIZE: u64 = PREFIXES.len() as u64;

/// Which routers of an adaptive network can adapt. The others are released routers.
const FLEETS: [[bool; ROUTERS.len()]; 3] =
    [[true, true, true, false], [false, true, true, true], [true; 4]];

pub(super) struct Scenario {
    pub(super) settings: Settings,
    pub(super) routes: Routes,
    catalog: Arc<Catalog>,
    pub(super) capacity: u64,
    pub(super) fleet: [bool; ROUTERS.len()],
    /// A router that reports junk, and claims tables from the future.
    pub(super) liar: Option<usize>,
}

impl Scenario {
    pub(super) fn is_adaptive_seed(seed: u64) -> bool {
        ALGORITHMS[seed as usize % ALGORITHMS.len()] == Algorithm::Adaptive
    }

    pub(super) fn new(seed: u64) -> Self {
        let is_adaptive = Self::is_adaptive_seed(seed);
        let variant = seed as usize / ALGORITHMS.len();
        let algorithm = ALGORITHMS[seed as usize % ALGORITHMS.len()];
        let budget = (is_adaptive && variant % 4 == 3).then_some(14);
        let settings = Settings {
            period: Duration::from_secs(8),
            debounce: Duration::from_secs(1),
            unreachable_after: Duration::from_secs(4),
            down_after: Duration::from_secs(10),
            half_life: Duration::from_secs(10),
            history: 4,
            max_demand_entries: if is_adaptive { 48 } else { 24 },
            limits: Limits { budget, ..Limits::default() },
            // The wide gap keeps planning short, and no promise depends on it.
            planning: Options { algorithm, gap: 1.0, ..Options::default() },
            ..Settings::default()
        };
        let mut case = Case::new(LINKS, "o");
        for (prefix, size) in PREFIXES.into_iter().zip(1..).skip(1) {
            case = case.source(prefix, Source::new("o").with_size(size));
        }
        Self {
            routes: Routes::new(case.topology.into(), settings.metric),
            catalog: case.catalog.into(),
            capacity: if is_adaptive { 6 } else { 2 },
            fleet: if is_adaptive { FLEETS[variant % FLEETS.len()] } else { Default::default() },
            liar: (variant % 5 == 2).then_some(variant / 5 % ROUTERS.len()),
            settings,
        }
    }

    pub(super) fn is_adaptive(&self) -> bool {
        self.settings.planning.algorithm == Algorithm::Adaptive
    }

    pub(super) fn network(&self) -> Network {
        Network {
            topology: Some(self.routes.topology().clone()),
            catalog: Some(self.catalog.clone()),
            ..Network::default()
        }
    }

    /// With a catalog that lacks nearly every content.
    pub(super) fn mistaken_network() -> Network {
        let mut catalog = Catalog::new();
        catalog.insert("/0", Source::new("o")).unwrap();
        Network { catalog: Some(catalog.into()), ..Network::default() }
    }

    pub(super) fn registration(&self, router: usize, incarnation: u64) -> Registration {
        Registration {
            router: ROUTERS[router].into(),
            incarnation,
            profile: Default::default(),
            capacity: self.capacity,
            links: Vec::new(),
            adaptive: self.fleet[router],
        }
    }

    /// The name of a content. Only an adaptive network has contents of several sizes.
    pub(super) fn content(&self, number: u64) -> String {
        let prefix = if self.is_adaptive() { number as usize % PREFIXES.len() } else { 0 };
        format!("{}{number}", PREFIXES[prefix])
    }

    pub(super) fn size(&self, content: &str) -> u64 {
        self.catalog.lookup(content).unwrap().size
    }
}
