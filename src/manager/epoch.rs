//! An epoch: a snapshot is taken, planned on elsewhere, and its result recorded.

use std::sync::Arc;
use std::time::Duration;

use super::{Change, Deployment, Ledger, Manager, Refusal, Sizes, Standing};
use crate::model::{
    BusiestLink, Catalog, Forwarding, Metric, Placement, Policy, Routes, Table, Timestamp,
    Topology, Version, choices,
};
use crate::placement::{
    Algorithm, Control, LeftOut, Limits, Options, PlanError, Problem, Score, plan_with,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trigger {
    Schedule,
    Operator,
    Change,
}

choices!(Trigger, "trigger", { Schedule => "schedule", Operator => "operator", Change => "change" });

/// A call for an epoch.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Request {
    pub(crate) trigger: Trigger,
    /// In place of the configured one.
    pub(crate) algorithm: Option<Algorithm>,
    pub(crate) dry_run: bool,
}

impl From<Trigger> for Request {
    fn from(trigger: Trigger) -> Self {
        Self { trigger, algorithm: None, dry_run: false }
    }
}

/// The record of one epoch.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Epoch {
    pub(crate) number: u64,
    /// The epoch whose table was in force when planning began, or zero.
    pub(crate) parent: u64,
    /// `number`, or `parent` if the table did not change.
    pub(crate) table_epoch: u64,
    pub(crate) started: Timestamp,
    pub(crate) trigger: Trigger,
    pub(crate) algorithm: String,
    pub(crate) seed: u64,
    pub(crate) forwarding: Forwarding,
    pub(crate) metric: Metric,
    pub(crate) predicted: Score,
    /// Filled in by the next epoch.
    pub(crate) realised: Option<Score>,
    pub(crate) lower_bound: Option<f64>,
    /// What its new replicas cost to fetch, per request of the forecast.
    pub(crate) fill_cost: Option<f64>,
    pub(crate) busiest_link: Option<BusiestLink>,
    pub(crate) replicas: u64,
    pub(crate) added: u64,
    pub(crate) removed: u64,
    pub(crate) requests: f64,
    pub(crate) left_out: LeftOut,
    pub(crate) planning: Duration,
    pub(crate) notes: Vec<String>,
}

/// Everything that an epoch is planned from. It shares nothing mutable with the manager.
pub(crate) struct Job {
    version: Version,
    trigger: Trigger,
    started: Timestamp,
    revision: u64,
    options: Options,
    metric: Metric,
    limits: Limits,
    prefetch: bool,
    topology: Topology,
    catalog: Arc<Catalog>,
    capacities: Vec<(String, u64)>,
    ledger: Ledger,
    sizes: Sizes,
    /// Whether the ledger's last window holds the requests since the parent epoch.
    has_window: bool,
    /// A dry run closes the window of its own copy of the ledger, with this decay.
    unclosed: Option<f64>,
    parent: Option<Arc<Deployment>>,
}

/// A planned epoch that is not yet recorded.
pub(crate) struct Outcome {
    epoch: Epoch,
    realised: Option<Score>,
    revision: u64,
    deployment: Option<Deployment>,
}

impl Manager {
    /// The reason for an epoch now, if there is one.
    pub(crate) fn due(&self, now: Timestamp) -> Option<Trigger> {
        let (at, trigger) = self.schedule.next();
        (at <= now && !self.schedule.planning).then_some(trigger)
    }

    /// Takes the snapshot for an epoch. [`end_epoch`](Self::end_epoch) must follow before the next.
    pub(crate) fn begin_epoch(&mut self, request: Request, now: Timestamp) -> Job {
        assert!(!self.schedule.planning, "epochs must not overlap");
        self.schedule.planning = true;
        let decay = self.state.ledger.decay(now, self.settings.half_life, 2 * self.settings.period);
        if !request.dry_run {
            self.schedule.restart(now);
            if let Some(decay) = decay {
                self.record(Change::WindowClosed { at: now, decay }, now);
            }
            if self.state.ledger.len() > self.settings.max_demand_entries {
                self.record(Change::PrunedTo(self.settings.max_demand_entries), now);
            }
            // Asked now, so that a report that comes during planning is not missed.
            if self.state.deployment.is_none() || self.state.ledger.len() == 0 {
                self.schedule.await_demand();
            }
        }

        let (state, settings) = (&self.state, &self.settings);
        let epoch = state.history.back().map_or(0, |last| last.number) + 1;
        let algorithm = request.algorithm.unwrap_or(settings.planning.algorithm);
        let members = state.members.iter();
        Job {
            version: Version { generation: state.generation, epoch },
            trigger: request.trigger,
            started: now,
            revision: state.revision,
            options: Options { algorithm, ..settings.planning.clone() },
            metric: settings.metric,
            limits: settings.limits,
            prefetch: settings.prefetch,
            topology: state.topology(),
            catalog: state.catalog(),
            capacities: members
                .map(|(name, m)| {
                    (name.to_string(), if m.standing == Standing::Down { 0 } else { m.capacity })
                })
                .collect(),
            ledger: state.ledger.snapshot(),
            sizes: state.sizes.clone(),
            has_window: decay.is_some(),
            unclosed: decay.filter(|_| request.dry_run),
            parent: state.deployment.clone(),
        }
    }

