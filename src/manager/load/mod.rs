//! The loads that routers measure, and the prices that follow them between epochs. None of this is
//! stored. `docs/limits.md` has the design.

mod control;
mod prices;

use std::sync::Arc;

use self::control::Controller;
pub(crate) use self::prices::Prices;
use crate::manager::Manager;
use crate::model::{Inflow, LoadSummary, Profile, Timestamp};

#[derive(Default)]
pub(super) struct LoadControl {
    /// Only while the table in force asks for inflows.
    controller: Option<Controller>,
    published: Option<Arc<Prices>>,
}

impl Manager {
    /// What adaptive routers should pay now. It is a new value whenever they should be told.
    pub(crate) fn prices(&self) -> Option<&Arc<Prices>> {
        self.load.published.as_ref()
    }

    /// Starts anew whenever the routes are new, since those number the resources.
    fn controller(&mut self, now: Timestamp) -> Option<&mut Controller> {
        let deployment = self.state.deployment.as_ref()?;
        let controller = &mut self.load.controller;
        let is_wanted = deployment.policies.first().is_some_and(|policy| policy.reports_inflows);
        controller.take_if(|it| !is_wanted || !Arc::ptr_eq(&it.routes, &deployment.routes));
        is_wanted.then(|| {
            controller.get_or_insert_with(|| Controller::new(deployment.routes.clone(), now))
        })
    }

    pub(super) fn record_inflows(&mut self, router: &str, inflows: &[Inflow], now: Timestamp) {
        if let Some(controller) = self.controller(now) {
            controller.count(router, inflows);
        }
    }

    pub(super) fn take_planned_prices(&mut self, planned: &[f32], now: Timestamp) {
        let limits = self.limits();
        if let Some(controller) = self.controller(now) {
            controller.take_planned(planned, &limits);
        }
        self.publish_prices();
    }

    /// Moves the prices by the loads, if it is time to.
    pub(crate) fn correct_prices(&mut self, now: Timestamp) {
        if self.controller(now).is_some_and(|controller| controller.is_due(now)) {
            let limits = self.limits();
            self.load.controller.iter_mut().for_each(|controller| controller.correct(&limits, now));
            self.publish_prices();
        }
    }

    fn publish_prices(&mut self) {
        let Some(deployment) = &self.state.deployment else { return };
        let LoadControl { controller, published } = &mut self.load;
        let mean_cost = self.state.history.back().map_or(0.0, |epoch| epoch.predicted.mean_cost);
        let worth = self.settings.planning.balance * mean_cost;
        let prices = controller.as_ref().map(|it| it.prices(worth)).unwrap_or_default();
        let is_known = match published {
            Some(old) => Arc::ptr_eq(&old.deployment, deployment) && old.are_close_to(&prices),
            None => prices.iter().all(|&price| price == 0.0),
        };
        if !is_known {
            *published = Some(Prices::new(deployment.clone(), prices).into());
        }
    }

    /// By resource of the table in force. There are none unless it asks for inflows.
    fn limits(&self) -> Vec<f64> {
        let deployment = self.state.deployment.as_ref();
        let deployment = deployment.filter(|it| it.policies.iter().any(|it| it.reports_inflows));
        let Some(routes) = deployment.map(|it| &it.routes) else { return Vec::new() };
        let unknown = Profile::default();
        let profile = |router| self.state.members.get(router).map_or(&unknown, |it| &it.profile);
        routes.topology().limits(routes.routers().names().map(profile))
    }

    /// Warnings of the limits and the `min_replicas` that the plan, or the measured load, breaks.
    pub(super) fn load_warnings(&self) -> Vec<String> {
        let epoch = self.state.history.back();
        let planned = epoch.and_then(|epoch| epoch.loads.as_ref()?.shortfall());
        let measured = self.load.controller.as_ref().and_then(|controller| {
            let limits = self.limits();
            let (topology, loads) = (controller.routes.topology(), controller.lasting_loads());
            (limits.len() == loads.len()).then(|| LoadSummary::new(topology, &loads, &limits))
        });
        // A plan may fill a limit, and a measurement is then above it half of the time.
        let measured =
            measured.filter(|it| it.utilisation() > Some(1.1)).and_then(|it| it.shortfall());
        let unprotected = epoch.map(|epoch| epoch.unprotected).filter(|&contents| contents > 0);
        let warnings = [
            planned.map(|shortfall| format!("in the plan, {shortfall}")),
            measured.map(|shortfall| format!("as routers measure it, {shortfall}")),
            unprotected
                .map(|contents| format!("contents that lack their min_replicas: {contents}")),
        ];
        warnings.into_iter().flatten().collect()
    }
}
