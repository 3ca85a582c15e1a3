//! The outer loop: cycles of placing and proving, each longer and finer than the last.

use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::best_response::BestResponse;
use super::bound::Bound;
use super::dual::RefineLimits;
use super::prices::{Multipliers, Prices};
use crate::model::RouterId;
use crate::placement::algorithms::greedy;
use crate::placement::machinery::{
    ChangeCost, PartialPlacement, Progress, Savings, Task, fill_quickly, fit_to_limits,
};

/// The last cycle has 128 times the passes of the first.
const MAX_CYCLES: i32 = 8;

/// Stiffness is how fast prices rise with overload. It falls from `HIGH` to `LOW` in the first
/// cycle, and each further cycle multiplies both by `SOFTENING`. Every cycle ends at `CLOSING`.
const HIGH: f64 = 2.0;
const LOW: f64 = 0.7;
const SOFTENING: f64 = 0.6;
const CLOSING: f64 = 10.0;

/// A cycle, or a sweep of the proofs, that closes less of the gap than this has stalled.
const STALL: f64 = 0.08;

/// Up to this many demand rows times routers, a cycle is cheap enough to try again after a stall.
const SMALL: usize = 10_000_000;

/// The most contents without a replica that are offered the space that is left over.
const MAX_FILLERS: usize = 10_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Proven,
    Stalled,
    OutOfTime,
}

pub(super) struct Outcome {
    pub(super) holders: Vec<Vec<RouterId>>,
    /// On the objective, per request.
    pub(super) bound: f64,
    pub(super) end: End,
    pub(super) multipliers: Multipliers,
}

/// Minimises the cost of all requests plus the charges of `change_cost`.
pub(super) struct Search<'t> {
    task: &'t Task<'t>,
    change_cost: &'t ChangeCost,
    /// Holds only the pins, and knows the limits.
    pins: PartialPlacement<'t>,
    responses: BestResponse<'t>,
    /// The prices for the bound: a mean over the last passes, with no slope.
    mean_prices: Prices<'t>,
    proofs: Bound,
    best: Vec<Vec<RouterId>>,
    /// The objective of `best`, and the best lower bound. Both include `offset`, the sum of all
    /// bonuses for keeping replicas, so that neither is negative.
    objective: f64,
    bound: f64,
    offset: f64,
}

impl<'t> Search<'t> {
    /// The search starts from `start`.
    pub(super) fn new(
        task: &'t Task<'t>,
        change_cost: &'t ChangeCost,
        pins: PartialPlacement<'t>,
        start: Vec<Vec<RouterId>>,
    ) -> Self {
        let prices = Prices::new(task, change_cost, &pins);
        Self {
            task,
            change_cost,
            responses: BestResponse::new(task, prices.clone(), start),
            mean_prices: prices,
            proofs: Bound::new(task),
            best: Vec::new(),
            objective: f64::INFINITY,
            bound: 0.0,
            offset: (0..task.problem.contents.len())
                .map(|content| change_cost.benefit(content))
                .sum(),
            pins,
        }
    }

    pub(super) fn run(mut self) -> Outcome {
        // A start that proves to be within the gap is kept, so that no replica moves for a
        // negligible gain.
        let mut start = None;
        if self.responses.holders().iter().any(|held| !held.is_empty()) {
            self.keep_if_best();
            start = Some((self.objective, self.best.clone()));
        }
        let end = self.cycles();
        let start = start.filter(|(objective, _)| self.is_proven(*objective));
        let holders = start.map_or(self.best, |(_, holders)| holders);
        let bound = self.bound / self.task.problem.total_requests;
        Outcome { holders, bound, end, multipliers: self.mean_prices.multipliers() }
    }

    /// Runs one cycle without its proof, and returns the better of its result and the start.
    pub(super) fn place_once(mut self) -> Vec<Vec<RouterId>> {
        self.keep_if_best();
        if !self.task.should_stop() {
            self.place(0, false);
            self.keep_if_best();
        }
        self.best
    }

    fn cycles(&mut self) -> End {
        let is_small = self.task.problem.counts.len() * self.task.width() <= SMALL;
        let mut patience = if is_small { 3 } else { 1 };
        for cycle in 0..MAX_CYCLES {
            if self.task.should_stop() && !self.best.is_empty() {
                return End::OutOfTime;
            }
            let gap = self.objective - self.bound;
            let started = Instant::now();
            self.place(cycle, is_small);
            self.keep_if_best();
            // Without time for a whole further cycle, the rest is better spent on this one's proof.
            let placing = started.elapsed();
            self.prove(cycle, |task| !task.has_time_for(4 * placing));
            if self.is_proven(self.objective) {
                return End::Proven;
            } else if !self.task.has_time_for(placing) {
                return End::OutOfTime;
            }
            let has_stalled = self.objective - self.bound > (1.0 - STALL) * gap;
            if has_stalled {
                patience -= 1;
            }
            if patience == 0 {
                break;
            }
        }
        End::Stalled
    }

    fn is_proven(&self, objective: f64) -> bool {
        objective - self.bound <= self.task.options.gap * self.bound
    }

