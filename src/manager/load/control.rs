//! Sums the routers' inflows into loads, and sets a price on each link and holder by them.

use std::sync::Arc;
use std::time::Duration;

use crate::model::{Inflow, Metric, Routes, Timestamp};

/// The time between two corrections.
pub(super) const INTERVAL: Duration = Duration::from_secs(10);

/// The seconds over which a load is averaged: to hold it against a limit, and to find the busiest.
const RECENT: f64 = 30.0;
const LASTING: f64 = 600.0;

/// At twice its limit, a price rises by this share of a typical link's length in each correction, or
/// of half of itself if that is more.
const GAIN: f64 = 0.2;

/// No price for a limit rises beyond so many typical links.
const HIGHEST_PRICE: f64 = 50.0;

/// The links share the price of the peak as their loads to this power do.
const SHARPNESS: i32 = 4;

/// Loads that fade, by resource. The last is the sum of all that routers receive.
struct Average {
    units: Vec<f64>,
    seconds: f64,
}

impl Average {
    fn add(&mut self, units: &[f64], seconds: f64, memory: f64) {
        let left = (-seconds / memory).exp();
        self.units.iter_mut().zip(units).for_each(|(sum, new)| *sum = *sum * left + new);
        self.seconds = self.seconds * left + seconds;
    }

    fn load(&self, resource: usize) -> f64 {
        self.units[resource] / self.seconds.max(INTERVAL.as_secs_f64())
    }
}

pub(super) struct Controller {
    pub(super) routes: Arc<Routes>,
    /// Since the last correction, as in [`Average`].
    new_units: Vec<f64>,
    corrected_at: Timestamp,
    recent: Average,
    lasting: Average,
    /// By resource: the part of its price that keeps it to its limit.
    for_limits: Vec<f64>,
    typical_length: f64,
}

impl Controller {
    pub(super) fn new(routes: Arc<Routes>, now: Timestamp) -> Self {
        let topology = routes.topology();
        let resources = topology.resources();
        let zeros = || vec![0.0; resources + 1];
        let length = |(_, _, latency)| if routes.metric() == Metric::Hops { 1.0 } else { latency };
        let lengths: f64 = topology.edges().map(length).sum();
        let typical_length = lengths / topology.edges().len().max(1) as f64;
        Self {
            new_units: zeros(),
            corrected_at: now,
            recent: Average { units: zeros(), seconds: 0.0 },
            lasting: Average { units: zeros(), seconds: 0.0 },
            for_limits: vec![0.0; resources],
            typical_length,
            routes,
        }
    }

    pub(super) fn count(&mut self, router: &str, inflows: &[Inflow]) {
        let Self { routes, new_units, .. } = self;
        let Some(to) = routes.routers().find(router) else { return };
        for Inflow { from, served, relayed } in inflows {
            let Some(from) = routes.routers().find(from) else { continue };
            for resource in routes.arcs(to, from).chain([routes.topology().resources()]) {
                new_units[resource] += served + relayed;
            }
            new_units[routes.topology().arcs() + from.index()] += served;
        }
    }

    /// A plan knows of a rise before it is measured, but not of all that routers do.
    pub(super) fn take_planned(&mut self, planned: &[f32], limits: &[f64]) {
        let highest = HIGHEST_PRICE * self.typical_length;
        for ((price, &planned), limit) in self.for_limits.iter_mut().zip(planned).zip(limits) {
            *price = if limit.is_finite() { price.max(planned.into()).min(highest) } else { 0.0 };
        }
    }

    pub(super) fn is_due(&self, now: Timestamp) -> bool {
        now.since(self.corrected_at) >= INTERVAL
    }

    pub(super) fn correct(&mut self, limits: &[f64], now: Timestamp) {
        let seconds = now.since(std::mem::replace(&mut self.corrected_at, now)).as_secs_f64();
        self.recent.add(&self.new_units, seconds, RECENT);
        self.lasting.add(&self.new_units, seconds, LASTING);
        self.new_units.fill(0.0);
        for (resource, (price, limit)) in self.for_limits.iter_mut().zip(limits).enumerate() {
            let overload = (self.recent.load(resource) / limit.max(1e-9) - 1.0).min(1.0);
            let step = GAIN * self.typical_length.max(0.5 * *price) * overload;
            *price = (*price + step).clamp(0.0, HIGHEST_PRICE * self.typical_length);
        }
    }

    pub(super) fn lasting_loads(&self) -> Vec<f64> {
        (0..self.for_limits.len()).map(|resource| self.lasting.load(resource)).collect()
    }

    /// By resource, as distances. `worth` is what an empty busiest link would be worth, for each request.
    pub(super) fn prices(&self, worth: f64) -> Vec<f32> {
        let mut prices = self.for_limits.clone();
        let (loads, all) = (&self.lasting.units, self.lasting.units[prices.len()]);
        let links = &loads[..self.routes.topology().arcs()];
        let peak = links.iter().copied().fold(0.0, f64::max);
        if worth > 0.0 && peak > 0.0 {
            let weight = |load: &f64| (load / peak).powi(SHARPNESS);
            let for_each_weight = worth * all / peak / links.iter().map(weight).sum::<f64>();
            for (price, load) in prices.iter_mut().zip(links) {
                *price += for_each_weight * weight(load);
            }
        }
        prices.into_iter().map(|price| price as f32).collect()
    }
}
