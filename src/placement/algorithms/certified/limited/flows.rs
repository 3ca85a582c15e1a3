//! Who sends what share to whom, for given holders.
//!
//! Each router moves requests from its dearer servers to its cheapest, until their prices meet. That
//! is gradient projection, as in traffic assignment.

use super::congestion::Congestion;
use super::paths::{Paths, Server};
use crate::model::{Forwarding, Key, RouterId, Share, Shares};
use crate::placement::machinery::{PartialPlacement, Sharing, Task};

/// A smaller share is not worth a message, and goes with the rest.
const NEGLIGIBLE: f64 = 1e-7;

/// The passes at each stiffness while flows settle, the stiffness of the first, and their number.
const PASSES: usize = 12;
const FIRST_STIFFNESS: f64 = 8.0;
const STAGES: i32 = 12;

/// The share of each limit that is left free, so that flows which have nearly settled are within it.
const MARGIN: f64 = 1e-4;

#[derive(Clone, Copy)]
struct Flow {
    /// A row of the problem's demand.
    row: usize,
    server: Server,
    share: f64,
}

/// One content's holders and flows, to go back to.
pub(super) struct Saved(Vec<RouterId>, Vec<Flow>);

#[derive(Clone)]
pub(super) struct Flows<'t> {
    task: &'t Task<'t>,
    paths: &'t Paths<'t>,
    pub(super) congestion: Congestion,
    /// These two are by content. Holders are sorted, and flows are in the order of their rows.
    holders: Vec<Vec<RouterId>>,
    flows: Vec<Vec<Flow>>,
    /// What all requests cost.
    pub(super) cost: f64,
    /// Changes with the cost, and with what is paid for load.
    pub(super) objective: f64,
    /// Scratch space.
    spare: Vec<Flow>,
    leaving: Vec<usize>,
    coming: Vec<usize>,
}

impl<'t> Flows<'t> {
    /// Every request goes where the forwarding alone would send it.
    pub(super) fn new(
        task: &'t Task<'t>,
        paths: &'t Paths<'t>,
        holders: Vec<Vec<RouterId>>,
    ) -> Self {
        let mut flows = Self {
            task,
            paths,
            congestion: Congestion::new(task.problem),
            flows: vec![Vec::new(); holders.len()],
            holders,
            cost: 0.0,
            objective: 0.0,
            spare: Vec::new(),
            leaving: Vec::new(),
            coming: Vec::new(),
        };
        for content in 0..flows.holders.len() {
            let rows = task.problem.contents[content].rows.clone();
            let flow = |row| Flow { row, server: flows.nearest(content, row), share: 1.0 };
            flows.flows[content] = rows.map(flow).collect();
            flows.carry_all(content, 1.0);
        }
        flows
    }

    pub(super) fn holders(&self) -> &[Vec<RouterId>] {
        &self.holders
    }

    /// Makes one percent off the busiest link worth `balance` percent of the cost, as both are now.
    /// Says whether that is worth anything.
    pub(super) fn price_peak(&mut self, balance: f64) -> bool {
        let price = balance * self.cost / self.congestion.busiest_link();
        let is_worth_it = price > 0.0 && price.is_finite();
        if is_worth_it {
            self.congestion.price_peak(price);
        }
        is_worth_it
    }

    fn nearest(&self, content: usize, row: usize) -> Server {
        let (problem, holders) = (self.task.problem, &self.holders[content]);
        let origin = problem.origin_for(content, problem.requesters[row]);
        let (holder, _) =
            problem.routes.server(problem.requesters[row], holders, origin, self.task.forwarding);
        holder.map_or(Server::origin(origin.0), Server::holder)
    }

    fn has_choice(&self, row: usize) -> bool {
        let problem = self.task.problem;
        self.task.forwarding == Forwarding::Nearest
            && !problem.profiles[problem.requesters[row].index()].ignores_shares
    }

    fn distance(&self, content: usize, row: usize, server: Server) -> f64 {
        let (problem, router) = (self.task.problem, self.task.problem.requesters[row]);
        match server.is_holder {
            true => problem.routes.distance(server.router, router),
            false => problem.miss_cost(content, router),
        }
    }

    /// The units of load for each request that a row counts.
    fn units_per_count(&self, content: usize) -> f64 {
        let about = &self.task.problem.contents[content];
        about.answer_size / about.weight
    }

    /// A request's distance, and the prices on its way.
    fn priced(&self, content: usize, row: usize, server: Server) -> f64 {
        let (router, mut toll) = (self.task.problem.requesters[row], 0.0);
        self.paths.visit(router, server, |resource| toll += self.congestion.price(resource, 0.0));
        self.distance(content, row, server) + toll * self.units_per_count(content)
    }

    fn load(&mut self, router: RouterId, server: Server, units: f64) {
        let Self { paths, congestion, objective, .. } = self;
        paths.visit(router, server, |resource| *objective += congestion.add(resource, units));
    }

