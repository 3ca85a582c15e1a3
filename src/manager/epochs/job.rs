//! The slow part of an epoch. It works on a snapshot, and needs no access to the manager.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::HashMap;

use super::absence::{last_shares, with_returned};
use super::adaptation::{Survey, survey};
use super::load::Pace;
use crate::manager::demand::outliers;
use crate::manager::directory::Holding;
use crate::manager::{
    Deployment, Epoch, Hold, Ledger, Outlier, Pin, Refusal, Settings, Sizes, Trigger, Unserved,
};
use crate::model::{
    Catalog, Demand, Forwarding, Name, Outcomes, Placement, Policy, Profile, Routes, Table,
    Timestamp, Topology, Version,
};
use crate::placement::{
    Adaptation, Algorithm, Control, Plan, PlanError, Problem, ProblemBuilder, Score, plan_with,
};

/// The requests that stand for a pin where there is no demand at all, since a plan needs some.
const TOKEN_DEMAND: f64 = 1e-6;

/// Everything that an epoch is planned from. It shares nothing mutable with the manager.
pub(crate) struct Job {
    pub(crate) version: Version,
    pub(crate) trigger: Trigger,
    pub(crate) started: Timestamp,
    pub(crate) revision: u64,
    pub(crate) settings: Settings,
    pub(crate) topology: Arc<Topology>,
    pub(crate) catalog: Arc<Catalog>,
    /// The capacities of the routers that are neither down nor drained.
    pub(super) capacities: Vec<(Name, u64)>,
    pub(super) profiles: Vec<(Name, Profile)>,
    pub(super) pace: Pace,
    /// The window for fills is closed, and this is not the first table for any demand.
    pub(super) fills_wait: bool,
    /// The routers that are down or have not registered, and are not drained.
    pub(super) away: BTreeSet<Name>,
    /// The share of the replicas that an epoch tends to remove, once that is known.
    pub(super) usual_removal: Option<f64>,
    /// Whether an operator has just had a router forgotten, and so wants its traces gone.
    pub(super) follows_forget: bool,
    /// Whether routers that have left the topology stay in the table's list.
    pub(super) keeps_departed: bool,
    /// What each adaptive router says that it holds.
    pub(super) holdings: BTreeMap<Name, Holding>,
    pub(crate) pins: BTreeSet<Pin>,
    pub(crate) ledger: Ledger,
    pub(crate) sizes: Sizes,
    /// Whether the ledger's last window holds the requests since the parent epoch.
    pub(super) has_window: bool,
    /// A dry run closes the window of its own copy of the ledger, with this decay.
    pub(super) dry_run_decay: Option<f64>,
    pub(crate) parent: Option<Arc<Deployment>>,
    pub(super) variation: Variation,
}

/// How an epoch departs from planning for the network as it is.
#[derive(Debug, Clone)]
pub(crate) enum Variation {
    None,
    /// For a dry run: another topology and catalog.
    Network(Arc<Topology>, Arc<Catalog>),
    /// An earlier epoch's table in place of a plan.
    Rollback(Box<Epoch>, ArchivedTable),
}

/// A table of the history.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ArchivedTable {
    pub(crate) placement: Placement,
    /// One policy for each router, indexed by its id.
    pub(crate) policies: Vec<Policy>,
}

/// The replicas that a plan must have.
#[derive(Default)]
pub(super) struct Pins {
    pub(super) ordered: Vec<Pin>,
    pub(super) for_outliers: Vec<Pin>,
    /// On the operators' pins that do not fit.
    pub(super) note: Option<String>,
}

/// A planned epoch that is not yet recorded.
pub(crate) struct PlannedEpoch {
    pub(crate) epoch: Epoch,
    pub(crate) realised: Option<Score>,
    pub(crate) revision: u64,
    pub(crate) deployment: Option<Deployment>,
    /// By resource. It is empty if nothing has a price.
    pub(crate) prices: Vec<f32>,
    /// Why it must not take effect unless an operator has called for it.
    pub(crate) hold: Option<Hold>,
}

