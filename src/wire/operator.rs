//! What operators receive: epochs, status and refusals.

use std::time::Duration;

use tonic::Code;

use super::common::convert_enum;
use super::{Malformed, v1};
use crate::manager::{
    Action, Epoch, Order, Pin, Refusal, RouterLocation, RouterStatus, Standing, State, Status,
    Trigger,
};
use crate::model::{BusiestLink, Name, Timestamp};
use crate::placement::{LeftOut, PlanError, Score};

convert_enum!(Trigger, Trigger, "the trigger", Schedule, Operator, Change, Rollback);
convert_enum!(Standing, RouterState, "the router's state", Up, Unreachable, Down);

impl From<Score> for v1::Score {
    fn from(
        Score { mean_cost, uncached_cost, hit_ratio, byte_hit_ratio, fairness }: Score,
    ) -> Self {
        Self { mean_cost, uncached_cost, hit_ratio, byte_hit_ratio, fairness }
    }
}

impl From<v1::Score> for Score {
    fn from(
        v1::Score { mean_cost, uncached_cost, hit_ratio, byte_hit_ratio, fairness }: v1::Score,
    ) -> Self {
        Self { mean_cost, uncached_cost, hit_ratio, byte_hit_ratio, fairness }
    }
}

impl From<&Epoch> for v1::Epoch {
    fn from(epoch: &Epoch) -> Self {
        Self {
            number: epoch.number,
            parent: epoch.parent,
            table_epoch: epoch.table_epoch,
            started_at_ms: epoch.started.0,
            trigger: v1::Trigger::from(epoch.trigger).into(),
            algorithm: epoch.algorithm.clone(),
            seed: epoch.seed,
            forwarding: v1::Forwarding::from(epoch.forwarding).into(),
            metric: v1::Metric::from(epoch.metric).into(),
            weight: v1::Weight::from(epoch.weight).into(),
            measured: epoch.measured.to_field(),
            predicted: Some(epoch.predicted.into()),
            realised: epoch.realised.map(Into::into),
            lower_bound: epoch.lower_bound,
            fill_cost: epoch.fill_cost,
            busiest_link: epoch
                .busiest_link
                .clone()
                .map(|BusiestLink { a, b, load }| v1::BusiestLink { a, b, load }),
            replicas: epoch.replicas,
            replicas_added: epoch.added,
            replicas_removed: epoch.removed,
            requests_planned: epoch.requests,
            requests_without_catalog_entry: epoch.left_out.no_catalog_entry,
            requests_without_path: epoch.left_out.no_path,
            planning_seconds: epoch.planning.as_secs_f64(),
            notes: epoch.notes.clone(),
            unserved_examples: epoch.unserved_examples.clone(),
            loads: epoch.loads.clone().map(Into::into),
            requests_per_second: epoch.request_rate,
            unprotected_contents: epoch.unprotected,
        }
    }
}

impl TryFrom<v1::Epoch> for Epoch {
    type Error = Malformed;

    fn try_from(epoch: v1::Epoch) -> Result<Self, Malformed> {
        Ok(Self {
            number: epoch.number,
            parent: epoch.parent,
            table_epoch: epoch.table_epoch,
            started: Timestamp(epoch.started_at_ms),
            trigger: epoch.trigger().try_into()?,
            seed: epoch.seed,
            forwarding: epoch.forwarding().try_into()?,
            metric: epoch.metric().try_into()?,
            weight: epoch.weight().try_into().unwrap_or_default(),
            measured: epoch.measured.unwrap_or_default().into(),
            predicted: epoch.predicted.unwrap_or_default().into(),
            realised: epoch.realised.map(Into::into),
            lower_bound: epoch.lower_bound,
            fill_cost: epoch.fill_cost,
            replicas: epoch.replicas,
            added: epoch.replicas_added,
            removed: epoch.replicas_removed,
            requests: epoch.requests_planned,
            left_out: LeftOut {
                no_catalog_entry: epoch.requests_without_catalog_entry,
                no_path: epoch.requests_without_path,
            },
            planning: Duration::try_from_secs_f64(epoch.planning_seconds).unwrap_or_default(),
            busiest_link: epoch.busiest_link.map(|v1::BusiestLink { a, b, load }| BusiestLink {
                a,
                b,
                load,
            }),
            algorithm: epoch.algorithm,
            notes: epoch.notes,
            unserved_examples: epoch.unserved_examples,
            loads: epoch.loads.map(Into::into),
            request_rate: epoch.requests_per_second,
            unprotected: epoch.unprotected_contents,
        })
    }
}

