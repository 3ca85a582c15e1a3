//! Computes how much request cost the replicas of one content save, under either forwarding.

use super::distances::{RunningGains, Service};
use super::task::Task;
use crate::model::{Forwarding, RouterId, SMALL_NETWORK};

/// In a large network, the gains of this many of the most requested contents are kept up to date,
/// if they have at least this many requesters.
const MAX_RUNNING: usize = 512;
const MIN_RUNNING_ROWS: usize = 128;

/// The cost that a replica saves, compared with sending its requests to the next best server.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Saving {
    pub(crate) total: f64,
    /// The variance of the total, if requests arrive at random with their counts as the mean.
    pub(super) variance: f64,
}

/// Computes savings and costs. It keeps its buffers between calls, so each thread needs its own.
#[derive(Default)]
pub(crate) struct Savings {
    service: Service,
    gains: Vec<f32>,
    /// By router: whether it holds the content at hand.
    holds: Vec<bool>,
    /// By content. It is empty unless holders only grow.
    running: Vec<RunningGains>,
}

impl Savings {
    /// For a caller of [`gains`](Self::gains) that never takes a replica away, and so can be
    /// answered from the last answer.
    pub(crate) fn for_growing_holders(task: &Task) -> Self {
        let problem = task.problem;
        let is_large = problem.routers().len() > SMALL_NETWORK;
        let contents = problem.contents.iter().take(if is_large { MAX_RUNNING } else { 0 });
        Self { running: contents.map(|_| RunningGains::default()).collect(), ..Self::default() }
    }

    /// For each router, what one more replica there would save. Holders must be sorted.
    pub(crate) fn gains(
        &mut self,
        task: &Task,
        content: usize,
        holders: &[RouterId],
    ) -> &mut [f32] {
        let problem = task.problem;
        self.gains.resize(task.width(), 0.0);
        let is_running =
            content < self.running.len() && problem.requests(content).len() >= MIN_RUNNING_ROWS;
        match task.forwarding {
            Forwarding::Nearest if is_running => {
                let Self { service, gains, running, .. } = self;
                running[content].write(
                    problem,
                    task.distances(),
                    (content, holders),
                    service,
                    gains,
                );
            }
            Forwarding::Nearest => {
                self.service.load(problem, task.distances(), content, holders);
                self.service.gains(task.distances(), &mut self.gains);
            }
            Forwarding::OnPath => {
                self.gains.fill(0.0);
                let about = &problem.contents[content];
                let tree = problem.routes.tree(about.origin);
                let depth = problem.routes.distances(about.origin);
                self.holds.clear();
                self.holds.resize(self.gains.len(), false);
                holders.iter().for_each(|holder| self.holds[holder.index()] = true);
                for (router, count) in problem.requests(content) {
                    let server = tree.path(router).find(|hop| self.holds[hop.index()]);
                    let server_depth =
                        server.map_or(-about.origin_cost, |holder| depth.get(holder));
                    for hop in tree.path(router).take_while(|&hop| Some(hop) != server) {
                        self.gains[hop.index()] += (count * (depth.get(hop) - server_depth)) as f32;
                    }
                }
            }
        }
        &mut self.gains
    }

    /// What each of a content's holders saves. They must be sorted.
    pub(crate) fn of_holders(
        &mut self,
        task: &Task,
        content: usize,
        holders: &[RouterId],
    ) -> Vec<Saving> {
        let problem = task.problem;
        let mut savings = vec![Saving::default(); holders.len()];
        // A weighted count is `weight` times a real one, whose variance equals its mean.
        let weight = problem.contents[content].weight;
        let mut credit = |holder: RouterId, count: f64, each: f64| {
            if let Ok(position) = holders.binary_search(&holder) {
                savings[position].total += count * each;
                savings[position].variance += count * each * each * weight;
            }
        };
        match task.forwarding {
            _ if holders.is_empty() => {}
            Forwarding::Nearest => {
                self.service.load(problem, task.distances(), content, holders);
                for (servers, &count) in self.service.servers.iter().zip(&self.service.counts) {
                    if let Some(holder) = servers.holder() {
                        credit(holder, count.into(), (servers.second() - servers.first()).into());
                    }
                }
            }
            Forwarding::OnPath => {
                let about = &problem.contents[content];
                let tree = problem.routes.tree(about.origin);
                let depth = problem.routes.distances(about.origin);
                // By holder: how much farther its requests would go without it.
                let farther = |&holder: &RouterId| {
                    let mut above = tree.path(holder).skip(1);
                    let next = above.find(|hop| holders.binary_search(hop).is_ok());
                    depth.get(holder) - next.map_or(-about.origin_cost, |next| depth.get(next))
                };
                let farther: Vec<_> = holders.iter().map(farther).collect();
                problem.visit_servers(content, holders, task.forwarding, |_, count, server, _| {
                    if let Some(position) = server.and_then(|id| holders.binary_search(&id).ok()) {
                        credit(holders[position], count, farther[position]);
                    }
                });
            }
        }
        savings
    }

    /// What all of a content's requests cost, to single precision.
    pub(crate) fn cost(&mut self, task: &Task, content: usize, holders: &[RouterId]) -> f64 {
        match task.forwarding {
            _ if holders.is_empty() => task.problem.contents[content].uncached_cost,
            Forwarding::Nearest => {
                self.service.load(task.problem, task.distances(), content, holders);
                self.service.cost()
            }
            Forwarding::OnPath => task.problem.serve(content, holders, task.forwarding, |_, _| ()),
        }
    }
}