impl Job {
    pub(crate) fn with_variation(mut self, variation: Variation) -> Self {
        if let Variation::Network(topology, catalog) = &variation {
            self.topology = topology.clone();
            self.catalog = catalog.clone();
            self.keeps_departed = false;
        }
        Self { variation, ..self }
    }

    /// Scores the table in force, plans the next one, and describes the result as an epoch.
    pub(crate) fn run(mut self, control: &Control) -> Result<PlannedEpoch, Refusal> {
        if let Some(decay) = self.dry_run_decay {
            self.ledger.close_window(self.started, decay);
        }
        let routes = self.routes();
        // A router that is down leaves the topology if only its own links kept it there.
        self.ledger.retain_routers(|router| self.topology.routers().find(router).is_some());
        let listed = routes.routers().ids().map(|id| &routes.routers()[id]);
        self.away
            .extend(listed.filter(|name| self.topology.routers().find(name).is_none()).cloned());
        let builder = self.problem_builder(&routes);
        let realised = self.realised(&builder)?;
        let outliers = outliers(&self.ledger, self.settings.max_weight);
        let pins = self.placeable_pins(&routes, &outliers);
        let outlier_notes = self.discount(&outliers);
        let busiest = self.busiest_router();
        let (unserved, lost) =
            if control.skips_figures { Default::default() } else { self.unserved() };
        let request_rate = self.request_rate();
        let builder = self.at_rate(builder, request_rate);
        let survey = self.survey(&routes, &outliers);
        let is_adapting = survey.as_ref().is_some_and(|survey| survey.adaptation.is_serving);
        let forecast = self.take_forecast(survey.as_ref().filter(|_| control.skips_figures));
        let builder = self.with_present_holders(builder, survey, &routes);

        let planned = if let Variation::Rollback(epoch, archive) = &self.variation {
            let problem = builder.sizes(self.sizes.units()).build(&forecast)?;
            self.plan_rollback(&problem, epoch, archive).map(|plan| (problem, plan))
        } else {
            self.plan_placement(builder, forecast, pins, control)
        };
        let (problem, mut plan) = planned.map_err(|refusal| with_examples(refusal, &unserved))?;
        plan.notes.extend(outlier_notes);
        if self.fills_wait {
            plan.notes.push("new replicas wait until planner.fill_window opens".into());
        }

        let hold = self.settings.guards.check_left_out(lost);
        let hold = hold.or_else(|| {
            self.unusual_turnover(&plan, is_adapting).map(|t| Hold::Removal(t, busiest))
        });
        let mut epoch = self.epoch_record(&problem, &plan, unserved.examples, request_rate);
        let parent = self.parent.as_deref();
        let absent = last_shares(&self.away, parent);
        let table = Table::new(self.version, self.catalog, plan.forwarding, plan.placement);
        let deployment = Deployment::after(parent, table, routes, plan.policies, absent);
        if deployment.is_some() {
            epoch.table_epoch = epoch.number;
        }
        Ok(PlannedEpoch {
            epoch,
            realised,
            revision: self.revision,
            deployment,
            prices: plan.prices,
            hold,
        })
    }

    /// Scales the outliers' demand down in this epoch's copy of the ledger, and returns notes on it.
    fn discount(&mut self, outliers: &[Outlier]) -> Vec<String> {
        let mut notes = Vec::new();
        for outlier in outliers {
            let router = &outlier.router;
            let effect = if self.capacities.iter().any(|(usable, _)| usable == router) {
                outlier.discount(&mut self.ledger);
                "beyond its own space is believed only as far as they agree"
            } else {
                self.ledger.retain_routers(|other| other != &**router);
                "does not count while it is drained or down"
            };
            notes.push(format!(
                "{router:?} reports far more requests than other routers, and {effect}; see demand.max_weight"
            ));
        }
        notes
    }

    /// Drops the snapshot of the ledger. For as long as it lives, the manager has to copy a router's
    /// demand before it can add that router's next report. With a `survey`, the forecast has only
    /// what can be planned.
    fn take_forecast(&mut self, survey: Option<&Survey>) -> Demand {
        let wanted = survey.and_then(|survey| self.plannable(survey));
        let is_wanted = |content: &Name| wanted.is_none_or(|wanted| wanted.contains_key(content));
        std::mem::take(&mut self.ledger).forecast_where(is_wanted)
    }

