//! One run of an algorithm: what it is given, and how it learns that it should stop.

use std::cmp::Ordering;
use std::sync::atomic::{self, AtomicBool};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::distances;
use super::distances::Distances;
use crate::model::{Centrality, Forwarding, Policy, RouterId, Shares};
use crate::placement::{Options, PlanError, Problem};

/// Where a long run stands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Progress {
    pub(crate) stage: &'static str,
    /// The gap proven so far.
    pub(crate) gap: Option<f64>,
}

/// Lets another thread watch a run, or call it off.
#[derive(Debug, Clone, Default)]
pub(crate) struct Control {
    cancelled: Arc<AtomicBool>,
    /// Nobody will read the bound or the scores, so no time is spent on them for their own sake.
    pub(crate) skips_figures: bool,
    progress: Arc<Mutex<Option<Progress>>>,
}

impl Control {
    pub(crate) fn without_figures() -> Self {
        Self { skips_figures: true, ..Self::default() }
    }

    pub(crate) fn progress(&self) -> Option<Progress> {
        *self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn report(&self, progress: Progress) {
        *self.progress.lock().unwrap_or_else(PoisonError::into_inner) = Some(progress);
    }

    pub(crate) fn cancel(&self) {
        self.cancelled.store(true, atomic::Ordering::Relaxed);
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancelled.load(atomic::Ordering::Relaxed)
    }
}

/// What an algorithm is given: the problem, the options and the forwarding.
#[derive(Clone, Copy)]
pub(crate) struct Task<'a> {
    pub(crate) problem: &'a Problem,
    pub(crate) options: &'a Options,
    pub(crate) forwarding: Forwarding,
    pub(crate) control: &'a Control,
    /// When the work must stop, under a time limit.
    pub(crate) deadline: Option<Instant>,
    pub(crate) distances: &'a OnceLock<Distances>,
}

impl Task<'_> {
    /// Whether an algorithm that could go on improving should return what it has.
    pub(crate) fn should_stop(&self) -> bool {
        !self.has_time_for(Duration::ZERO)
    }

    /// Whether work of this length would end in time.
    pub(crate) fn has_time_for(&self, work: Duration) -> bool {
        !self.control.is_cancelled()
            && self.deadline.is_none_or(|deadline| Instant::now() + work < deadline)
    }

    /// The same task with this share of the time that is left.
    pub(crate) fn part(&self, share: f64) -> Self {
        let now = Instant::now();
        let earlier = |end: Instant| now + end.saturating_duration_since(now).mul_f64(share);
        Self { deadline: self.deadline.map(earlier), ..*self }
    }

    /// Each router's centrality by the measure in the options. If half of the time is not enough for
    /// that, it is the degree, with a note that says so.
    pub(crate) fn centralities(&self) -> (Vec<f64>, Option<String>) {
        let (topology, half) = (self.problem.routes.topology(), self.part(0.5));
        let measure = self.options.centrality;
        match measure.of_unless(topology, &|| half.should_stop()) {
            Some(values) => (values, None),
            None => (
                Centrality::Degree.of(topology),
                Some(format!("the time limit was too short for {measure}, so degree stands in")),
            ),
        }
    }

    pub(crate) fn distances(&self) -> &Distances {
        self.distances.get_or_init(|| Distances::new(&self.problem.routes))
    }

    /// Whether loads have limits to keep to, or are to be balanced.
    pub(crate) fn heeds_load(&self) -> bool {
        self.problem.is_limited() || self.options.balance > 0.0
    }

    /// The number of routers, rounded up to whole SIMD vectors. Buffers indexed by router have this
    /// length.
    pub(crate) fn width(&self) -> usize {
        distances::width(self.problem.routers().len())
    }

    /// The fewest contents that are worth handing to another thread.
    pub(crate) fn min_contents_per_job(&self) -> usize {
        (1 << 15) / self.width() + 1
    }

    /// A generator that gives the same numbers on every platform.
    pub(crate) fn rng(&self) -> ChaCha8Rng {
        ChaCha8Rng::seed_from_u64(self.options.seed)
    }
}

/// What an algorithm returns, before it is checked and scored.
#[derive(Debug, Default)]
pub(crate) struct Draft {
    /// By content id, in any order.
    pub(crate) holders: Vec<Vec<RouterId>>,
    pub(crate) lower_bound: Option<f64>,
    pub(crate) notes: Vec<String>,
    /// By router, if the routers fill themselves. `holders` is then what they would come to hold.
    pub(crate) policies: Option<Vec<Policy>>,
    /// The holders to score, if routers keep more than `holders` assigns.
    pub(crate) scored_holders: Option<Vec<Vec<RouterId>>>,
    /// Only from an algorithm that has heeded the limits on load.
    pub(crate) sharing: Option<Sharing>,
}

/// Who sends what share to whom.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sharing {
    /// By router.
    pub(crate) shares: Vec<Shares>,
    /// By resource: the distance that a request of the mean size should go to avoid it.
    pub(crate) prices: Vec<f32>,
    /// The units a second by which the loads exceed their limits, in all.
    pub(crate) excess: f64,
}

impl Draft {
    pub(crate) fn new(holders: Vec<Vec<RouterId>>) -> Self {
        Self { holders, ..Self::default() }
    }

    pub(crate) fn reactive(holders: Vec<Vec<RouterId>>, policies: Vec<Policy>) -> Self {
        Self { policies: Some(policies), ..Self::new(holders) }
    }

    pub(crate) fn note_if(mut self, condition: bool, note: &str) -> Self {
        if condition {
            self.notes.push(note.to_owned());
        }
        self
    }
}

/// Lets the algorithms that cannot fail stand in one list with those that can.
impl From<Draft> for Result<Draft, PlanError> {
    fn from(draft: Draft) -> Self {
        Ok(draft)
    }
}

/// An item in a max-heap: the highest value comes first, and the smallest item among equals.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ranked<T>(pub(crate) f64, pub(crate) T);

impl<T: Ord> Ord for Ranked<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.total_cmp(&other.0).then_with(|| other.1.cmp(&self.1))
    }
}

impl<T: Ord> PartialOrd for Ranked<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Ord> PartialEq for Ranked<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T: Ord> Eq for Ranked<T> {}
