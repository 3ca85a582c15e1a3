//! `min_replicas`: chooses replicas in different zones. Every algorithm then takes them as pins.

use std::collections::BTreeMap;

use super::Problem;
use super::machinery::{ChangeCost, PartialPlacement, Ranked, Savings, Task};
use crate::model::{Placement, RouterId};

pub(super) struct Protection {
    /// By content: the pins, and the replicas that make up its zones.
    pub(super) holders: Vec<Vec<RouterId>>,
    /// The contents for which there are too few zones, or too little room.
    pub(super) lacking: u64,
}

/// What decides between two zones.
#[derive(Clone, Copy, PartialEq)]
enum Preference {
    Saving,
    /// Where room is short, the roomiest zones first leave the most choice for later contents.
    Room,
}

impl Protection {
    /// Chooses for the most requested contents first, and among the `planned` holders if it can.
    pub(super) fn of(task: &Task, planned: &[Vec<RouterId>]) -> Self {
        let cheapest = Chooser::new(task, planned).choose(Preference::Saving);
        if cheapest.lacking == 0 {
            return cheapest;
        }
        let tightest = Chooser::new(task, planned).choose(Preference::Room);
        if tightest.lacking < cheapest.lacking { tightest } else { cheapest }
    }

    pub(super) fn is_part_of(&self, planned: &[Vec<RouterId>]) -> bool {
        let mut pairs = self.holders.iter().zip(planned);
        pairs.all(|(needed, held)| needed.iter().all(|it| held.binary_search(it).is_ok()))
    }

    pub(super) fn pinned_in(&self, problem: &Problem) -> Problem {
        Problem { pins: self.placement(problem), pinned: self.holders.clone(), ..problem.clone() }
    }

    pub(super) fn placement(&self, problem: &Problem) -> Placement {
        problem.placement_of(self.holders.clone())
    }
}

struct Chooser<'t> {
    task: &'t Task<'t>,
    planned: &'t [Vec<RouterId>],
    change_cost: ChangeCost,
    savings: Savings,
    chosen: PartialPlacement<'t>,
    /// By router: the number of its zone.
    zones: Vec<usize>,
    /// By zone: the units that are not yet taken.
    room: Vec<f64>,
    /// By router: what each unit of its planned replicas and of its free space saves, with the units
    /// that are left of it. The least comes last, and is the next to make way.
    displaceable: Vec<Vec<(f64, u64)>>,
}

impl<'t> Chooser<'t> {
    fn new(task: &'t Task<'t>, planned: &'t [Vec<RouterId>]) -> Self {
        let problem = task.problem;
        let mut savings = Savings::default();
        let mut displaceable = vec![Vec::new(); problem.routers().len()];
        for (content, holders) in planned.iter().enumerate() {
            let size = problem.contents[content].size;
            for (holder, saving) in holders.iter().zip(savings.of_holders(task, content, holders)) {
                displaceable[holder.index()].push((saving.total / size as f64, size));
            }
        }
        for (units, capacity) in displaceable.iter_mut().zip(&problem.capacities) {
            units.sort_by(|a, b| b.0.total_cmp(&a.0));
            units.push((0.0, capacity.saturating_sub(units.iter().map(|unit| unit.1).sum())));
        }

        let chosen = PartialPlacement::within(problem, problem.capacities.clone());
        let (mut first_in, mut room) = (BTreeMap::new(), vec![0.0; problem.routers().len()]);
        let zone = |router: RouterId| {
            let name = problem.profiles[router.index()].zone.as_ref();
            let zone = name.map_or(router, |name| *first_in.entry(name).or_insert(router)).index();
            room[zone] += chosen.free(router) as f64;
            zone
        };
        let zones = problem.routers().ids().map(zone).collect();
        let change_cost = ChangeCost::of(task);
        Self { task, planned, change_cost, savings, chosen, zones, room, displaceable }
    }

    fn choose(mut self, preference: Preference) -> Protection {
        let problem = self.task.problem;
        let mut lacking = 0;
        for (content, about) in problem.contents[..problem.requested()].iter().enumerate() {
            let needed = problem.catalog.lookup(&about.name).map_or(0, |it| it.min_replicas);
            let mut zones: Vec<_> =
                problem.pinned(content).iter().map(|pin| self.zones[pin.index()]).collect();
            zones.sort_unstable();
            zones.dedup();
            while zones.len() < needed as usize {
                let Some(router) = self.best_router(content, &zones, preference) else {
                    lacking += 1;
                    break;
                };
                self.take(content, router);
                zones.push(self.zones[router.index()]);
            }
        }
        Protection { holders: self.chosen.into_holders(), lacking }
    }

    /// A replica that is planned or held already comes first. So protection moves nothing in vain.
    fn best_router(
        &mut self,
        content: usize,
        taken: &[usize],
        preference: Preference,
    ) -> Option<RouterId> {
        let Self { task, planned, change_cost, chosen, zones, room, displaceable, .. } = self;
        if chosen.is_full() {
            return None;
        }
        let size = task.problem.contents[content].size as f64;
        let gains = self.savings.gains(task, content, chosen.holders(content));
        let rank = |router: RouterId| {
            let is_planned = planned[content].binary_search(&router).is_ok();
            let is_held = !task.problem.is_fill(content, router);
            let units = displaceable[router.index()].iter().rfind(|unit| unit.1 > 0);
            let displaced = units.filter(|_| !is_planned).map_or(0.0, |unit| unit.0 * size);
            let gain = f64::from(gains[router.index()]) - change_cost.charge(task, content, router);
            let room =
                if preference == Preference::Room { room[zones[router.index()]] } else { 0.0 };
            (Ranked(room, ()), is_held, is_planned, Ranked(gain - displaced, router))
        };
        let is_open = |router: &RouterId| {
            !taken.contains(&zones[router.index()]) && chosen.fits(*router, content)
        };
        task.problem.routers().ids().filter(is_open).max_by_key(|&router| rank(router))
    }

    fn take(&mut self, content: usize, router: RouterId) {
        let mut size = self.task.problem.contents[content].size;
        self.chosen.try_add(router, content);
        self.room[self.zones[router.index()]] -= size as f64;
        if self.planned[content].binary_search(&router).is_err() {
            let units = &mut self.displaceable[router.index()];
            while let Some((_, left)) = units.last_mut() {
                if *left > size {
                    *left -= size;
                    break;
                }
                size -= *left;
                units.pop();
            }
        }
    }
}