impl From<Status> for v1::GetStatusResponse {
    fn from(status: Status) -> Self {
        Self {
            generation: status.generation,
            epoch: status.epoch.as_ref().map(Into::into),
            routers_registered: status.registered,
            routers_connected: status.connected,
            routers_in_sync: status.in_sync,
            routers_unreachable: status.unreachable,
            routers_down: status.down,
            requests_total: status.requests_total,
            demand_entries: status.demand_entries,
            fill: Some(status.fill.into()),
            next_epoch_at_ms: status.next_epoch.0,
            planning: status.planning,
            warnings: status.warnings,
            topology_routers: status.topology_routers,
            catalog_entries: status.catalog_entries,
            paused: status.paused,
            hold: status.hold.map(|hold| hold.to_string()).unwrap_or_default(),
            metric: v1::Metric::from(status.metric).into(),
            pins: status.pins,
            routers_drained: status.drained,
            measured: status.measured.to_field(),
            measured_total: status.measured_total.to_field(),
        }
    }
}

impl From<RouterStatus> for v1::Router {
    fn from(router: RouterStatus) -> Self {
        Self {
            name: router.name.to_string(),
            state: v1::RouterState::from(router.standing).into(),
            capacity: router.capacity,
            connected: router.connected,
            in_sync: router.in_sync,
            version: router.version.map(Into::into),
            fill: Some(router.fill.into()),
            requests_total: router.requests,
            last_heard_at_ms: router.last_heard.map(|at| at.0),
            problem: router.problem.unwrap_or_default(),
            quota: router.quota,
            drained: router.drained,
            requests_per_second: router.load,
            admitted_origins: router.admitted_origins,
            adaptive: router.adaptive,
            copies: router.copies,
            max_load: router.profile.max_load,
            zone: router.profile.zone.as_deref().unwrap_or_default().into(),
        }
    }
}

impl From<RouterLocation> for v1::Whereabouts {
    fn from(row: RouterLocation) -> Self {
        let (requests_served, saving) = row.replica.unwrap_or_default();
        let share = |(holder, share): (Option<Name>, f64)| v1::Share {
            holder: holder.as_deref().unwrap_or_default().into(),
            share,
        };
        Self {
            router: row.router.to_string(),
            requests: row.requests,
            sends_to: row.sends_to.as_deref().unwrap_or_default().into(),
            cost: row.cost,
            holds: row.replica.is_some(),
            pinned: row.is_pinned,
            requests_served,
            saving,
            adaptive: row.is_adaptive,
            has_copy: row.has_copy,
            shares: row.shares.into_iter().map(share).collect(),
        }
    }
}

impl From<&Pin> for v1::Replica {
    fn from((router, content): &Pin) -> Self {
        Self { router: router.to_string(), content: content.to_string() }
    }
}

impl From<v1::SetPinRequest> for Order {
    fn from(request: v1::SetPinRequest) -> Self {
        let v1::Replica { router, content } = request.replica.unwrap_or_default();
        (if request.pinned { Self::Pin } else { Self::Unpin })((router.into(), content.into()))
    }
}

impl From<v1::SetDrainedRequest> for Order {
    fn from(request: v1::SetDrainedRequest) -> Self {
        (if request.drained { Self::Drain } else { Self::Undrain })(request.router.into())
    }
}

impl From<v1::SetPausedRequest> for Order {
    fn from(request: v1::SetPausedRequest) -> Self {
        if request.paused { Self::Pause } else { Self::Resume }
    }
}

impl From<&Action> for v1::Action {
    fn from(action: &Action) -> Self {
        Self {
            number: action.number,
            at_ms: action.at.0,
            by: action.by.clone(),
            what: action.what.clone(),
            refused: action.is_refusal,
        }
    }
}

impl From<v1::Action> for Action {
    fn from(v1::Action { number, at_ms, by, what, refused }: v1::Action) -> Self {
        Self { number, at: Timestamp(at_ms), by, what, is_refusal: refused }
    }
}

impl From<&State> for v1::RestoreResponse {
    fn from(state: &State) -> Self {
        let epoch = state.last_epoch();
        Self { generation: state.generation, epoch, requests_total: state.requests_total }
    }
}

impl From<Refusal> for tonic::Status {
    fn from(refusal: Refusal) -> Self {
        let code = match &refusal {
            Refusal::Invalid(_) | Refusal::UnknownOrigin(_) => Code::InvalidArgument,
            Refusal::NotInTopology(_)
            | Refusal::NotRegistered(_)
            | Refusal::UnknownRouter(_)
            | Refusal::NotInCatalog(_)
            | Refusal::NotPinned { .. }
            | Refusal::UnknownEpoch { .. } => Code::NotFound,
            Refusal::Limit(_) => Code::ResourceExhausted,
            Refusal::Plan(PlanError::Invalid(_)) | Refusal::PlannerPanicked(_) => Code::Internal,
            Refusal::Plan(PlanError::Stopped(_)) | Refusal::PlannerOverran(_) => {
                Code::DeadlineExceeded
            }
            Refusal::UnknownIncarnation { .. }
            | Refusal::NoTable
            | Refusal::Impossible(_)
            | Refusal::Held(_)
            | Refusal::Unservable(_)
            | Refusal::Plan(_) => Code::FailedPrecondition,
        };
        Self::new(code, refusal.to_string())
    }
}
