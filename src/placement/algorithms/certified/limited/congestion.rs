//! The load and the price of each link and holder.
//!
//! As with space, a price is a multiplier plus a slope times the overload. Loads are units over the
//! demand's period, and prices are cost for each unit.

use crate::model::exceeds;
use crate::placement::Problem;

/// No multiplier rises beyond this many times what the origin's way costs a unit. So where limits
/// cannot be met, the sum of the overloads is what counts, and the cost hardly does.
const HIGHEST_MULTIPLIER: f64 = 200.0;

/// A slope is in proportion to its resource's limit, but to no less than this share of the mean limit.
const SMALLEST_LIMIT: f64 = 0.05;

#[derive(Clone, Copy, Default)]
struct Resource {
    load: f64,
    /// The price is `base + slope * load`, or zero. Both are zero where there is no limit.
    base: f64,
    slope: f64,
}

impl Resource {
    #[inline]
    fn price(&self, extra: f64) -> f64 {
        (self.base + self.slope * (self.load + extra)).max(0.0)
    }
}

/// A limit for all links that is not given, but bought: each unit off it is worth `price`.
#[derive(Clone, Copy)]
struct Peak {
    price: f64,
    level: f64,
}

#[derive(Clone)]
pub(super) struct Congestion {
    resources: Vec<Resource>,
    /// Infinite where there is none.
    limits: Vec<f64>,
    multipliers: Vec<f64>,
    arcs: usize,
    peak: Option<Peak>,
    /// The share of each limit that is aimed for.
    aim: f64,
    stiffness: f64,
    /// What a unit costs over a link of the mean length.
    scale: f64,
    highest: f64,
    smallest_limit: f64,
}

impl Congestion {
    pub(super) fn new(problem: &Problem) -> Self {
        let topology = problem.routes.topology();
        let mut limits = topology.limits(&problem.profiles);
        limits.iter_mut().for_each(|limit| *limit *= problem.seconds());
        let mean = |values: &mut dyn Iterator<Item = f64>| {
            let (sum, count) = values.fold((0.0, 0.0), |(sum, n), value| (sum + value, n + 1.0));
            (sum > 0.0).then(|| sum / count)
        };
        let length = mean(&mut topology.edges().map(|(a, b, _)| problem.routes.distance(a, b)));
        let scale = length.unwrap_or(1.0) * problem.total_requests / problem.total_units;
        let uncached: f64 = problem.contents.iter().map(|content| content.uncached_cost).sum();
        let binding = limits.iter().copied().filter(|&limit| limit < problem.total_units);
        let typical_limit = mean(&mut binding.into_iter()).unwrap_or(problem.total_units);
        Self {
            resources: vec![Resource::default(); limits.len()],
            multipliers: vec![0.0; limits.len()],
            limits,
            arcs: topology.arcs(),
            peak: None,
            aim: 1.0,
            stiffness: 0.0,
            scale,
            highest: HIGHEST_MULTIPLIER * scale.max(uncached / problem.total_units),
            smallest_limit: SMALLEST_LIMIT * typical_limit,
        }
    }

    /// From now on, each unit on the busiest link costs `price`.
    pub(super) fn price_peak(&mut self, price: f64) {
        self.peak = Some(Peak { price, level: self.busiest_link() });
        self.highest = self.highest.max(HIGHEST_MULTIPLIER * price);
    }

    pub(super) fn price_peak_as(&mut self, other: &Self) {
        (self.peak, self.highest) = (other.peak, other.highest);
    }

    pub(super) fn peak_cost(&self) -> f64 {
        self.peak.map_or(0.0, |peak| peak.price * self.busiest_link())
    }

    pub(super) fn busiest_link(&self) -> f64 {
        self.resources[..self.arcs].iter().map(|it| it.load).fold(0.0, f64::max)
    }

    /// The price when the load is `extra` above the present one.
    #[inline]
    pub(super) fn price(&self, resource: usize, extra: f64) -> f64 {
        self.resources[resource].price(extra)
    }

