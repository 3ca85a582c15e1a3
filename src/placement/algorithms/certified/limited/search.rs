//! Cycles of passes, in which replicas and requests answer the prices of space and of load.

use std::time::{Duration, Instant};

use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;

use super::ascent::Ascent;
use super::flows::Flows;
use super::moves::{FreeSpace, Mover};
use super::paths::Paths;
use crate::model::{Forwarding, RouterId};
use crate::placement::algorithms::certified::prices::{Multipliers, Prices};
use crate::placement::machinery::{
    ChangeCost, PartialPlacement, Progress, Sharing, Task, fit_to_limits, keep_previous,
};

/// Each cycle has twice the passes of the last, and twice the steps of the ascent.
const FIRST_STEPS: u32 = 40;
const FIRST_PASSES: u32 = 8;
const MAX_CYCLES: u32 = 6;

/// Multipliers are adjusted this many times in a pass.
const PARTS: usize = 16;

/// The stiffness of the prices of space and of load: while they settle, and when a cycle closes.
const SPACE_STIFFNESS: [f64; 2] = [0.7, 10.0];
const LOAD_STIFFNESS: [f64; 2] = [2.0, 16.0];

/// Each further cycle multiplies the settling stiffness of space by this.
const SOFTENING: f64 = 0.7;

/// A cycle that closes less of the gap than this has stalled.
const STALL: f64 = 0.1;

/// With this share of the first overload left, it is worth trying on however little a cycle gains.
const NEARLY_MET: f64 = 0.02;

/// Up to this many demand rows times routers, it is cheap to try again after a stall, and to try
/// the placement of every pass while none has met the limits.
const TINY: usize = 20_000;

/// A placement that fits, with its flows.
struct Candidate<'t> {
    flows: Flows<'t>,
    /// For its fills and changes.
    charges: f64,
}

impl Candidate<'_> {
    fn excess(&self) -> f64 {
        self.flows.congestion.excess()
    }

    fn objective(&self) -> f64 {
        self.flows.cost + self.charges + self.flows.congestion.peak_cost()
    }

    fn beats(&self, other: &Self) -> bool {
        let is_as_overloaded = (self.excess() - other.excess()).abs() <= 1e-3 * other.excess();
        if is_as_overloaded {
            self.objective() < other.objective()
        } else {
            self.excess() < other.excess()
        }
    }
}

pub(super) struct Search<'t> {
    task: &'t Task<'t>,
    change_cost: &'t ChangeCost,
    /// Their holders may overfill the routers.
    flows: Flows<'t>,
    space: Prices<'t>,
    ascent: Ascent<'t>,
    mover: Mover<'t>,
    /// The share of each limit that passes leave free. It grows while their placements break limits.
    margin: f64,
    order: Vec<usize>,
    rng: ChaCha8Rng,
    best: Candidate<'t>,
}

impl<'t> Search<'t> {
    pub(super) fn new(
        task: &'t Task<'t>,
        paths: &'t Paths<'t>,
        change_cost: &'t ChangeCost,
        flows: Flows<'t>,
        multipliers: &Multipliers,
    ) -> Self {
        let pins = PartialPlacement::new(task.problem);
        let mut space = Prices::new(task, change_cost, &pins).with_multipliers(multipliers);
        for (content, holders) in flows.holders().iter().enumerate() {
            holders.iter().for_each(|&holder| space.shift(content, holder, 1.0));
        }
        Self {
            task,
            change_cost,
            best: Candidate { charges: charges(task, change_cost, &flows), flows: flows.clone() },
            ascent: Ascent::new(
                task,
                paths,
                flows.congestion.limits(),
                multipliers,
                flows.holders().to_vec(),
            ),
            order: (0..flows.holders().len()).collect(),
            flows,
            space,
            mover: Mover::new(task, paths),
            margin: 0.0,
            rng: task.rng(),
        }
    }

    pub(super) fn balance(&mut self) {
        if self.best.flows.price_peak(self.task.options.balance) {
            self.flows.congestion.price_peak_as(&self.best.flows.congestion);
            self.cycles(self.task, &mut None);
        }
    }

    pub(super) fn is_proven(&self, lower_bound: Option<f64>) -> bool {
        let cost = self.best.flows.cost / self.task.problem.total_requests;
        let is_within = |bound| cost - bound <= self.task.options.gap * bound;
        self.best.excess() == 0.0 && lower_bound.is_some_and(is_within)
    }

    fn is_tiny(&self) -> bool {
        self.task.problem.counts.len() * self.task.problem.routers().len() <= TINY
    }

    /// Searches until `limit` ends. It raises the bound, if there is one and the limits are met.
    pub(super) fn cycles(&mut self, limit: &Task, lower_bound: &mut Option<f64>) {
        let problem = self.task.problem;
        let mut patience = if self.is_tiny() { MAX_CYCLES } else { 1 };
        let first_excess = self.best.excess();
        for cycle in 0..MAX_CYCLES {
            let started = Instant::now();
            let (excess, objective, bound) =
                (self.best.excess(), self.best.objective(), lower_bound.unwrap_or(0.0));
            self.place(cycle, &limit.part(0.6));
            self.keep_if_best();
            // A bound on the plans that keep to the limits says nothing of one that does not.
            if self.best.excess() == 0.0
                && !self.is_proven(*lower_bound)
                && let Some(lower_bound) = lower_bound
            {
                self.report("proving under the limits", Some(*lower_bound));
                let cost = self.best.flows.cost;
                let enough = cost / (1.0 + 0.8 * self.task.options.gap);
                *lower_bound =
                    lower_bound.max(self.ascent.climb(FIRST_STEPS << cycle, [enough, cost], limit));
            }
            let proven = lower_bound.unwrap_or(0.0);
            let closed =
                objective - self.best.objective() + (proven - bound) * problem.total_requests;
            let has_stalled = match (self.best.excess(), *lower_bound) {
                (left, _) if excess > 0.0 => {
                    left > 0.97 * excess && left > NEARLY_MET * first_excess
                }
                (_, Some(bound)) if self.change_cost.is_free() => {
                    closed < STALL * (self.best.flows.cost - bound * problem.total_requests)
                }
                _ => closed < self.task.options.gap * self.best.flows.cost,
            };
            patience -= u32::from(has_stalled && cycle > 0);
            if patience == 0
                || self.is_proven(*lower_bound)
                || !limit.has_time_for(started.elapsed())
            {
                break;
            }
        }
    }