    /// Runs passes of best responses while the stiffness falls, so that the prices settle, and then
    /// raises it until the loads fit.
    fn place(&mut self, cycle: i32, is_small: bool) {
        let passes = (if is_small { 6 } else { 4 }) << cycle;
        let [high, low] = [HIGH, LOW].map(|stiffness| stiffness * SOFTENING.powi(cycle));
        let task = self.task;
        // Under a time limit, half of what is left is for placing.
        let half = task.part(0.5);
        let mut pass_time = Duration::ZERO;
        for pass in 0..passes {
            if pass > 0 && !half.has_time_for(2 * pass_time) {
                break;
            }
            self.report("placing");
            let started = Instant::now();
            let stiffness =
                high * (low / high).powf((2.0 * f64::from(pass) / f64::from(passes)).min(1.0));
            let drop_chance = if cycle > 0 || (is_small && pass > 0) { 0.5 } else { 0.0 };
            // The first pass is worth finishing even at the cost of the proof.
            let limit = if cycle == 0 && pass == 0 { task.part(0.85) } else { half };
            self.responses.pass(stiffness, drop_chance, &|| limit.should_stop());
            self.mean_prices
                .blend(self.responses.prices(), 1.0 / f64::from((pass - passes / 2).max(0) + 1));
            // The first pass builds every content's holders up from nothing.
            pass_time = started.elapsed() / if cycle == 0 && pass == 0 { 2 } else { 1 };
        }
        self.close_overloads(passes / 2, low, half, pass_time);
    }

    /// Raises the stiffness from `low` to [`CLOSING`] over `closing` passes, so that the loads come to
    /// fit. It skips to the last pass if two more of `pass_time` each would not end by `placing_ends`.
    fn close_overloads(&mut self, closing: i32, low: f64, placing_ends: Task, pass_time: Duration) {
        let task = self.task;
        for pass in 1..=closing {
            let is_last = pass == closing || !placing_ends.has_time_for(2 * pass_time);
            let progress = if is_last { 1.0 } else { f64::from(pass) / f64::from(closing) };
            let limit = task.part(0.3);
            self.responses.pass(low * (CLOSING / low).powf(progress), 0.0, &|| limit.should_stop());
            if is_last {
                break;
            }
        }
    }

    /// Cuts the chosen holders down to the limits, fills the space that is left, and keeps the
    /// result if it is the best so far.
    fn keep_if_best(&mut self) {
        let task = self.task;
        let proposed = self.responses.holders();
        let (mut partial, _) = fit_to_limits(task, self.change_cost, self.pins.clone(), proposed);
        let contents = 0..proposed.len();
        let (unplaced, placed): (Vec<_>, Vec<_>) =
            contents.partition(|&c| partial.holders(c).is_empty() && proposed[c].is_empty());
        let is_few = placed.len() <= MAX_FILLERS;
        let cut =
            placed.into_iter().filter(|&c| is_few || partial.holders(c).len() < proposed[c].len());
        let fillers: Vec<_> = cut.chain(unplaced.iter().copied().take(MAX_FILLERS)).collect();
        if self.responses.is_unfinished() {
            fill_quickly(task, self.change_cost, &mut partial);
        } else {
            greedy::complete_from(task, self.change_cost, &mut partial, fillers.into_iter());
        }

        let holders = partial.into_holders();
        if self.best.is_empty() && task.should_stop() {
            // It has no rival, and never will.
            self.best = holders;
            return;
        }
        let objective = self.objective_of(&holders);
        if objective < self.objective {
            self.objective = objective;
            self.best = holders;
        }
    }

    fn objective_of(&self, holders: &[Vec<RouterId>]) -> f64 {
        let task = self.task;
        let change_cost = self.change_cost;
        let part = |savings: &mut Savings, (content, held): (usize, &Vec<RouterId>)| {
            let pinned = task.problem.pinned(content);
            // A pin's fetch is paid whatever the plan: see `Prices::price`.
            let charge = |&holder| {
                let most = if pinned.contains(&holder) { 0.0 } else { f64::MAX };
                change_cost.charge(task, content, holder).min(most)
            };
            savings.cost(task, content, held) + held.iter().map(charge).sum::<f64>()
        };
        let parts = holders
            .par_iter()
            .enumerate()
            .with_min_len(task.min_contents_per_job())
            .map_init(Savings::default, part);
        self.offset + parts.collect::<Vec<_>>().iter().sum::<f64>()
    }

    /// Raises the bound at the present prices, for as long as that pays.
    fn prove(&mut self, cycle: i32, is_last_cycle: impl Fn(&Task) -> bool) {
        let task = self.task;
        let stop = || task.should_stop();
        let tolerance = task.options.gap.min(0.01) * 0.1;
        let mut limits = RefineLimits { rounds: 1, steps: 16, tolerance };
        let mut before = f64::NEG_INFINITY;
        for sweep in 0..if is_last_cycle(task) { 64 } else { 4 << cycle } {
            self.report("proving");
            if sweep == 0 {
                self.proofs.restart(self.change_cost);
            }
            self.proofs.sweep(task, &self.mean_prices, self.responses.holders(), limits, &stop);
            let bound = self.offset + self.proofs.value(&self.mean_prices);
            self.bound = self.bound.max(bound);
            let worthwhile =
                (self.objective - bound) * if is_last_cycle(task) { 0.01 } else { STALL };
            if self.is_proven(self.objective)
                || stop()
                || (bound - before).min(self.proofs.headroom()) <= worthwhile
            {
                break;
            }
            before = bound;
            limits = RefineLimits { rounds: 2, steps: 20, tolerance };
        }
    }

    fn report(&self, stage: &'static str) {
        let gap = (self.objective.is_finite() && self.bound > 0.0)
            .then(|| self.objective / self.bound - 1.0);
        self.task.control.report(Progress { stage, gap });
    }
}
