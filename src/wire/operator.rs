//! What operators receive: epochs, status and refusals.

use std::time::Duration;

use tonic::Code;

use super::common::twins;
use super::{Malformed, v1};
use crate::manager::{Epoch, Refusal, RouterStatus, Standing, Status, Trigger};
use crate::model::{BusiestLink, Timestamp};
use crate::placement::{LeftOut, PlanError, Score};

twins!(Trigger, Trigger, "the trigger", Schedule, Operator, Change);
twins!(Standing, RouterState, "the router's state", Up, Unreachable, Down);

impl From<Score> for v1::Score {
    fn from(Score { mean_cost, uncached_cost, hit_ratio, fairness }: Score) -> Self {
        Self { mean_cost, uncached_cost, hit_ratio, fairness }
    }
}

impl From<v1::Score> for Score {
    fn from(v1::Score { mean_cost, uncached_cost, hit_ratio, fairness }: v1::Score) -> Self {
        Self { mean_cost, uncached_cost, hit_ratio, fairness }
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
            admitted_origins: router.admitted_origins,
        }
    }
}

impl From<Refusal> for tonic::Status {
    fn from(refusal: Refusal) -> Self {
        let code = match &refusal {
            Refusal::Invalid(_) | Refusal::UnknownOrigin(_) => Code::InvalidArgument,
            Refusal::NotInTopology(_)
            | Refusal::NotRegistered(_)
            | Refusal::UnknownEpoch { .. } => Code::NotFound,
            Refusal::Plan(PlanError::Invalid(_)) | Refusal::PlannerPanicked(_) => Code::Internal,
            Refusal::Plan(PlanError::Stopped(_)) | Refusal::PlannerOverran(_) => {
                Code::DeadlineExceeded
            }
            Refusal::UnknownIncarnation { .. } | Refusal::NoTable | Refusal::Plan(_) => {
                Code::FailedPrecondition
            }
        };
        Self::new(code, refusal.to_string())
    }
}
