//! An epoch: a snapshot is taken, planned on elsewhere, and its result recorded.

use std::sync::Arc;
use std::time::Duration;

use super::job::{Job, PlannedEpoch};
use super::load::Pace;
use super::review::usual_removal;
use crate::manager::{Change, Hold, Manager, Order, Refusal, State, Unserved, Variation};
use crate::model::{
    BusiestLink, Forwarding, LoadSummary, Metric, Outcomes, Timestamp, Version, Weight, choices,
};
use crate::placement::{Algorithm, LeftOut, PlanError, Score};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trigger {
    Schedule,
    Operator,
    Change,
    Rollback,
}

choices!(Trigger, "trigger", { Schedule => "schedule", Operator => "operator", Change => "change", Rollback => "rollback" });

/// A request to run an epoch.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Request {
    pub(crate) trigger: Trigger,
    /// The algorithm to use in place of the configured one.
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
    /// What the costs of the model are per.
    pub(crate) weight: Weight,
    /// What routers reported while this was the latest epoch. All other figures are the model's.
    pub(crate) measured: Outcomes,
    pub(crate) predicted: Score,
    /// The table's score on the requests that followed. The next epoch fills it in.
    pub(crate) realised: Option<Score>,
    pub(crate) lower_bound: Option<f64>,
    /// What its new replicas cost to fetch, per request of the forecast.
    pub(crate) fill_cost: Option<f64>,
    pub(crate) busiest_link: Option<BusiestLink>,
    /// Only if loads have limits or are balanced: those of the forecast, at so many requests a second.
    pub(crate) loads: Option<LoadSummary>,
    pub(crate) request_rate: Option<f64>,
    /// The contents that lack their `min_replicas`.
    pub(crate) unprotected: u64,
    pub(crate) replicas: u64,
    pub(crate) added: u64,
    pub(crate) removed: u64,
    pub(crate) requests: f64,
    pub(crate) left_out: LeftOut,
    /// The most requested contents of those that are left out.
    pub(crate) unserved_examples: Vec<String>,
    pub(crate) planning: Duration,
    pub(crate) notes: Vec<String>,
}

impl Epoch {
    pub(crate) fn unserved(&self) -> Unserved {
        let left_out = self.left_out.no_catalog_entry + self.left_out.no_path;
        let share = if left_out > 0.0 { left_out / (left_out + self.requests) } else { 0.0 };
        Unserved { share, examples: self.unserved_examples.clone() }
    }
}

impl Trigger {
    fn is_automatic(self) -> bool {
        matches!(self, Self::Schedule | Self::Change)
    }
}

impl Manager {
    /// Why the table does not change until an operator acts, or the cause goes away.
    pub(crate) fn hold(&self) -> Option<Hold> {
        self.mass_silence().or_else(|| self.held_epoch.clone())
    }

    /// The reason for an epoch now, if there is one.
    pub(crate) fn due(&self, now: Timestamp) -> Option<Trigger> {
        let (at, trigger) = self.schedule.next();
        let is_due = at <= now && !self.schedule.planning && !self.state.steering.paused;
        (is_due && self.mass_silence().is_none()).then_some(trigger)
    }

    /// Takes the snapshot for an epoch. [`end_epoch`](Self::end_epoch) must follow before the next.
    pub(crate) fn begin_epoch(&mut self, request: Request, now: Timestamp) -> Job {
        assert!(!self.schedule.planning, "epochs must not overlap");
        self.schedule.planning = true;
        let decay = self.state.ledger.decay(now, self.settings.half_life, 2 * self.settings.period);
        let pace = self.pace(now);
        // An operator who calls for an epoch accepts that the silent routers are gone.
        let is_called_for = request.trigger == Trigger::Operator;
        let overdue = if is_called_for { self.overdue_routers() } else { Vec::new() };
        if request.dry_run {
            let mut state = self.state.whole_snapshot();
            overdue.iter().for_each(|change| state.apply(change));
            return self.snapshot_job(&state, request, decay, pace, now);
        }
        overdue.into_iter().for_each(|change| self.record(change, now));
        self.schedule.restart(now);
        self.prepare_demand(decay, now);
        self.snapshot_job(&self.state, request, decay, pace, now)
    }

    /// Closes the window of reported demand if it has any counts, and prunes the ledger.
    fn prepare_demand(&mut self, decay: Option<f64>, now: Timestamp) {
        if let Some(decay) = decay {
            self.record(Change::WindowClosed { at: now, decay }, now);
        }
        if self.state.ledger.slots() > self.settings.max_demand_entries {
            self.record(Change::PrunedTo(self.settings.max_demand_entries), now);
        }
        // This epoch may fail for lack of demand. The wait for demand starts before planning, so
        // that a report that arrives during planning also leads to another attempt.
        if self.state.deployment.is_none() || self.state.ledger.len() == 0 {
            self.schedule.await_demand();
        }
    }

