//! The load on each direction of each link, interval by interval.

use std::collections::BTreeMap;

use crate::model::{Load, RouterId, Routes};

pub(super) struct LinkHistory {
    /// In seconds.
    interval: f64,
    /// The times of the first and the latest request that is measured.
    span: Option<(f64, f64)>,
    /// The number of the interval that is being played.
    current: u64,
    /// By sender and receiver: the units of each interval that has any, and the last one's number.
    units: BTreeMap<(RouterId, RouterId), (Vec<f32>, u64)>,
}

impl LinkHistory {
    pub(super) fn new(interval: f64) -> Self {
        Self { interval, span: None, current: 0, units: BTreeMap::new() }
    }

    fn number(&self, time: f64) -> u64 {
        self.span.map_or(0, |(first, _)| ((time - first) / self.interval) as u64)
    }

    /// Whether the current interval has ended, so that its units must be added before `advance`.
    #[inline]
    pub(super) fn has_ended_by(&self, time: f64) -> bool {
        self.number(time) > self.current
    }

    #[inline]
    pub(super) fn advance(&mut self, time: f64) {
        self.span.get_or_insert((time, time)).1 = time;
        self.current = self.number(time);
    }

    /// Adds units by arc to the current interval.
    pub(super) fn add(&mut self, routes: &Routes, units: &[f64]) {
        for (arc, &units) in units.iter().enumerate().filter(|(_, units)| **units > 0.0) {
            let (from, to) = routes.topology().ends(arc);
            let (series, last) = self.units.entry((from, to.unwrap_or(from))).or_default();
            match series.last_mut().filter(|_| *last == self.current) {
                Some(sum) => *sum += units as f32,
                None => series.push(units as f32),
            }
            *last = self.current;
        }
    }

    /// The link whose load at this quantile of the intervals is highest, as transit is billed.
    pub(super) fn busiest(&mut self, routes: &Routes, quantile: f64) -> Option<Load> {
        let (first, latest) = self.span?;
        let seconds =
            if self.current == 0 && latest > first { latest - first } else { self.interval };
        let ignored = ((1.0 - quantile) * (self.current as f64 + 1.0) + 1e-9) as usize;
        let mut busiest = None;
        for (&ends, (series, _)) in self.units.iter_mut().filter(|(_, it)| it.0.len() > ignored) {
            let units = *series.select_nth_unstable_by(ignored, |a, b| b.total_cmp(a)).1;
            if busiest.is_none_or(|(most, _)| units > most) {
                busiest = Some((units, ends));
            }
        }
        let name = |router: RouterId| routes.routers()[router].to_string();
        busiest.map(|(units, (from, to))| Load {
            from: name(from),
            to: Some(name(to)),
            load: f64::from(units) / seconds,
            max_load: None,
        })
    }
}