    /// Records what came of the job. A failure leaves the last table in force.
    pub(crate) fn end_epoch(
        &mut self,
        request: Request,
        result: Result<Outcome, Refusal>,
        now: Timestamp,
    ) -> Result<Epoch, Refusal> {
        self.schedule.planning = false;
        if request.dry_run {
            return result.map(|outcome| outcome.epoch);
        }
        let is_fault = |refusal: &&Refusal| **refusal != Refusal::Plan(PlanError::NoDemand);
        self.failure = result.as_ref().err().filter(is_fault).map(ToString::to_string);
        if result.is_err() && request.algorithm.is_some() && self.state.is_unplanned() {
            // The change that this attempt took in is still owed an epoch.
            self.schedule.changed(now);
        }
        let Outcome { epoch, realised, revision, deployment } = result?;
        self.schedule.succeeded(self.state.revision == revision);
        let change = Change::EpochEnded {
            epoch: epoch.clone().into(),
            realised,
            revision,
            history: self.settings.history,
            deployment: deployment.map(Arc::new),
        };
        self.record(change, now);
        Ok(epoch)
    }
}

impl Job {
    /// Plans, checks and scores. This is the slow part, and needs no access to the manager.
    pub(crate) fn run(mut self, control: &Control) -> Result<Outcome, Refusal> {
        if let Some(decay) = self.unclosed {
            self.ledger.close_window(self.started, decay);
        }
        let routes = Arc::new(Routes::new(self.topology.into(), self.metric));
        let known_routes = self.parent.as_ref().map(|parent| parent.routes.clone());
        let routes = known_routes.filter(|known| *known == routes).unwrap_or(routes);
        let mut builder = Problem::on(routes.clone(), self.catalog.clone())
            .default_capacity(0)
            .limits(self.limits)
            .sizes(self.sizes.units());
        for (router, units) in self.capacities {
            builder = builder.capacity(router, units);
        }

        let mut realised = None;
        // The manager does not know what routers have kept in passing.
        let is_known = |parent: &&Arc<Deployment>| {
            self.prefetch || !parent.policies.iter().any(Policy::admits_any)
        };
        if let Some(table) =
            self.parent.as_ref().filter(is_known).filter(|_| self.has_window).map(|p| &p.table)
        {
            let window = builder.clone().build(&self.ledger.last_window())?;
            realised = (window.requested() > 0)
                .then(|| window.score(table.placement(), table.directory().forwarding));
        }
        let forecast = self.ledger.forecast();
        // While the snapshot lives, each router's next report has to copy its account.
        drop(self.ledger);
        if let Some(parent) = &self.parent {
            builder = builder.previous(parent.table.placement().clone());
        }
        let problem = builder.build(&forecast)?;
        drop(forecast);
        let mut plan = plan_with(&problem, &self.options, control)?;
        if plan.is_reactive() && !self.prefetch {
            (plan.placement, plan.fill_cost) = (problem.pins().clone(), None);
            plan.notes.push("routers fill themselves by admission rules; the figures are for what they would come to hold".into());
        }

        let nothing = Placement::default();
        let before = self.parent.as_ref().map_or(&nothing, |parent| parent.table.placement());
        let parent = self.parent.as_ref().map_or(0, |parent| parent.table.version.epoch);
        let mut epoch = Epoch {
            number: self.version.epoch,
            parent,
            table_epoch: parent,
            started: self.started,
            trigger: self.trigger,
            algorithm: plan.algorithm.to_string(),
            seed: plan.seed,
            forwarding: plan.forwarding,
            metric: self.metric,
            predicted: plan.score,
            realised: None,
            lower_bound: plan.lower_bound,
            fill_cost: plan.fill_cost,
            busiest_link: plan.busiest_link,
            replicas: plan.placement.replica_count() as u64,
            added: plan.placement.beyond(before).count() as u64,
            removed: before.beyond(&plan.placement).count() as u64,
            requests: problem.total_requests(),
            left_out: problem.left_out(),
            planning: plan.elapsed,
            notes: plan.notes,
        };
        let table = Table::new(self.version, self.catalog, plan.forwarding, plan.placement);
        let deployment = Deployment::after(self.parent.as_deref(), table, routes, plan.policies);
        if deployment.is_some() {
            epoch.table_epoch = epoch.number;
        }
        Ok(Outcome { epoch, realised, revision: self.revision, deployment })
    }
}
