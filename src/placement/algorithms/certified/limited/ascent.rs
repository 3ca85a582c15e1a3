//! Finds the prices of load and of space that prove the highest bound.
//!
//! The search's own prices prove little, since its moves allow for their effect on them. Here each
//! content takes the prices as given, and those of what is then overused rise: subgradient ascent.

use rayon::prelude::*;

use super::appraisal::Appraisal;
use super::costs::Tolls;
use super::paths::{Paths, Server};
use super::proof::prove;
use crate::model::RouterId;
use crate::placement::algorithms::certified::prices::{Multipliers, Prices};
use crate::placement::machinery::{ChangeCost, PartialPlacement, Task};

/// As a share of what may be left to gain.
const FIRST_STEP: f64 = 0.3;

/// The share of the last direction in the next.
const MOMENTUM: f64 = 0.85;

/// Contents are answered in jobs of this many, so that the sums do not depend on the threads.
const JOB: usize = 256;

/// The most moves of one content at one set of prices, beside one for each of its replicas.
const MOVES: usize = 4;

/// Every list has the resources that carry load, then each router's space, and then the budget.
pub(super) struct Ascent<'t> {
    task: &'t Task<'t>,
    paths: &'t Paths<'t>,
    limits: Vec<f64>,
    prices: Vec<f64>,
    direction: Vec<f64>,
    step: f64,
    /// What each content would hold at those prices.
    holders: Vec<Vec<RouterId>>,
    /// The highest estimate of the bound so far, and its prices.
    best: (f64, Vec<f64>),
}

impl<'t> Ascent<'t> {
    /// Starts from the plan that ignores load, and its prices. `load_limits` is by resource.
    pub(super) fn new(
        task: &'t Task<'t>,
        paths: &'t Paths<'t>,
        load_limits: &[f64],
        space_prices: &Multipliers,
        holders: Vec<Vec<RouterId>>,
    ) -> Self {
        let no_charges = ChangeCost::default();
        let space = space_at(task, &no_charges, space_prices);
        let limits = [load_limits, space.space_limits()].concat();
        let prices = [vec![0.0; load_limits.len()], space.multipliers().0.swap_remove(0)].concat();
        let (direction, best) = (vec![0.0; limits.len()], (f64::NEG_INFINITY, prices.clone()));
        Self { task, paths, limits, prices, direction, step: FIRST_STEP, holders, best }
    }

    /// Takes up to so many steps towards the cost of all requests that is `target`, and ends early
    /// at `enough`. Returns a mean cost that no plan within the limits can beat.
    pub(super) fn climb(&mut self, steps: u32, [enough, target]: [f64; 2], limit: &Task) -> f64 {
        let climbing = limit.part(0.7);
        self.step = FIRST_STEP;
        for _ in 0..steps {
            let (value, used) = self.answer();
            if value > self.best.0 {
                self.best = (value, self.prices.clone());
                self.step = (self.step * 1.1).min(2.0);
            } else {
                self.step *= 0.95;
            }
            if self.best.0 >= enough || climbing.should_stop() {
                break;
            }
            self.move_prices(&used, (target - self.best.0).max(1e-3 * target));
        }
        self.prices.clone_from(&self.best.1);
        // The proof starts from the holders, and these answers may be better than the earlier ones.
        self.best.0 = self.answer().0;
        let (of_load, of_space) = self.split(&self.best.1);
        let no_charges = ChangeCost::default();
        let least =
            prove(limit, &of_load, &space_at(self.task, &no_charges, &of_space), &self.holders);
        (least - self.worth_of_limits(&self.best.1)) / self.task.problem.total_requests
    }

    fn split(&self, prices: &[f64]) -> (Tolls, Multipliers) {
        let (of_load, of_space) = prices.split_at(self.task.problem.routes.topology().resources());
        let mut tolls = Tolls::new(self.task.problem);
        tolls.set(self.paths, of_load);
        (tolls, Multipliers(vec![of_space.to_vec()]))
    }

    fn worth_of_limits(&self, prices: &[f64]) -> f64 {
        let priced = prices
            .iter()
            .zip(&self.limits)
            .filter(|(price, limit)| **price > 0.0 && limit.is_finite());
        priced.map(|(price, limit)| price * limit).sum()
    }

