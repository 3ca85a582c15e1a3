//! The lower bound. At any prices, add up the least that each content must pay, and subtract the
//! value of all the limits. No placement within the limits has a lower objective.

use std::ops::Range;

use rayon::prelude::*;

use super::dual::{Proof, Prover, RefineLimits};
use super::prices::Prices;
use super::tree::TreeSolver;
use crate::model::{Forwarding, RouterId};
use crate::placement::machinery::{ChangeCost, Task};

/// The demand rows in one parallel job.
const JOB_ROWS: usize = 2048;

/// Covers distances, counts and prices having been rounded to single precision.
const ROUNDING: f64 = 1e-6;

pub(super) struct Bound {
    /// By content.
    proofs: Vec<Proof>,
    /// By demand row. They carry over from one set of prices to the next.
    bids: Vec<f32>,
    jobs: Vec<Range<usize>>,
}

impl Bound {
    pub(super) fn new(task: &Task) -> Self {
        let contents = &task.problem.contents;
        let rows = contents.last().map_or(0, |last| last.rows.end);
        let mut jobs: Vec<Range<usize>> = Vec::new();
        for (content, about) in contents.iter().enumerate() {
            match jobs
                .last_mut()
                .filter(|job| about.rows.end - contents[job.start].rows.start <= JOB_ROWS)
            {
                Some(job) => job.end = content + 1,
                None => jobs.push(content..content + 1),
            }
        }
        Self { proofs: vec![Proof::default(); contents.len()], bids: vec![0.0; rows], jobs }
    }

    /// Prepares for new prices. Each content gets a trivial bound, which stands if the time runs
    /// out before its turn.
    pub(super) fn restart(&mut self, change_cost: &ChangeCost) {
        for (content, proof) in self.proofs.iter_mut().enumerate() {
            proof.bound = -change_cost.benefit(content);
            proof.value = None;
        }
    }

    /// Works on every proof that has room to improve. The prices must have no slope, and must have
    /// stayed the same since the last [`restart`](Self::restart).
    pub(super) fn sweep(
        &mut self,
        task: &Task,
        prices: &Prices,
        holders: &[Vec<RouterId>],
        limits: RefineLimits,
        stop: &(dyn Fn() -> bool + Sync),
    ) {
        let contents = &task.problem.contents;
        let mut proofs = &mut self.proofs[..];
        let mut bids = &mut self.bids[..];
        let mut jobs = Vec::new();
        for job in &self.jobs {
            let rows = contents[job.end - 1].rows.end - contents[job.start].rows.start;
            if let Some(own) = proofs.split_off_mut(..job.len()).zip(bids.split_off_mut(..rows)) {
                jobs.push((job.clone(), own));
            }
        }
        // In order, so that a sweep that is cut short has seen the most requested contents.
        jobs.into_iter().par_bridge().for_each_init(
            || (Prover::default(), TreeSolver::default()),
            |(prover, tree), (job, (proofs, bids))| {
                let first_row = contents[job.start].rows.start;
                if stop() {
                    return;
                }
                for (content, proof) in job.zip(proofs) {
                    let Range { start, end } = contents[content].rows;
                    match task.forwarding {
                        _ if start == end || proof.is_within(limits.tolerance) => {}
                        Forwarding::Nearest => {
                            prover.load(task, prices, content, &holders[content]);
                            prover.refine(
                                task,
                                proof,
                                &mut bids[start - first_row..end - first_row],
                                limits,
                            );
                        }
                        Forwarding::OnPath if stop() => return,
                        Forwarding::OnPath => {
                            proof.bound = tree.solve(task, prices, content, &[]).0;
                            proof.value = Some(proof.bound);
                        }
                    }
                }
            },
        );
    }

    /// The bound on the objective.
    pub(super) fn value(&self, prices: &Prices) -> f64 {
        let sum: f64 =
            self.proofs.iter().map(|proof| proof.bound - ROUNDING * proof.bound.abs()).sum();
        sum - (1.0 + ROUNDING) * prices.value_of_limits()
    }

    /// The most that refining could still add.
    pub(super) fn headroom(&self) -> f64 {
        self.proofs.iter().filter_map(|proof| Some((proof.value? - proof.bound).max(0.0))).sum()
    }
}