    /// Adds a share of a row's requests to the cost and the loads. It may be negative.
    fn carry(&mut self, content: usize, row: usize, server: Server, share: f64) {
        let count = share * self.task.problem.counts[row];
        let cost = count * self.distance(content, row, server);
        self.cost += cost;
        self.objective += cost;
        self.load(self.task.problem.requesters[row], server, count * self.units_per_count(content));
    }

    fn carry_fill(&mut self, content: usize, holder: RouterId, sign: f64) {
        if let Some((source, units)) = self.task.problem.fill(content, holder) {
            self.load(holder, Server::origin(source), sign * units);
        }
    }

    fn carry_all(&mut self, content: usize, sign: f64) {
        for at in 0..self.flows[content].len() {
            let Flow { row, server, share } = self.flows[content][at];
            self.carry(content, row, server, sign * share);
        }
        for at in 0..self.holders[content].len() {
            self.carry_fill(content, self.holders[content][at], sign);
        }
    }

    pub(super) fn save(&self, content: usize) -> Saved {
        Saved(self.holders[content].clone(), self.flows[content].clone())
    }

    pub(super) fn restore(&mut self, content: usize, Saved(holders, flows): Saved) {
        self.carry_all(content, -1.0);
        (self.holders[content], self.flows[content]) = (holders, flows);
        self.carry_all(content, 1.0);
    }

    /// Gives a content other holders, which must be sorted, and lets its requests follow.
    pub(super) fn set_holders(&mut self, content: usize, holders: Vec<RouterId>) {
        let old = std::mem::replace(&mut self.holders[content], holders.clone());
        for (these, others, sign) in [(&old, &holders, -1.0), (&holders, &old, 1.0)] {
            for &holder in these.iter().filter(|it| others.binary_search(it).is_err()) {
                self.carry_fill(content, holder, sign);
            }
        }
        for at in 0..self.flows[content].len() {
            let Flow { row, server, share } = self.flows[content][at];
            let is_gone = server.is_holder && holders.binary_search(&server.router).is_err();
            if is_gone || !self.has_choice(row) {
                let nearest = self.nearest(content, row);
                self.carry(content, row, server, -share);
                self.carry(content, row, nearest, share);
                self.flows[content][at].server = nearest;
            }
        }
        self.reroute(content);
    }

    /// Takes over the holders of a placement.
    pub(super) fn follow(&mut self, partial: &PartialPlacement) {
        for content in 0..self.holders.len() {
            if partial.holders(content) != self.holders[content] {
                self.set_holders(content, partial.holders(content).to_vec());
            }
        }
    }

    /// Takes over holders that include its own, and otherwise need no fill. No request moves.
    pub(super) fn add_idle_holders(&mut self, holders: Vec<Vec<RouterId>>) {
        self.holders = holders;
    }

    /// Lets each router that asks for a content move requests to its cheapest server.
    pub(super) fn reroute(&mut self, content: usize) {
        if self.holders[content].is_empty()
            && self.flows[content].len() == self.task.problem.requests(content).len()
        {
            return;
        }
        let mut old = std::mem::take(&mut self.flows[content]);
        let mut new = std::mem::take(&mut self.spare);
        for flows in old.chunk_by(|a, b| a.row == b.row) {
            if self.has_choice(flows[0].row) {
                self.reroute_row(content, flows, &mut new);
            } else {
                new.extend(flows);
            }
        }
        old.clear();
        old.append(&mut new);
        (self.flows[content], self.spare) = (old, new);
    }

    fn reroute_row(&mut self, content: usize, flows: &[Flow], new: &mut Vec<Flow>) {
        let row = flows[0].row;
        let best = self.cheapest(content, row, flows[0].server);
        let mut gathered = 0.0;
        for flow in flows {
            let mut moved = flow.share;
            if flow.server != best {
                moved = self.share_to_move(content, flow, best);
                self.carry(content, row, flow.server, -moved);
                self.carry(content, row, best, moved);
            }
            gathered += moved;
            new.extend((moved < flow.share).then_some(Flow { share: flow.share - moved, ..*flow }));
        }
        new.extend((gathered > 0.0).then_some(Flow { row, server: best, share: gathered }));
    }

    /// Of equally cheap servers, `present` stays.
    fn cheapest(&self, content: usize, row: usize, present: Server) -> Server {
        let (problem, router) = (self.task.problem, self.task.problem.requesters[row]);
        let mut best = (self.priced(content, row, present) * (1.0 - 1e-12), present);
        let mut offer = |server: Server, distance: f64| {
            if distance < best.0 && server != present {
                let cost = self.priced(content, row, server);
                best = if cost < best.0 { (cost, server) } else { best };
            }
        };
        let distances = problem.routes.distances(router);
        for &holder in &self.holders[content] {
            offer(Server::holder(holder), distances.get(holder));
        }
        let (origin, origin_cost) = problem.origin_for(content, router);
        offer(Server::origin(origin), distances.get(origin) + origin_cost);
        best.1
    }

