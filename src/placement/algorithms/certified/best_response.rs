//! Finds a placement by best responses. Contents take turns to choose their cheapest holders at the
//! current [`Prices`], and the prices are adjusted to the load that results.

use std::ops::Range;

use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use super::local_search::LocalSearch;
use super::prices::Prices;
use super::tree::TreeSolver;
use crate::model::{Forwarding, RouterId};
use crate::placement::machinery::Task;

/// Multipliers are adjusted this many times in a pass.
const PARTS: usize = 16;

/// A smaller batch is not worth handing to other threads.
const MIN_PARALLEL: usize = 16;

pub(super) struct BestResponse<'t> {
    task: &'t Task<'t>,
    prices: Prices<'t>,
    /// The holders that each content has chosen, sorted. Together they may break the limits.
    holders: Vec<Vec<RouterId>>,
    order: Vec<u32>,
    /// Contents that have not had their first turn.
    unvisited: usize,
    has_begun: bool,
    rng: ChaCha8Rng,
    solver: Solver,
}

/// One content's turn.
struct Turn {
    content: usize,
    /// The holder to give up before searching.
    dropped: Option<RouterId>,
    /// The new holders, if it found better ones.
    response: Option<Vec<RouterId>>,
}

/// Scratch space for one thread.
#[derive(Default)]
struct Solver {
    nearest: LocalSearch,
    on_path: TreeSolver,
}

impl Solver {
    fn respond(&mut self, task: &Task, prices: &Prices, held: &[RouterId], turn: &mut Turn) {
        turn.response = match task.forwarding {
            _ if task.should_stop() => None,
            Forwarding::Nearest => {
                self.nearest.improve(task, prices, turn.content, held, turn.dropped)
            }
            Forwarding::OnPath => Some(self.on_path.solve(task, prices, turn.content, held).1)
                .filter(|new| new != held),
        };
    }
}

impl<'t> BestResponse<'t> {
    pub(super) fn new(
        task: &'t Task<'t>,
        mut prices: Prices<'t>,
        mut holders: Vec<Vec<RouterId>>,
    ) -> Self {
        for (content, held) in holders.iter_mut().enumerate() {
            held.retain(|&holder| {
                task.problem.can_hold(holder, content)
                    && prices.price(content, &[], holder).is_finite()
            });
            for &holder in held.iter() {
                prices.shift(content, holder, 1.0);
            }
        }
        prices.reserve();
        let mut rng = task.rng();
        let mut order: Vec<_> = (0..holders.len() as u32).collect();
        order.shuffle(&mut rng);
        Self {
            task,
            prices,
            holders,
            unvisited: order.len(),
            has_begun: false,
            order,
            rng,
            solver: Solver::default(),
        }
    }

    pub(super) fn holders(&self) -> &[Vec<RouterId>] {
        &self.holders
    }

    pub(super) fn prices(&self) -> &Prices<'t> {
        &self.prices
    }

    /// Whether the first pass began and was cut short.
    pub(super) fn is_unfinished(&self) -> bool {
        self.has_begun && self.unvisited > 0
    }

    /// Gives every content a turn. With probability `drop_chance`, a content first gives up a
    /// random replica, to escape a local optimum. `stiffness` says how fast prices rise with
    /// overload.
    pub(super) fn pass(&mut self, stiffness: f64, drop_chance: f64, stop: &dyn Fn() -> bool) {
        // The size depends on the problem alone, so the result does not depend on the threads.
        let batch = (self.order.len() / 512).clamp(1, 1024);
        let batch = if batch < MIN_PARALLEL { 1 } else { batch };
        let mut turns = Vec::new();
        self.has_begun = true;
        for part in 0..PARTS {
            self.prices.set_slopes(stiffness);
            let start = self.order.len() * part / PARTS;
            let end = self.order.len() * (part + 1) / PARTS;
            for first in (start..end).step_by(batch) {
                if (batch > 1 || (first - start).is_multiple_of(32)) && stop() {
                    return;
                }
                self.take_turns(first..end.min(first + batch), drop_chance, &mut turns);
            }
            self.prices.adjust(1.0 / PARTS as f64);
        }
    }

    /// The contents of a batch see the same prices, and choose in parallel.
    fn take_turns(&mut self, batch: Range<usize>, drop_chance: f64, turns: &mut Vec<Turn>) {
        let Self { task, prices, holders, rng, .. } = self;
        if self.unvisited > 0 {
            prices.release((batch.len() as f64 / self.unvisited as f64).min(1.0));
            self.unvisited = self.unvisited.saturating_sub(batch.len());
        }
        turns.extend(self.order[batch].iter().map(|&content| {
            let held = &holders[content as usize];
            let drops_one = !held.is_empty() && drop_chance > 0.0 && rng.random_bool(drop_chance);
            let dropped = drops_one.then(|| held[rng.random_range(0..held.len() as u32) as usize]);
            Turn { content: content as usize, dropped, response: None }
        }));
        let mut prices_before = None;
        if turns.len() > 1 {
            let respond = |solver: &mut Solver, turn: &mut Turn| {
                solver.respond(task, prices, &holders[turn.content], turn)
            };
            let turns_per_job = turns.len().div_ceil(8);
            turns
                .par_iter_mut()
                .with_min_len(turns_per_job)
                .for_each_init(Solver::default, respond);
            prices_before = Some(prices.router_prices());
        }

        for mut turn in turns.drain(..) {
            let held = &mut holders[turn.content];
            // A content chooses now if it is alone in its batch. It chooses again if those before
            // it in the batch have raised the price of a router that it wants to add.
            let mut added =
                turn.response.iter().flatten().filter(|router| held.binary_search(router).is_err());
            if prices_before.as_ref().is_none_or(|prices_before| {
                added.any(|&router| prices.has_risen(router, prices_before))
            }) {
                self.solver.respond(task, prices, held, &mut turn);
            }
            if let Some(response) = turn.response {
                for &holder in &response {
                    prices.shift(turn.content, holder, 1.0);
                }
                for &holder in held.iter() {
                    prices.shift(turn.content, holder, -1.0);
                }
                *held = response;
            }
        }
    }
}
