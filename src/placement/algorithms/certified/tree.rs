//! One content's best holders at given prices, under on-path forwarding. On a tree that is solved
//! exactly, so its value serves for the lower bound as well.

use super::prices::Prices;
use crate::model::RouterId;
use crate::placement::machinery::Task;

struct Node {
    router: RouterId,
    parent: Option<usize>,
    /// The number of routers above it.
    level: usize,
    requests: f64,
    /// What a holder here saves each request that it serves.
    saving: f64,
    /// Where its values start in `profits`. There is one for each possible nearest holder: none,
    /// each ancestor from the root down, and itself.
    start: usize,
}

/// Scratch space for one thread.
#[derive(Default)]
pub(super) struct TreeSolver {
    /// The routers that requests cross, each after its parent.
    nodes: Vec<Node>,
    /// By router.
    positions: Vec<Option<u32>>,
    profits: Vec<f64>,
    pending: Vec<RouterId>,
    /// By node: the position of its nearest holder among its values.
    choices: Vec<usize>,
}

impl TreeSolver {
    /// The least sum of request costs and prices, and sorted holders that have it.
    pub(super) fn solve(
        &mut self,
        task: &Task,
        prices: &Prices,
        content: usize,
        held: &[RouterId],
    ) -> (f64, Vec<RouterId>) {
        self.build_tree(task, content);
        let Self { nodes, profits, choices, .. } = self;
        // Each node's values hold the sum over its children until its own turn comes.
        for node in nodes.iter().rev() {
            let own = node.start + node.level + 1;
            profits[own] += node.requests * node.saving - prices.price(content, held, node.router);
            let holding = profits[own];
            let mut above = node.parent;
            for choice in (0..=node.level).rev() {
                profits[node.start + choice] +=
                    above.map_or(0.0, |above| node.requests * nodes[above].saving);
                above = above.and_then(|above| nodes[above].parent);
                if let Some(parent) = node.parent {
                    profits[nodes[parent].start + choice] +=
                        profits[node.start + choice].max(holding);
                }
            }
        }

        let mut holders = Vec::new();
        choices.clear();
        for node in nodes.iter() {
            let own = node.level + 1;
            let inherited = node.parent.map_or(0, |parent| choices[parent]);
            let holds = profits[node.start + own] > profits[node.start + inherited];
            if holds {
                holders.push(node.router);
            }
            choices.push(if holds { own } else { inherited });
        }
        holders.sort_unstable();
        let profit = choices.first().map_or(0.0, |&choice| profits[choice]);
        (task.problem.contents[content].uncached_cost - profit, holders)
    }

    fn build_tree(&mut self, task: &Task, content: usize) {
        let problem = task.problem;
        let about = &task.problem.contents[content];
        let tree = problem.routes.tree(about.origin);
        let depth = problem.routes.distances(about.origin);
        let Self { nodes, positions, profits, pending, .. } = self;
        positions.resize(problem.routers().len(), None);
        for node in nodes.drain(..) {
            positions[node.router.index()] = None;
        }
        let mut values = 0;
        for (requester, count) in problem.requests(content) {
            pending.extend(tree.path(requester).take_while(|hop| positions[hop.index()].is_none()));
            while let Some(router) = pending.pop() {
                let parent = tree
                    .parent(router)
                    .and_then(|above| positions[above.index()])
                    .map(|at| at as usize);
                let level = parent.map_or(0, |parent| nodes[parent].level + 1);
                positions[router.index()] = Some(nodes.len() as u32);
                let saving = depth.get(router) + about.origin_cost;
                nodes.push(Node { router, parent, level, requests: 0.0, saving, start: values });
                values += level + 2;
            }
            if let Some(at) = positions[requester.index()] {
                nodes[at as usize].requests = count;
            }
        }
        profits.clear();
        profits.resize(values, 0.0);
    }
}
