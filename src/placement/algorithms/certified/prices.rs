//! The prices of everything that is scarce: each router's space, the budget, and the caps on fills.
//! This file keeps the prices and loads; `best_response` chooses the holders that make the loads.
//!
//! A resource has a Lagrange multiplier, and a slope at which its price rises with overload.
//! Contents that each choose their cheapest holders at these prices descend the augmented
//! Lagrangian. The slope keeps them from all choosing the same cheap router. With no slope, the
//! prices give a lower bound.

use crate::model::RouterId;
use crate::placement::machinery::{Allowance, ChangeCost, PartialPlacement, Task, kernel};

/// One kind of resource: a limit for each router, and then one for all of them together.
#[derive(Clone)]
struct Resource {
    /// Infinite where there is no limit that could bind.
    limits: Vec<f64>,
    loads: Vec<f64>,
    /// The part of each load that stands in for contents that have not had their first turn.
    reserved: Vec<f64>,
    multipliers: Vec<f64>,
    slopes: Vec<f64>,
    /// For the vector code: each router's unit price at its present load, its slope, and the
    /// largest content that it could take.
    levels: Vec<f32>,
    router_slopes: Vec<f32>,
    max_sizes: Vec<f32>,
}

impl Resource {
    /// Every size is a multiple of `unit`, so what is beyond the last multiple cannot be used.
    fn new(allowance: &Allowance, unit: u64, width: usize) -> Self {
        let usable = |units: u64| units - units % unit;
        let sum =
            allowance.each.iter().fold(0, |sum: u64, &units| sum.saturating_add(usable(units)));
        let total = (usable(allowance.total) < sum).then(|| usable(allowance.total));
        let each = allowance
            .each
            .iter()
            .map(|&units| Some(usable(units)).filter(|&own| total.is_none_or(|all| own < all)));
        let limits: Vec<_> =
            each.chain([total]).map(|limit| limit.map_or(f64::INFINITY, |l| l as f64)).collect();
        let mut max_sizes: Vec<_> =
            allowance.each.iter().map(|&units| units.min(allowance.total) as f32).collect();
        max_sizes.resize(width, 0.0);
        let zeros = vec![0.0; limits.len()];
        let lanes = vec![0.0; width];
        Self {
            limits,
            loads: zeros.clone(),
            reserved: zeros.clone(),
            multipliers: zeros.clone(),
            slopes: zeros,
            levels: lanes.clone(),
            router_slopes: lanes,
            max_sizes,
        }
    }

    fn total(&self) -> usize {
        self.limits.len() - 1
    }

    /// The entries whose limit calls for a price.
    fn scarce(&self) -> impl Iterator<Item = usize> + use<'_> {
        (0..self.limits.len()).filter(|&i| self.limits[i].is_finite() && self.limits[i] > 0.0)
    }

    /// The price of one more unit when the load is `extra` above the present one. It can be
    /// negative; callers raise it to zero.
    fn level(&self, i: usize, extra: f64) -> f64 {
        if self.slopes[i] == 0.0 {
            return self.multipliers[i];
        }
        self.multipliers[i] + self.slopes[i] * (self.loads[i] + extra - self.limits[i])
    }

    fn refresh(&mut self, router: usize) {
        self.levels[router] = self.level(router, 0.0) as f32;
        self.router_slopes[router] = self.slopes[router] as f32;
    }

    fn shift(&mut self, router: RouterId, units: f64) {
        let total = self.total();
        self.loads[total] += units;
        self.loads[router.index()] += units;
        self.refresh(router.index());
    }

    /// The mean unit price of a replica that would be added, or of one that is already counted.
    fn unit_price(&self, i: usize, size: f64, counted: bool) -> f64 {
        self.level(i, if counted { -0.5 * size } else { 0.5 * size }).max(0.0)
    }

    fn price(&self, router: RouterId, size: f64, counted: bool) -> f64 {
        if size as f32 > self.max_sizes[router.index()] {
            return f64::INFINITY;
        }
        // A replica that moves leaves the total as it was, so that price must not depend on where.
        size * (self.unit_price(router.index(), size, counted)
            + self.level(self.total(), 0.0).max(0.0))
    }

    fn add_prices(&self, size: f64, prices: &mut [f32]) {
        let base = self.level(self.total(), 0.0).max(0.0) as f32;
        kernel::add_space_prices(
            prices,
            size as f32,
            base,
            &self.levels,
            &self.router_slopes,
            &self.max_sizes,
        );
    }
}