    /// Lets each content answer the prices. Returns the estimate of their bound, and what is used.
    fn answer(&mut self) -> (f64, Vec<f64>) {
        let ((tolls, of_space), no_charges) = (self.split(&self.prices), ChangeCost::default());
        let (task, paths, entries) = (self.task, self.paths, self.limits.len());
        let space = space_at(task, &no_charges, &of_space);
        let job = |(number, holders): (usize, &mut [Vec<RouterId>])| {
            let mut answers = Answers { task, paths, paid: 0.0, used: vec![0.0; entries] };
            let mut appraisal = Appraisal::default();
            for (content, held) in (number * JOB..).zip(holders) {
                answers.add(content, held, (&tolls, &space), &mut appraisal);
            }
            answers
        };
        let jobs: Vec<_> = self.holders.par_chunks_mut(JOB).enumerate().map(job).collect();
        let (mut value, mut used) = (-self.worth_of_limits(&self.prices), vec![0.0; entries]);
        for answers in jobs {
            value += answers.paid;
            used.iter_mut().zip(answers.used).for_each(|(sum, units)| *sum += units);
        }
        (value, used)
    }

    /// A step whose length is in proportion to what may be left to gain.
    fn move_prices(&mut self, used: &[f64], gain: f64) {
        // A limit of zero has no scale of its own.
        let scale = |i: usize| if self.limits[i] > 0.0 { self.limits[i] } else { used[i].max(1.0) };
        let limited = || (0..self.limits.len()).filter(|&i| self.limits[i].is_finite());
        let mut norm = 0.0;
        for i in limited() {
            let overuse = (used[i] - self.limits[i]) / scale(i);
            let overuse = if self.prices[i] == 0.0 { overuse.max(0.0) } else { overuse };
            self.direction[i] = MOMENTUM * self.direction[i] + (1.0 - MOMENTUM) * overuse;
            norm += overuse * overuse;
        }
        for i in limited().filter(|_| norm > 0.0) {
            self.prices[i] =
                (self.prices[i] + self.step * gain / norm * self.direction[i] / scale(i)).max(0.0);
        }
    }
}

fn space_at<'t>(
    task: &'t Task<'t>,
    no_charges: &'t ChangeCost,
    prices: &Multipliers,
) -> Prices<'t> {
    let pins = PartialPlacement::within(task.problem, task.problem.capacities.clone());
    Prices::new(task, no_charges, &pins).with_multipliers(prices)
}

/// What some contents pay and use in all.
struct Answers<'t> {
    task: &'t Task<'t>,
    paths: &'t Paths<'t>,
    paid: f64,
    used: Vec<f64>,
}

impl Answers<'_> {
    /// Improves a content's holders, and adds them and their requests.
    fn add(
        &mut self,
        content: usize,
        held: &mut Vec<RouterId>,
        (tolls, space): (&Tolls, &Prices),
        appraisal: &mut Appraisal,
    ) {
        let Self { task, paths, paid, used } = self;
        let (problem, pinned) = (task.problem, task.problem.pinned(content));
        let write_prices = |prices: &mut [f32]| space.write_prices(content, held, prices);
        let (uncached, has_prospects) = appraisal.load(task, tolls, (content, held), write_prices);
        for _ in (0..MOVES + held.len()).filter(|_| has_prospects) {
            appraisal.list_moves(held, pinned, 1e-6 * uncached as f32);
            let Some(best) = appraisal.moves.first() else { break };
            *held = best.applied_to(held);
        }

        let about = &problem.contents[content];
        for (row, (router, count)) in problem.requests(content).enumerate() {
            let (cost, holder, _) = match has_prospects {
                true => appraisal.costs.two_cheapest(row, held),
                false => (appraisal.costs.misses[row], None, 0.0),
            };
            let origin = || Server::origin(problem.origin_for(content, router).0);
            let server = holder.map_or_else(origin, |at| Server::holder(held[at]));
            paths.visit(router, server, |it| used[it] += count * about.answer_size / about.weight);
            *paid += count * f64::from(cost);
        }
        let first_space = problem.routes.topology().resources();
        for holder in held.iter().filter(|holder| !pinned.contains(holder)) {
            *paid += f64::from(appraisal.prices[holder.index()]);
            used[first_space + holder.index()] += about.size as f64;
            used[first_space + problem.routers().len()] += about.size as f64;
        }
    }
}
