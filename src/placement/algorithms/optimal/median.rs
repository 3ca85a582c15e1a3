//! The k-median problem on a tree in which requests only travel towards the root.
//!
//! A subtree's best saving depends on the rest of the tree only through the nearest holder above
//! it. So each router gets a table with one row for every possible such holder (and one for the
//! origin), and one column for every number of replicas; children are merged as in a knapsack.

use crate::model::RouterId;
use crate::placement::footprint::require_bytes;
use crate::placement::machinery::Task;
use crate::placement::{PlanError, Problem};

/// The routers that are solved between two looks at the clock.
const NODES_PER_LOOK: usize = 32;

/// The solved tables of one content.
pub(super) struct Medians {
    /// The routers that carry requests, each after its parent.
    nodes: Vec<Node>,
}

struct Node {
    router: RouterId,
    children: Vec<usize>,
    /// The number of routers above it.
    level: usize,
    /// What a holder here saves each request that it serves.
    saving: f64,
    requests: f64,
    can_hold: bool,
    /// `merged[i]` covers the first `i + 1` children. It has a row for this router as the holder.
    merged: Vec<Grid>,
    /// The whole subtree. Row 0 has no holder above; row `r` has the ancestor at level `r - 1`.
    best: Grid,
}

/// The best saving with at most `column` replicas, for each row.
#[derive(Clone, Default)]
struct Grid {
    width: usize,
    cells: Vec<f64>,
}

impl Grid {
    fn zeros(rows: usize, width: usize) -> Self {
        Self { width, cells: vec![0.0; rows * width] }
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.cells[row * self.width..][..self.width]
    }

    /// The best way to divide up to `most` replicas between two sets of subtrees.
    fn merge(&self, other: &Self, most: usize) -> Self {
        let (narrow, wide) = if self.width < other.width { (self, other) } else { (other, self) };
        let width = (self.width + other.width - 1).min(most + 1);
        let mut merged = Self::zeros(self.cells.len() / self.width, width);
        for (row, out) in merged.cells.chunks_exact_mut(width).enumerate() {
            for (taken, &saving) in narrow.row(row).iter().enumerate() {
                for (cell, &rest) in out[taken..].iter_mut().zip(wide.row(row)) {
                    // Not `f64::max`, whose care for NaN is slow in vector form.
                    *cell = if saving + rest > *cell { saving + rest } else { *cell };
                }
            }
        }
        merged
    }
}

impl Node {
    /// The best saving among the children, with `row` as their nearest holder.
    fn below(&self, row: usize, replicas: usize) -> f64 {
        self.merged.last().map_or(0.0, |grid| grid.row(row)[replicas.min(grid.width - 1)])
    }

    /// The best saving if this router is a holder, which needs one of the replicas.
    fn holding(&self, replicas: usize) -> f64 {
        match replicas.checked_sub(1).filter(|_| self.can_hold) {
            Some(rest) => self.requests * self.saving + self.below(self.level + 1, rest),
            None => f64::NEG_INFINITY,
        }
    }
}

impl Medians {
    /// Solves for every number of replicas up to `most`, unless the time runs out.
    pub(super) fn solve(
        task: &Task,
        content: usize,
        most: usize,
    ) -> Result<Option<Self>, PlanError> {
        let (mut nodes, parents) = Self::carrying_tree(task.problem, content);
        let most = most.min(nodes.iter().filter(|node| node.can_hold).count());
        // Every thread may be at a content like this one.
        let bytes =
            Self::cells(&nodes, most) * (size_of::<f64>() * rayon::current_num_threads()) as u64;
        require_bytes(&task.problem.routes, bytes)?;
        for at in (0..nodes.len()).rev() {
            if at % NODES_PER_LOOK == 0 && task.should_stop() {
                return Ok(None);
            }
            let mut merged: Vec<Grid> = Vec::with_capacity(nodes[at].children.len());
            for child in nodes[at].children.iter().map(|&child| &nodes[child].best) {
                merged.push(merged.last().map_or_else(|| child.clone(), |m| m.merge(child, most)));
            }
            nodes[at].merged = merged;

            let node = &nodes[at];
            let width =
                node.merged.last().map_or(1, |grid| grid.width) + usize::from(node.can_hold);
            let mut best = Grid::zeros(node.level + 1, width.min(most + 1));
            let mut above = at;
            for (row, cells) in best.cells.chunks_exact_mut(best.width).enumerate().rev() {
                above = parents[above];
                let own = if row == 0 { 0.0 } else { node.requests * nodes[above].saving };
                for (replicas, cell) in cells.iter_mut().enumerate() {
                    *cell = node.holding(replicas).max(own + node.below(row, replicas));
                }
            }
            nodes[at].best = best;
        }
        Ok(Some(Self { nodes }))
    }