    /// The routes for this epoch. They are shared with the table in force if they are the same.
    fn routes(&self) -> Arc<Routes> {
        let routes = Arc::new(Routes::new(self.topology_with_departed(), self.settings.metric));
        match &self.parent {
            Some(parent) if parent.routes == routes => parent.routes.clone(),
            _ => routes,
        }
    }

    /// The topology, with the routers that have left it by themselves as names without links. A new
    /// list of routers means a snapshot for all, and no router should be able to force those by coming
    /// and going. The names go with an operator's change, or when the list must change anyway.
    fn topology_with_departed(&self) -> Arc<Topology> {
        let routers = self.topology.routers();
        let listed = self.parent.as_ref().map(|parent| parent.routes.routers()).filter(|listed| {
            listed.len() > routers.len() && routers.names().all(|name| listed.find(name).is_some())
        });
        let Some(listed) = listed.filter(|_| self.keeps_departed) else {
            return self.topology.clone();
        };
        let links: Vec<_> = self.topology.links().collect();
        Topology::with_routers(listed.names(), &links)
            .map_or_else(|_| self.topology.clone(), Arc::new)
    }

    /// Starts a placement problem with the catalog, the limits and each router's capacity.
    pub(super) fn problem_builder(&self, routes: &Arc<Routes>) -> ProblemBuilder {
        let mut builder = Problem::on(routes.clone(), self.catalog.clone())
            .default_capacity(0)
            .weight(self.settings.weight)
            .limits(self.settings.limits);
        for (router, units) in &self.capacities {
            builder = builder.capacity(&**router, *units);
        }
        let listed =
            self.profiles.iter().filter(|(router, _)| routes.routers().find(router).is_some());
        listed.fold(builder, |builder, (router, profile)| builder.profile(router, profile))
    }

    /// What routers really hold. Only `adaptive` looks beyond the table in force.
    pub(super) fn survey(&mut self, routes: &Routes, outliers: &[Outlier]) -> Option<Survey> {
        let holdings = std::mem::take(&mut self.holdings);
        let table = self.parent.as_ref().map(|parent| parent.table.placement());
        let capacity =
            self.capacities.iter().fold(0, |sum: u64, (_, units)| sum.saturating_add(*units));
        (self.settings.planning.algorithm == Algorithm::Adaptive)
            .then(|| survey(&holdings, &self.ledger, outliers, table, routes, capacity))
    }