    /// The share of a row that can move from a flow to another server before that is as dear.
    fn share_to_move(&mut self, content: usize, flow: &Flow, to: Server) -> f64 {
        let (problem, row) = (self.task.problem, flow.row);
        let longer = self.distance(content, row, to) - self.distance(content, row, flow.server);
        let per_count = self.units_per_count(content);
        let Self { paths, congestion, leaving, coming, .. } = self;
        leaving.clear();
        coming.clear();
        paths.visit(problem.requesters[row], flow.server, |resource| leaving.push(resource));
        paths.visit(problem.requesters[row], to, |resource| {
            match leaving.iter().position(|&other| other == resource) {
                Some(common) => drop(leaving.swap_remove(common)),
                None => coming.push(resource),
            }
        });
        let dearer_by = |share: f64| {
            let units = share * problem.counts[row] * per_count;
            let toll = |resources: &[usize], extra| {
                resources.iter().map(|&it| congestion.price(it, extra)).sum::<f64>()
            };
            longer + per_count * (toll(coming, units) - toll(leaving, -units))
        };
        let (mut low, mut high) = ((0.0, dearer_by(0.0)), (flow.share, dearer_by(flow.share)));
        if high.1 <= 0.0 {
            return flow.share;
        } else if low.1 >= 0.0 {
            return 0.0;
        }
        // It is linear in pieces, so a chord often finds the root. Halving bounds the steps.
        let chord =
            |low: (f64, f64), high: (f64, f64)| low.0 + (high.0 - low.0) * low.1 / (low.1 - high.1);
        let close = -1e-6 * low.1;
        let mut share = chord(low, high);
        for step in 0..32 {
            let difference = dearer_by(share);
            if difference.abs() <= close {
                break;
            }
            *(if difference < 0.0 { &mut low } else { &mut high }) = (share, difference);
            share = if step % 2 == 0 { 0.5 * (low.0 + high.0) } else { chord(low, high) };
        }
        match share {
            _ if share < NEGLIGIBLE => 0.0,
            _ if flow.share - share < NEGLIGIBLE => flow.share,
            _ => share,
        }
    }

    /// Reroutes until the loads are within their limits, or as near as they get. Prices become
    /// steeper in stages. Without time, it makes one pass at each.
    pub(super) fn settle(&mut self) {
        let held: Vec<_> =
            (0..self.holders.len()).filter(|&c| !self.holders[c].is_empty()).collect();
        let mut last_excess = f64::INFINITY;
        for stage in 0..STAGES {
            // A limit that can only just be met leaves no margin.
            let margin = if stage < STAGES - 2 { MARGIN } else { 0.0 };
            self.congestion.set_slopes(FIRST_STIFFNESS * 2f64.powi(stage), margin);
            for _ in 0..if self.task.should_stop() { 1 } else { PASSES } {
                held.iter().for_each(|&content| self.reroute(content));
                self.congestion.adjust(1.0);
                let is_settled = self.congestion.unsettled() <= 1e-4 * self.cost;
                if is_settled && self.congestion.excess() == 0.0 {
                    return;
                }
            }
            let excess = self.congestion.excess();
            let is_hopeless =
                excess > 0.99 * last_excess && self.congestion.unsettled() <= 1e-3 * self.cost;
            let is_late = excess == 0.0 && (stage >= 3 || self.task.should_stop());
            if is_late
                || self.task.control.is_cancelled()
                || is_hopeless && excess > 0.01 * self.congestion.busiest_link()
            {
                return;
            }
            last_excess = excess;
        }
    }

    /// The shares of the rows that do not all go to the nearest server. A router with more than fit
    /// its message keeps those of the most requested contents, and the rest go back to the nearest.
    pub(super) fn into_sharing(mut self) -> (Vec<Vec<RouterId>>, Sharing) {
        let problem = self.task.problem;
        let mut shares = vec![Vec::new(); problem.routers().len()];
        for content in 0..self.holders.len() {
            let key = Key::of(&problem.contents[content].name);
            for flows in std::mem::take(&mut self.flows[content]).chunk_by(|a, b| a.row == b.row) {
                let (row, own) =
                    (flows[0].row, &mut shares[problem.requesters[flows[0].row].index()]);
                let nearest = self.nearest(content, row);
                if flows.iter().all(|flow| flow.server == nearest) {
                    continue;
                }
                let fits = own.len() + flows.len() <= Shares::MAX;
                for &Flow { server, share, .. } in flows {
                    if fits {
                        let holder = server.is_holder.then_some(server.router);
                        own.push(Share { content: key, holder, share: share as f32 });
                    } else {
                        self.carry(content, row, server, -share);
                        self.carry(content, row, nearest, share);
                    }
                }
            }
        }
        let mean_size = problem.total_units / problem.total_requests;
        let sharing = Sharing {
            shares: shares.into_iter().map(Shares::from_iter).collect(),
            prices: self
                .congestion
                .multipliers()
                .iter()
                .map(|it| (it * mean_size) as f32)
                .collect(),
            excess: self.congestion.excess() / problem.seconds(),
        };
        (self.holders, sharing)
    }
}
