//! What it costs to depart from the previous placement.
//!
//! A new replica pays for its fetch. And since demand is a sample, a replica that is already there
//! is given the benefit of the doubt: its saving counts some standard deviations higher. Without
//! that, busy networks would churn for ever, because noise grows with traffic and a fetch does not.

use rayon::prelude::*;

use super::kernel::lesser;
use super::savings::Savings;
use super::task::Task;
use crate::model::RouterId;

#[derive(Default)]
pub(crate) struct ChangeCost {
    fill_weight: f64,
    /// For each content and each of its previous holders, the bonus for keeping that replica. It is
    /// empty if there is no previous placement.
    benefits: Vec<Vec<f32>>,
}

impl ChangeCost {
    pub(crate) fn of(task: &Task) -> Self {
        let problem = task.problem;
        let options = task.options;
        if problem.previous.is_none() {
            return Self::default();
        }
        let benefits = |savings: &mut Savings, content| {
            let savings = savings.of_holders(task, content, problem.previous_holders(content));
            savings
                .iter()
                .map(|saving| (options.noise_margin * saving.variance.sqrt()) as f32)
                .collect()
        };
        let contents =
            (0..problem.contents.len()).into_par_iter().with_min_len(task.min_contents_per_job());
        Self {
            fill_weight: options.fill_weight * problem.unit_weight(),
            benefits: contents.map_init(Savings::default, benefits).collect(),
        }
    }

    pub(crate) fn is_free(&self) -> bool {
        self.benefits.is_empty()
    }

    /// What holding a content at a router adds to the objective. It is negative where the replica
    /// is already there.
    pub(crate) fn charge(&self, task: &Task, content: usize, router: RouterId) -> f64 {
        if self.is_free() {
            return 0.0;
        }
        match task.problem.previous_holders(content).binary_search(&router) {
            Ok(position) => -f64::from(self.benefits[content][position]),
            Err(_) => self.fill_weight * task.problem.fetch_cost(content, router),
        }
    }

    /// Writes the [`charge`](Self::charge) at every router.
    pub(crate) fn write_charges(&self, task: &Task, content: usize, charges: &mut [f32]) {
        charges.fill(0.0);
        if self.is_free() {
            return;
        }
        let problem = task.problem;
        let about = &task.problem.contents[content];
        if self.fill_weight > 0.0 {
            let per_distance = self.fill_weight * about.size as f64;
            problem.routes.distances(about.origin).update(charges, |charge, distance| {
                *charge = (per_distance * (distance + about.origin_cost)) as f32;
            });
            for &(origin, origin_cost) in about.several_origins.iter().filter(|_| !problem.is_split)
            {
                problem.routes.distances(origin).update(charges, |charge, distance| {
                    *charge = lesser(*charge, (per_distance * (distance + origin_cost)) as f32);
                });
            }
            let sources = problem.previous_holders(content);
            if !sources.is_empty() {
                problem.routes.update_by_nearest(sources, charges, |charge, distance| {
                    *charge = lesser(*charge, (per_distance * distance) as f32);
                });
            }
        }
        for (holder, benefit) in
            problem.previous_holders(content).iter().zip(&self.benefits[content])
        {
            charges[holder.index()] = -benefit;
        }
    }

    /// The sum of the bonuses for keeping a content's replicas: the most that charges can take off
    /// its cost.
    pub(crate) fn benefit(&self, content: usize) -> f64 {
        self.benefits.get(content).into_iter().flatten().map(|&benefit| f64::from(benefit)).sum()
    }
}
