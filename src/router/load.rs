//! What a router serves, against its limit, and what it receives from others.

use std::collections::BTreeMap;

use crate::model::{Inflow, MAX_INFLOWS, Name, Timestamp};

/// A router may get so many seconds ahead of its limit before it sheds. Plans fill limits, so it must
/// ride out what chance brings.
const BURST_SECONDS: f64 = 5.0;

#[derive(Debug, Default)]
pub(crate) struct LoadMeter {
    max_load: Option<f64>,
    /// The level of a leaky bucket, and when that was worked out.
    backlog: (f64, Timestamp),
    /// The units that were served and relayed, by sender. They are kept only if the manager wants them.
    inflows: Option<BTreeMap<Name, [f64; 2]>>,
}

impl LoadMeter {
    pub(crate) fn set_max_load(&mut self, max_load: Option<f64>) {
        self.max_load = max_load;
    }

    fn backlog(&self, max_load: f64, now: Timestamp) -> f64 {
        (self.backlog.0 - now.since(self.backlog.1).as_secs_f64() * max_load).max(0.0)
    }

    /// Whether other routers' requests should go elsewhere. Its own users are always served.
    pub(crate) fn sheds(&self, now: Timestamp) -> bool {
        self.max_load.is_some_and(|limit| self.backlog(limit, now) >= BURST_SECONDS * limit)
    }

    /// Counts units that it has served from a copy, to anyone.
    pub(crate) fn serve(&mut self, units: f64, now: Timestamp) {
        if let Some(limit) = self.max_load {
            // What its own users took beyond the limit is not held against others for long.
            let earlier = self.backlog(limit, now).min(2.0 * BURST_SECONDS * limit);
            self.backlog = (earlier + units, now);
        }
    }

    pub(super) fn keep_inflows(&mut self, are_wanted: bool) {
        self.inflows = are_wanted.then(|| self.inflows.take().unwrap_or_default());
    }

    /// Counts units from a router, which may be this one. That held them, or else passed them on.
    pub(crate) fn receive(&mut self, from: &str, units: f64, is_from_holder: bool) {
        let Some(inflows) = &mut self.inflows else { return };
        if !inflows.contains_key(from) && inflows.len() < MAX_INFLOWS {
            inflows.insert(from.into(), [0.0; 2]);
        }
        if let Some(sums) = inflows.get_mut(from) {
            sums[usize::from(!is_from_holder)] += units;
        }
    }

    pub(crate) fn take_inflows(&mut self) -> Vec<Inflow> {
        let inflows = self.inflows.as_mut().map(std::mem::take).unwrap_or_default();
        inflows
            .into_iter()
            .map(|(from, [served, relayed])| Inflow { from, served, relayed })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_holder_that_is_asked_for_thrice_its_limit_serves_the_limit_and_one_burst() {
        let mut meter = LoadMeter::default();
        meter.set_max_load(Some(100.0));
        let mut served = 0.0;
        for now in (0..100_000).step_by(10).map(Timestamp) {
            if !meter.sheds(now) {
                meter.serve(3.0, now);
                served += 3.0;
            }
        }
        assert!((served - 100.0 * (100.0 + BURST_SECONDS)).abs() < 10.0, "{served}");
    }

    #[test]
    fn a_rush_of_its_own_users_is_soon_forgotten() {
        let mut meter = LoadMeter::default();
        meter.set_max_load(Some(10.0));
        (0..100_000).for_each(|_| meter.serve(1.0, Timestamp(0)));
        assert!(meter.sheds(Timestamp(4000)) && !meter.sheds(Timestamp(6000)));
    }
}