    /// Passes at a low stiffness let the prices settle. Then it rises, so that the replicas come to fit.
    fn place(&mut self, cycle: u32, limit: &Task) {
        let passes = FIRST_PASSES << cycle;
        let settling = [SPACE_STIFFNESS[0] * SOFTENING.powi(cycle as i32), LOAD_STIFFNESS[0]];
        let (mut pass_time, half) = (Duration::ZERO, limit.part(0.65));
        for _ in 0..passes {
            if !half.has_time_for(pass_time) {
                break;
            }
            self.report("placing under the limits", None);
            let started = Instant::now();
            self.pass(settling, limit);
            if self.is_tiny() && self.best.excess() > 0.0 && cycle < 3 {
                self.keep_if_best();
            }
            pass_time = started.elapsed();
        }
        for pass in 1..=passes / 2 {
            let is_last = !limit.has_time_for(2 * pass_time);
            let progress = if is_last { 1.0 } else { f64::from(2 * pass) / f64::from(passes) };
            let rise = |from: f64, to: f64| from * (to / from).powf(progress);
            self.pass(
                [rise(settling[0], SPACE_STIFFNESS[1]), rise(settling[1], LOAD_STIFFNESS[1])],
                limit,
            );
            if is_last {
                break;
            }
        }
    }

    fn pass(&mut self, [of_space, of_load]: [f64; 2], limit: &Task) {
        let Self { flows, space, mover, margin, order, rng, .. } = self;
        order.shuffle(rng);
        flows.congestion.set_slopes(of_load, *margin);
        for part in 0..PARTS {
            space.set_slopes(of_space);
            for &content in &order[order.len() * part / PARTS..order.len() * (part + 1) / PARTS] {
                if limit.should_stop() {
                    return;
                }
                mover.take_turn(content, flows, space);
            }
            space.adjust(1.0 / PARTS as f64);
            flows.congestion.adjust(1.0 / PARTS as f64);
        }
    }

    /// Cuts a copy of the holders down to what fits, fills the space that is left, and settles its flows.
    fn keep_if_best(&mut self) {
        let Self { task, change_cost, .. } = *self;
        let mut flows = self.flows.clone();
        let pins = PartialPlacement::new(task.problem);
        let (partial, _) = fit_to_limits(task, change_cost, pins, flows.holders());
        flows.follow(&partial);
        let mut space = FreeSpace { task, change_cost, partial };
        for round in 0..3 {
            for content in
                (0..flows.holders().len()).take_while(|_| round == 0 || !task.should_stop())
            {
                self.mover.take_turn(content, &mut flows, &mut space);
            }
            flows.settle();
            if flows.congestion.excess() == 0.0 || task.should_stop() {
                break;
            }
            flows.congestion.set_slopes(LOAD_STIFFNESS[1], 0.0);
        }
        let is_met = flows.congestion.excess() == 0.0;
        self.margin = if is_met { 0.5 * self.margin } else { (self.margin + 0.01).min(0.05) };
        let candidate = Candidate { charges: charges(task, change_cost, &flows), flows };
        if candidate.beats(&self.best) {
            self.best = candidate;
        }
    }

    /// The best holders and their shares. Earlier replicas stay in space that nothing else wants, if
    /// no request is bound to go to them.
    pub(super) fn finish(self) -> (Vec<Vec<RouterId>>, Sharing) {
        let (Self { task, change_cost, .. }, mut flows) = (&self, self.best.flows.clone());
        let are_all_free = task.forwarding == Forwarding::Nearest
            && task.problem.profiles.iter().all(|profile| !profile.ignores_shares);
        if are_all_free && task.problem.previous.is_some() {
            let pins = PartialPlacement::new(task.problem);
            let (mut partial, _) = fit_to_limits(task, change_cost, pins, flows.holders());
            keep_previous(task, &mut partial);
            flows.add_idle_holders(partial.into_holders());
        }
        flows.into_sharing()
    }

    fn report(&self, stage: &'static str, bound: Option<f64>) {
        let cost = self.best.flows.cost / self.task.problem.total_requests;
        let gap = bound
            .filter(|&bound| bound > 0.0 && self.best.excess() == 0.0)
            .map(|it| cost / it - 1.0);
        self.task.control.report(Progress { stage, gap });
    }
}

fn charges(task: &Task, change_cost: &ChangeCost, flows: &Flows) -> f64 {
    let of_content = |(content, holders): (usize, &Vec<RouterId>)| {
        holders.iter().map(|&holder| change_cost.charge(task, content, holder)).sum::<f64>()
    };
    flows.holders().iter().enumerate().map(of_content).sum()
}