    /// The cells of all tables, which grow with the depth of the tree.
    fn cells(nodes: &[Node], most: usize) -> u64 {
        // By node: the routers of its subtree that can hold.
        let mut holders = vec![0; nodes.len()];
        let mut cells = 0;
        for (at, node) in nodes.iter().enumerate().rev() {
            let mut table =
                |holders: usize| cells += ((node.level + 2) * (holders.min(most) + 1)) as u64;
            for &child in &node.children {
                holders[at] += holders[child];
                table(holders[at]);
            }
            holders[at] += usize::from(node.can_hold);
            table(holders[at]);
        }
        cells
    }

    /// The part of the origin's tree that requests cross, and each node's parent. A router that
    /// neither asks nor joins two flows is no candidate, if the one below it can hold.
    fn carrying_tree(problem: &Problem, content: usize) -> (Vec<Node>, Vec<usize>) {
        let origin = problem.contents[content].origin;
        let tree = problem.routes.tree(origin);
        let mut position = foldhash::HashMap::with_capacity_and_hasher(
            2 * problem.requests(content).len(),
            Default::default(),
        );
        let mut nodes = Vec::<Node>::new();
        let mut parents = Vec::new();
        let mut unseen = Vec::new();
        for (requester, count) in problem.requests(content) {
            unseen.extend(tree.path(requester).take_while(|hop| !position.contains_key(hop)));
            while let Some(router) = unseen.pop() {
                let at = nodes.len();
                let parent: Option<usize> = tree.parent(router).map(|above| position[&above]);
                if let Some(parent) = parent {
                    nodes[parent].children.push(at);
                }
                parents.push(parent.unwrap_or(at));
                position.insert(router, at);
                nodes.push(Node {
                    router,
                    children: Vec::new(),
                    level: parent.map_or(0, |parent| nodes[parent].level + 1),
                    saving: problem.miss_cost(content, router),
                    requests: 0.0,
                    can_hold: problem.can_hold(router, content),
                    merged: Vec::new(),
                    best: Grid::default(),
                });
            }
            nodes[position[&requester]].requests = count;
        }
        for at in 0..nodes.len() {
            if let [only] = nodes[at].children[..] {
                let outdone =
                    nodes[at].requests == 0.0 && problem.can_hold(nodes[only].router, content);
                nodes[at].can_hold &= !outdone;
            }
        }
        (nodes, parents)
    }

    /// The best saving with no replica, with one, and so on for as long as it can rise.
    pub(super) fn benefits(&self) -> Vec<f64> {
        let all = self.nodes[0].best.row(0);
        let useful = all.partition_point(|&benefit| benefit < all[all.len() - 1]);
        all[..=useful.min(all.len() - 1)].to_vec()
    }

    /// The best holders for this number of replicas, sorted.
    pub(super) fn holders(&self, replicas: usize) -> Vec<RouterId> {
        let mut holders = Vec::new();
        let mut open = vec![(0, 0, replicas.min(self.nodes[0].best.width - 1))];
        while let Some((at, mut row, mut replicas)) = open.pop() {
            let node = &self.nodes[at];
            if node.holding(replicas) == node.best.row(row)[replicas] {
                holders.push(node.router);
                row = node.level + 1;
                replicas -= 1;
            }
            for (i, &child) in node.children.iter().enumerate().rev() {
                replicas = replicas.min(node.merged[i].width - 1);
                let given = match i.checked_sub(1).map(|before| node.merged[before].row(row)) {
                    None => replicas,
                    Some(rest) => {
                        let own = self.nodes[child].best.row(row);
                        let total = |&given: &usize| own[given] + rest[replicas - given];
                        (replicas.saturating_sub(rest.len() - 1)..=replicas.min(own.len() - 1))
                            .max_by(|a, b| total(a).total_cmp(&total(b)))
                            .unwrap_or(0)
                    }
                };
                open.push((child, row, given));
                replicas -= given;
            }
        }
        holders.sort_unstable();
        holders
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::placement::tests::{Case, with_task};

    fn solved(links: &str, origin: &str, askers: &str) -> (Problem, Medians) {
        let demand: Vec<_> = askers.split(' ').map(|router| (router, "/f", 1.0)).collect();
        let problem = Case::new(links, origin).demand(&demand).problem(|b| b.budget(9));
        let medians = with_task(&problem, |task| Medians::solve(task, 0, 9)).unwrap().unwrap();
        (problem, medians)
    }

    #[test]
    fn table_1_of_the_paper() {
        let (problem, medians) = solved("e-d d-a a-b a-c", "e", "a b c d");
        assert_eq!(medians.benefits(), [0.0, 6.0, 7.0, 8.0, 9.0]);
        let names =
            |k| medians.holders(k).iter().map(|&r| &*problem.routers()[r]).collect::<String>();
        assert_eq!([names(1), names(4)], ["a", "abcd"]);
    }

    #[test]
    fn the_benefit_need_not_be_concave() {
        let (_, medians) = solved("o-a a-b b-c a-d d-e a-f f-g", "o", "a b c d e f g");
        assert_eq!(medians.benefits()[..4], [0.0, 7.0, 9.0, 12.0]);
    }
}