    /// The only contents that the plan can place, if those are known. The long tail of the forecast
    /// then changes nothing but the figures.
    fn plannable<'a>(&self, survey: &'a Survey) -> Option<&'a HashMap<Name, f64>> {
        let Adaptation { prices, steady_shares, .. } = &survey.adaptation;
        let is_only_steady =
            prices.iter().all(Option::is_some) && self.settings.limits.budget.is_none();
        let needs_tail = self.heeds_load() || self.catalog.has_min_replicas();
        (is_only_steady && !needs_tail && self.parent.is_some() && !steady_shares.is_empty())
            .then_some(steady_shares)
    }

    fn with_present_holders(
        &self,
        builder: ProblemBuilder,
        survey: Option<Survey>,
        routes: &Routes,
    ) -> ProblemBuilder {
        let (builder, previous) = match survey {
            Some(Survey { adaptation, held }) => (builder.adaptation(adaptation), held),
            None => (builder, self.parent.as_ref().map(|parent| parent.table.placement().clone())),
        };
        match (previous, &self.parent) {
            (Some(held), Some(parent)) => {
                builder.previous(with_returned(held, &parent.absent, &self.away, routes.routers()))
            }
            (Some(held), None) => builder.previous(held),
            (None, _) => builder,
        }
    }

    /// Completes the problem with the pins and the forecast, and runs the algorithm on it.
    fn plan_placement(
        &self,
        mut builder: ProblemBuilder,
        mut forecast: Demand,
        pins: Pins,
        control: &Control,
    ) -> Result<(Problem, Plan), Refusal> {
        let is_idle = forecast.rows().is_empty();
        for (router, content) in pins.ordered.iter().chain(&pins.for_outliers) {
            builder = builder.pin(&**router, &**content);
            if is_idle {
                forecast.push(router, content, TOKEN_DEMAND);
            }
        }
        let problem = builder.sizes(self.sizes.units()).build(&forecast)?;
        // The forecast can be large, and planning no longer needs it.
        drop(forecast);

        let mut plan = plan_with(&problem, &self.settings.planning, control)?;
        plan.notes.extend(pins.note);
        if is_idle {
            plan.notes.push(
                "there is no demand yet, so the table and its figures are for the pins alone"
                    .into(),
            );
        }
        let fills_itself = plan.is_reactive() && !self.settings.prefetch;
        if is_idle || fills_itself {
            let ordered = pins.ordered.iter().map(|(router, content)| (&**router, &**content));
            let kept = ordered.chain(plan.protected.replicas());
            plan.placement = Placement::new(&self.topology, kept)?.on(plan.placement.routers());
            plan.fill_cost = None;
        }
        if fills_itself {
            plan.notes.push("routers fill themselves by admission rules; the figures are for what they would come to hold".into());
        }
        Ok((problem, plan))
    }

    /// The model's score of the table in force, on the requests since it was planned.
    fn realised(&self, builder: &ProblemBuilder) -> Result<Option<Score>, Refusal> {
        // Routers that cache adaptively or by admission rules choose contents of their own. The
        // table alone says little of how they fared.
        let is_known = |parent: &&Arc<Deployment>| {
            let is_reactive = parent.policies.iter().any(Policy::admits_any);
            let is_adaptive = self.holdings.values().any(|holding| holding.price.is_some());
            (self.settings.prefetch || !is_reactive) && !is_adaptive
        };
        let Some(parent) = self.parent.as_ref().filter(is_known).filter(|_| self.has_window) else {
            return Ok(None);
        };
        let window = builder.clone().sizes(self.sizes.units()).build(&self.ledger.last_window())?;
        let forwarding: Forwarding = parent.table.header().forwarding;
        Ok((window.requested() > 0)
            .then(|| window.score_table(parent.table.placement(), &parent.policies, forwarding)))
    }

    fn epoch_record(
        &self,
        problem: &Problem,
        plan: &Plan,
        unserved_examples: Vec<String>,
        request_rate: Option<f64>,
    ) -> Epoch {
        let nothing = Placement::default();
        let before = self.parent.as_ref().map_or(&nothing, |parent| parent.table.placement());
        let parent = self.parent.as_ref().map_or(0, |parent| parent.table.version.epoch);
        Epoch {
            number: self.version.epoch,
            parent,
            table_epoch: parent,
            started: self.started,
            trigger: self.trigger,
            algorithm: plan.algorithm.to_string(),
            seed: plan.seed,
            forwarding: plan.forwarding,
            metric: self.settings.metric,
            weight: self.settings.weight,
            measured: Outcomes::default(),
            predicted: plan.score,
            realised: None,
            lower_bound: plan.lower_bound,
            fill_cost: plan.fill_cost,
            busiest_link: plan.busiest_link.clone(),
            loads: plan.loads.clone(),
            request_rate,
            unprotected: plan.unprotected,
            replicas: plan.placement.replica_count() as u64,
            added: plan.placement.beyond(before).count() as u64,
            removed: before.beyond(&plan.placement).count() as u64,
            requests: problem.total_requests(),
            left_out: problem.left_out(),
            unserved_examples,
            planning: plan.elapsed,
            notes: plan.notes.clone(),
        }
    }
}

/// Names some contents if the refusal is that none can be served.
fn with_examples(refusal: Refusal, unserved: &Unserved) -> Refusal {
    match (refusal, unserved.examples.first()) {
        (Refusal::Plan(cause @ PlanError::NothingServable { .. }), Some(example)) => {
            Refusal::Unservable(format!("{cause}; the most requested is {example:?}"))
        }
        (refusal, _) => refusal,
    }
}