/// The multipliers alone, to start another search from: those of space, and then any of fills.
pub(super) struct Multipliers(pub(super) Vec<Vec<f64>>);

#[derive(Clone)]
pub(super) struct Prices<'t> {
    task: &'t Task<'t>,
    change_cost: &'t ChangeCost,
    space: Resource,
    fills: Option<Resource>,
    /// A typical unit price. Slopes are in proportion to it.
    scale: f64,
    typical_size: f64,
}

impl<'t> Prices<'t> {
    /// Starts with no load. Pins have no price, because they have already been taken off each limit
    /// in `pins`.
    pub(super) fn new(
        task: &'t Task<'t>,
        change_cost: &'t ChangeCost,
        pins: &PartialPlacement,
    ) -> Self {
        let problem = task.problem;
        let unit = problem.size_unit();
        let mut space = Resource::new(pins.space(), unit, task.width());
        let fills = pins.fills().map(|fills| Resource::new(fills, unit, task.width()));

        let (scale, typical_size) = first_guess(task, pins.space().total);
        let total = space.total();
        let priced: Vec<_> =
            if space.limits[total].is_finite() { vec![total] } else { space.scarce().collect() };
        for i in priced {
            space.multipliers[i] = scale;
        }
        let mut prices = Self { task, change_cost, space, fills, scale, typical_size };
        prices.set_slopes(0.0);
        prices
    }

    pub(super) fn multipliers(&self) -> Multipliers {
        Multipliers(self.resources().map(|resource| resource.multipliers.clone()).collect())
    }

    /// For each router and then for all together. It is infinite where there is none that could bind.
    pub(super) fn space_limits(&self) -> &[f64] {
        &self.space.limits
    }

    /// Takes the multipliers of the resources that it has. The loads stay as they are.
    pub(super) fn with_multipliers(mut self, multipliers: &Multipliers) -> Self {
        for (resource, theirs) in self.resources_mut().zip(&multipliers.0) {
            for i in resource.scarce().collect::<Vec<_>>() {
                resource.multipliers[i] = theirs[i];
            }
        }
        self.adjust(0.0);
        self
    }

    fn resources(&self) -> impl Iterator<Item = &Resource> {
        std::iter::once(&self.space).chain(&self.fills)
    }

    fn resources_mut(&mut self) -> impl Iterator<Item = &mut Resource> {
        std::iter::once(&mut self.space).chain(&mut self.fills)
    }

    /// Adds a replica to the loads, or with a `sign` of minus one takes it out.
    pub(super) fn shift(&mut self, content: usize, router: RouterId, sign: f64) {
        let problem = self.task.problem;
        if !problem.pinned(content).contains(&router) {
            let units = sign * problem.contents[content].size as f64;
            self.space.shift(router, units);
            if let Some(fills) = self.fills.as_mut().filter(|_| problem.is_fill(content, router)) {
                fills.shift(router, units);
            }
        }
    }

    /// Fills all free space with a stand-in load, so that the first contents to choose do not find
    /// everything empty and free. [`release`](Self::release) takes it out as the others arrive.
    pub(super) fn reserve(&mut self) {
        let space = &mut self.space;
        for i in space.scarce().collect::<Vec<_>>() {
            space.reserved[i] = (space.limits[i] - space.loads[i]).max(0.0);
            space.loads[i] += space.reserved[i];
        }
    }

    /// Takes this share of the remaining stand-in load out again.
    pub(super) fn release(&mut self, share: f64) {
        for (load, reserved) in self.space.loads.iter_mut().zip(&mut self.space.reserved) {
            *load -= share * *reserved;
            *reserved -= share * *reserved;
        }
        for router in 0..self.space.total() {
            self.space.refresh(router);
        }
    }

    /// Sets how fast each price rises with overload. A resource with room for 20 replicas gets
    /// dearer by `stiffness` times the typical price when it is overloaded by its whole limit. One
    /// replica matters less to a larger resource, which can therefore be stiffer and settle sooner.
    pub(super) fn set_slopes(&mut self, stiffness: f64) {
        let scale = self.scale;
        let typical_size = self.typical_size;
        for resource in self.resources_mut() {
            for i in resource.scarce().collect::<Vec<_>>() {
                let slots = (resource.limits[i] / typical_size).max(10.0);
                let rise = stiffness
                    * (slots / 20.0).sqrt().min(8.0)
                    * scale.max(0.5 * resource.multipliers[i]);
                resource.slopes[i] = rise / (slots * typical_size);
            }
            for router in 0..resource.total() {
                resource.refresh(router);
            }
        }
    }

