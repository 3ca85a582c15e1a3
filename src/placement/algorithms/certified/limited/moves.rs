//! Adds, drops and moves one content's replicas.
//!
//! The present prices say which moves look good. But a popular content's own load moves the prices,
//! so each is made, with its requests rerouted, and taken back unless it really paid.

use super::appraisal::{Appraisal, Move};
use super::costs::Tolls;
use super::flows::Flows;
use super::paths::Paths;
use crate::model::RouterId;
use crate::placement::algorithms::certified::prices::Prices;
use crate::placement::machinery::{ChangeCost, PartialPlacement, Task};

/// What a replica pays for its room.
pub(super) trait Space {
    /// `held` has the content's replicas. One that must not be made has an infinite price.
    fn price(&self, content: usize, held: &[RouterId], router: RouterId) -> f64;

    fn write_prices(&self, content: usize, held: &[RouterId], prices: &mut [f32]);

    fn take(&mut self, content: usize, router: RouterId);

    fn give_back(&mut self, content: usize, router: RouterId);
}

/// Room at a price, which lets routers be overfull for a while.
impl Space for Prices<'_> {
    fn price(&self, content: usize, held: &[RouterId], router: RouterId) -> f64 {
        Prices::price(self, content, held, router)
    }

    fn write_prices(&self, content: usize, held: &[RouterId], prices: &mut [f32]) {
        Prices::write_prices(self, content, held, prices);
    }

    fn take(&mut self, content: usize, router: RouterId) {
        self.shift(content, router, 1.0);
    }

    fn give_back(&mut self, content: usize, router: RouterId) {
        self.shift(content, router, -1.0);
    }
}

/// The room that a placement has left, for nothing.
pub(super) struct FreeSpace<'t> {
    pub(super) task: &'t Task<'t>,
    pub(super) change_cost: &'t ChangeCost,
    pub(super) partial: PartialPlacement<'t>,
}

impl Space for FreeSpace<'_> {
    fn price(&self, content: usize, _: &[RouterId], router: RouterId) -> f64 {
        if self.partial.fits(router, content) || self.partial.holds(router, content) {
            self.change_cost.charge(self.task, content, router)
        } else {
            f64::INFINITY
        }
    }

    fn write_prices(&self, content: usize, held: &[RouterId], prices: &mut [f32]) {
        for (router, price) in self.task.problem.routers().ids().zip(prices) {
            *price = self.price(content, held, router) as f32;
        }
    }

    fn take(&mut self, content: usize, router: RouterId) {
        self.partial.try_add(router, content);
    }

    fn give_back(&mut self, content: usize, router: RouterId) {
        self.partial.remove(router, content);
    }
}

/// The moves of one turn that may fail before the rest are passed over.
const PATIENCE: usize = 2;

pub(super) struct Mover<'t> {
    task: &'t Task<'t>,
    paths: &'t Paths<'t>,
    tolls: Tolls,
    /// The rows that have been looked at since the tolls were set.
    rows_seen: usize,
    appraisal: Appraisal,
}

impl<'t> Mover<'t> {
    pub(super) fn new(task: &'t Task<'t>, paths: &'t Paths<'t>) -> Self {
        Self {
            task,
            paths,
            tolls: Tolls::new(task.problem),
            rows_seen: usize::MAX,
            appraisal: Appraisal::default(),
        }
    }

    pub(super) fn take_turn(&mut self, content: usize, flows: &mut Flows, space: &mut impl Space) {
        let problem = self.task.problem;
        flows.reroute(content);
        // Setting the tolls takes as long as looking at one row for each router.
        self.rows_seen = self.rows_seen.saturating_add(problem.requests(content).len());
        if self.rows_seen >= problem.routers().len() {
            self.tolls.set(self.paths, &flows.congestion.prices());
            self.rows_seen = 0;
        }
        let held = &flows.holders()[content];
        let write_prices = |prices: &mut [f32]| space.write_prices(content, held, prices);
        let (uncached, true) =
            self.appraisal.load(self.task, &self.tolls, (content, held), write_prices)
        else {
            return;
        };
        self.add_fill_tolls(content);
        let noise = 1e-6 * uncached;
        self.appraisal.list_moves(held, problem.pinned(content), noise as f32);

        let mut patience = PATIENCE + held.len() / 8;
        for &step in &self.appraisal.moves {
            let has_paid = self.try_move(content, step, flows, space, noise);
            if has_paid && step.coming.is_some() && step.leaving.is_some() {
                // A replica that flees its own load would do so for ever, where two could share it.
                self.try_move(content, Move::adding(step.leaving), flows, space, noise);
            }
            patience -= usize::from(!has_paid);
            if patience == 0 {
                break;
            }
        }
    }

    fn add_fill_tolls(&mut self, content: usize) {
        let problem = self.task.problem;
        for (router, price) in problem.routers().ids().zip(&mut self.appraisal.prices) {
            if let Some((source, units)) = problem.fill(content, router) {
                *price += units as f32 * self.tolls.between(router, source);
            }
        }
    }

    /// Says whether the move paid. One that an earlier move has made impossible counts as paid.
    fn try_move(
        &self,
        content: usize,
        step: Move,
        flows: &mut Flows,
        space: &mut impl Space,
        noise: f64,
    ) -> bool {
        let Move { leaving, coming, .. } = step;
        let held = &flows.holders()[content];
        let holds = |router: RouterId| held.binary_search(&router).is_ok();
        if leaving.is_some_and(|it| !holds(it)) || coming.is_some_and(holds) {
            return true;
        }
        let price =
            |router: Option<RouterId>| router.map_or(0.0, |it| space.price(content, held, it));
        let paid = price(coming) - price(leaving);
        if paid == f64::INFINITY
            || coming.is_some_and(|it| !self.task.problem.can_hold(it, content))
        {
            return false;
        }
        let holders = step.applied_to(held);
        let (saved, before) = (flows.save(content), flows.objective);
        flows.set_holders(content, holders);
        if flows.objective - before + paid > -noise {
            // Requests that moved first have not seen the load of those that followed.
            flows.reroute(content);
        }
        let has_paid = flows.objective - before + paid < -noise;
        if has_paid {
            leaving.into_iter().for_each(|router| space.give_back(content, router));
            coming.into_iter().for_each(|router| space.take(content, router));
        } else {
            flows.restore(content, saved);
        }
        has_paid
    }
}