    pub(super) fn prices(&self) -> Vec<f64> {
        self.resources.iter().map(|resource| resource.price(0.0)).collect()
    }

    /// Adds to a load, and returns what that costs as the price rises or falls with it.
    #[inline]
    pub(super) fn add(&mut self, resource: usize, units: f64) -> f64 {
        let resource = &mut self.resources[resource];
        let (before, after) = (resource.price(0.0), resource.price(units));
        resource.load += units;
        match (before > 0.0, after > 0.0) {
            (false, false) => 0.0,
            (true, true) => 0.5 * (before + after) * units,
            _ => (after * after - before * before) / (2.0 * resource.slope),
        }
    }

    fn target(&self, resource: usize) -> f64 {
        let peak = self.peak.filter(|_| resource < self.arcs);
        (self.aim * self.limits[resource]).min(peak.map_or(f64::INFINITY, |peak| peak.level))
    }

    /// At twice its limit, a resource's price is `stiffness` times that of a typical link higher.
    /// `margin` is the share of each limit that is to be left free.
    pub(super) fn set_slopes(&mut self, stiffness: f64, margin: f64) {
        (self.stiffness, self.aim) = (stiffness, 1.0 - margin);
        for i in 0..self.resources.len() {
            let (target, multiplier) = (self.target(i), self.multipliers[i]);
            if target.is_finite() {
                let slope =
                    stiffness * self.scale.max(0.5 * multiplier) / target.max(self.smallest_limit);
                self.resources[i] =
                    Resource { slope, base: multiplier - slope * target, ..self.resources[i] };
            }
        }
    }

    /// Moves each multiplier this part of the way to its price.
    pub(super) fn adjust(&mut self, step: f64) {
        self.level_peak();
        for (multiplier, resource) in self.multipliers.iter_mut().zip(&self.resources) {
            *multiplier =
                (*multiplier + step * (resource.price(0.0) - *multiplier)).min(self.highest);
        }
        self.set_slopes(self.stiffness, 1.0 - self.aim);
    }

    /// Finds the level at which the links' prices add up to that of the peak.
    fn level_peak(&mut self) {
        let Some(Peak { price, .. }) = self.peak else { return };
        let price_at = |arc: usize, level: f64| match level < self.aim * self.limits[arc] {
            true => {
                self.multipliers[arc]
                    + self.resources[arc].slope * (self.resources[arc].load - level)
            }
            false => 0.0,
        };
        let (mut low, mut high) = (0.0, 2.0 * self.busiest_link());
        for _ in 0..40 {
            let level = 0.5 * (low + high);
            let sum: f64 = (0..self.arcs).map(|arc| price_at(arc, level).max(0.0)).sum();
            *(if sum > price { &mut low } else { &mut high }) = level;
        }
        self.peak = Some(Peak { price, level: high });
        for arc in 0..self.arcs {
            self.resources[arc].base =
                self.multipliers[arc] - self.resources[arc].slope * self.target(arc);
        }
    }

    /// The sum of the loads above their limits.
    pub(super) fn excess(&self) -> f64 {
        let loads = self.resources.iter().map(|resource| resource.load).zip(&self.limits);
        // With half of the checker's tolerance, so that it never finds one that is not admitted.
        let over = loads.filter(|&(load, &limit)| exceeds(load * (1.0 + 5e-7), limit));
        over.fold(0.0, |sum, (load, limit)| sum + load - limit)
    }

    /// What the distance between loads and their targets is worth. It is zero at the best flows.
    pub(super) fn unsettled(&self) -> f64 {
        let priced = (0..self.resources.len()).filter(|&i| self.multipliers[i] < self.highest);
        let worth = |i: usize| match self.resources[i].price(0.0) {
            price if price > 0.0 => price * (self.resources[i].load - self.target(i)).abs(),
            _ => 0.0,
        };
        priced.map(worth).sum()
    }

    pub(super) fn multipliers(&self) -> &[f64] {
        &self.multipliers
    }

    pub(super) fn limits(&self) -> &[f64] {
        &self.limits
    }
}