    /// Copies all that planning needs, so that it can run on another thread.
    pub(super) fn snapshot_job(
        &self,
        state: &State,
        request: Request,
        decay: Option<f64>,
        pace: Pace,
        now: Timestamp,
    ) -> Job {
        let topology = state.topology();
        let mut settings = self.settings.clone();
        let epoch = state.last_epoch() + 1;
        settings.planning.algorithm = request.algorithm.unwrap_or(settings.planning.algorithm);
        let is_closed = settings.fill_window.is_some_and(|window| window.time_left(now).is_none());
        let fills_wait = is_closed && state.history.iter().any(|epoch| epoch.requests > 0.0);
        if fills_wait {
            settings.limits.max_fill = Some(0);
        }
        let adaptive_routers =
            state.members.iter().filter(|(_, member)| member.adaptive).map(|(router, _)| router);
        Job {
            version: Version { generation: state.generation, epoch },
            trigger: request.trigger,
            started: now,
            revision: state.revision,
            settings,
            away: state.routers_away(&topology),
            follows_forget: self.forgot_at > state.planned_revision,
            keeps_departed: self.forgot_at.max(self.applied_at) <= state.planned_revision,
            usual_removal: usual_removal(&state.history),
            topology: topology.into(),
            catalog: state.catalog(),
            capacities: state
                .usable_capacities()
                .map(|(name, units)| (name.into(), units))
                .collect(),
            profiles: state.profiles(),
            pace,
            fills_wait,
            holdings: self.directory.snapshot(adaptive_routers),
            pins: state.steering.pins.clone(),
            variation: Variation::None,
            ledger: state.ledger.snapshot(),
            sizes: state.sizes.clone(),
            has_window: decay.is_some(),
            dry_run_decay: decay.filter(|_| request.dry_run),
            parent: state.deployment.clone(),
        }
    }

    /// Records what came of the job. A failure leaves the last table in force.
    pub(crate) fn end_epoch(
        &mut self,
        request: Request,
        result: Result<PlannedEpoch, Refusal>,
        now: Timestamp,
    ) -> Result<Epoch, Refusal> {
        self.schedule.planning = false;
        if request.dry_run {
            let PlannedEpoch { mut epoch, hold, .. } = result?;
            epoch.notes.extend(hold.map(|hold| format!("planning is held for this: {hold}")));
            return Ok(epoch);
        }
        let planned = match result {
            Ok(planned) => planned,
            Err(refusal) => {
                self.note_failed_epoch(request, &refusal, now);
                return Err(refusal);
            }
        };
        self.failure = None;
        if request.trigger == Trigger::Rollback {
            self.record(Change::Ordered(Order::Pause), now);
        } else if self.state.steering.paused && request.trigger != Trigger::Operator {
            return Err(Refusal::Impossible("the schedule was paused while it was planned".into()));
        }
        self.held_epoch = planned.hold.clone().filter(|_| request.trigger.is_automatic());
        self.unrecorded_unserved = self.held_epoch.as_ref().map(|_| planned.epoch.unserved().share);
        match &self.held_epoch {
            Some(hold) => Err(Refusal::Held(hold.clone())),
            None => Ok(self.record_epoch(planned, now)),
        }
    }

    /// Keeps the cause for the status, and schedules another epoch if one is still needed.
    fn note_failed_epoch(&mut self, request: Request, refusal: &Refusal, now: Timestamp) {
        let is_rollback = request.trigger == Trigger::Rollback;
        if !is_rollback {
            // A network without demand is idle, which is nothing to warn about.
            let is_fault = *refusal != Refusal::Plan(PlanError::NoDemand);
            self.failure = is_fault.then(|| refusal.to_string());
            if matches!(refusal, Refusal::Unservable(_)) {
                self.unrecorded_unserved = Some(1.0);
            }
        }
        // Beginning this attempt cleared the pending changes from the schedule. It did not use the
        // configured algorithm, so an ordinary epoch may still succeed in planning for them.
        if (request.algorithm.is_some() || is_rollback) && self.state.is_unplanned() {
            self.schedule.changed(now);
        }
    }

    /// Adds the epoch to the history, and puts its table in force.
    fn record_epoch(&mut self, planned: PlannedEpoch, now: Timestamp) -> Epoch {
        let PlannedEpoch { epoch, realised, revision, deployment, prices, .. } = planned;
        self.schedule.succeeded(self.state.revision == revision);
        // A table for pins alone is followed by a real one as soon as there is demand.
        if self.state.ledger.len() == 0 {
            self.schedule.await_demand();
        }
        // A new generation may have begun while it was planned.
        let generation = self.state.generation;
        let deployment = deployment.map(|new| {
            let is_current = new.table.version.generation == generation;
            if is_current { new } else { new.restamped(generation, Vec::new()) }
        });
        let change = Change::EpochEnded {
            epoch: epoch.clone().into(),
            realised,
            revision,
            history: self.settings.history,
            deployment: deployment.map(Arc::new),
        };
        self.record(change, now);
        self.take_planned_prices(&prices, now);
        epoch
    }
}