    /// Moves each multiplier this part of the way to the price at the present load.
    pub(super) fn adjust(&mut self, step: f64) {
        for resource in self.resources_mut() {
            for i in resource.scarce().collect::<Vec<_>>() {
                let change = resource.level(i, 0.0) - resource.multipliers[i];
                resource.multipliers[i] = (resource.multipliers[i] + step * change).max(0.0);
            }
            for router in 0..resource.total() {
                resource.refresh(router);
            }
        }
        let used = self
            .space
            .scarce()
            .map(|i| self.space.limits[i])
            .sum::<f64>()
            .min(self.space.limits[self.space.total()]);
        let paid = self.value_of_limits();
        self.scale = (paid / used.max(self.typical_size))
            .max((1.0 - 0.5 * step.min(1.0)) * self.scale)
            .max(1e-20);
    }

    /// Moves each multiplier this share of the way to that of `other`, and removes the slopes.
    pub(super) fn blend(&mut self, other: &Self, share: f64) {
        for (ours, theirs) in self.resources_mut().zip(other.resources()) {
            for (own, other) in ours.multipliers.iter_mut().zip(&theirs.multipliers) {
                *own += share * (other - *own);
            }
        }
        self.set_slopes(0.0);
    }

    /// The sum of each limit times its multiplier.
    pub(super) fn value_of_limits(&self) -> f64 {
        self.resources().flat_map(|r| r.scarce().map(|i| r.multipliers[i] * r.limits[i])).sum()
    }

    /// Each router's unit price, to see later which [have risen](Self::has_risen).
    pub(super) fn router_prices(&self) -> Vec<f32> {
        (0..self.space.total()).map(|router| self.router_price(router)).collect()
    }

    fn router_price(&self, router: usize) -> f32 {
        self.resources().map(|resource| resource.levels[router].max(0.0)).sum()
    }

    pub(super) fn has_risen(&self, router: RouterId, router_prices: &[f32]) -> bool {
        f64::from(self.router_price(router.index()) - router_prices[router.index()])
            > 0.15 * self.scale
    }

    /// The price of a content's replica at a router. `held` lists the content's replicas that the
    /// loads already include.
    pub(super) fn price(&self, content: usize, held: &[RouterId], router: RouterId) -> f64 {
        let problem = self.task.problem;
        let charge = self.change_cost.charge(self.task, content, router);
        if problem.pinned(content).contains(&router) {
            // A pin is fetched in every plan, so the cost of that must not discourage its use.
            return charge.min(0.0);
        }
        let size = problem.contents[content].size as f64;
        let counted = held.binary_search(&router).is_ok();
        let fills = self.fills.as_ref().filter(|_| problem.is_fill(content, router));
        charge
            + self.space.price(router, size, counted)
            + fills.map_or(0.0, |f| f.price(router, size, counted))
    }

    /// Writes the [`price`](Self::price) at every router.
    pub(super) fn write_prices(&self, content: usize, held: &[RouterId], prices: &mut [f32]) {
        let problem = self.task.problem;
        self.change_cost.write_charges(self.task, content, prices);
        for resource in self.resources() {
            resource.add_prices(problem.contents[content].size as f64, prices);
        }
        for &router in
            [held, problem.previous_holders(content), problem.pinned(content)].into_iter().flatten()
        {
            prices[router.index()] = self.price(content, held, router) as f32;
        }
    }
}

/// Guesses the typical price of a unit of space, and the typical size of a content.
///
/// It takes one copy of each content, in order of uncached cost per unit of size, until half of
/// `space` is full. The price is a fraction of that cost for the last one.
fn first_guess(task: &Task, space: u64) -> (f64, f64) {
    let contents = &task.problem.contents;
    let mut densities: Vec<_> =
        contents.iter().map(|c| (c.uncached_cost / c.size as f64, c.size as f64)).collect();
    densities.retain(|&(density, _)| density > 0.0);
    densities.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let mut last_density = 1.0;
    let mut units = 0.0;
    let mut count = 0.0;
    for (density, size) in densities {
        last_density = density;
        units += size;
        count += 1.0;
        if units >= 0.5 * space as f64 {
            break;
        }
    }
    let typical_size = if count > 0.0 { units / count } else { 1.0 };
    (0.3 * last_density, typical_size)
}
