//! What losses would cost under the table in force.

use std::sync::Arc;

use super::job::Job;
use crate::manager::{Deployment, Manager, Refusal, Request, Trigger};
use crate::model::{Placement, Timestamp};
use crate::placement::{Loss, Outage, Problem};

/// A snapshot to work on, off the manager's thread.
pub(crate) struct OutageQuery {
    job: Job,
    deployment: Arc<Deployment>,
    request_rate: Option<f64>,
}

pub(crate) struct Outages {
    problem: Problem,
    deployment: Arc<Deployment>,
    /// The table's replicas, and the copies that adaptive routers have.
    held: Placement,
    losses: Vec<Loss>,
}

impl Manager {
    pub(crate) fn outages(&self, now: Timestamp) -> Result<OutageQuery, Refusal> {
        let request = Request { dry_run: true, ..Trigger::Operator.into() };
        Ok(OutageQuery {
            deployment: self.state.deployment.clone().ok_or(Refusal::NoTable)?,
            job: self.snapshot_job(&self.state, request, None, self.pace(now), now),
            request_rate: self.state.history.back().and_then(|epoch| epoch.request_rate),
        })
    }
}

impl OutageQuery {
    /// The forecast is that of the last epoch. `only` is as for [`Problem::losses`].
    pub(crate) fn prepare(self, only: Option<&str>) -> Result<Outages, Refusal> {
        let Self { mut job, deployment, request_rate } = self;
        let is_listed = |router: &str| deployment.routes.routers().find(router).is_some();
        job.ledger.retain_routers(is_listed);
        job.capacities.retain(|(router, _)| is_listed(router));
        job.catalog = deployment.table.header().catalog.clone();
        let builder = job.at_rate(job.problem_builder(&deployment.routes), request_rate);
        let held = job.survey(&deployment.routes, &[]).and_then(|survey| survey.held);
        let held = held.unwrap_or_else(|| deployment.table.placement().clone());
        let problem =
            builder.sizes(job.sizes.units()).build(&job.ledger.forecast_where(|_| true))?;
        Ok(Outages { losses: problem.losses(only)?, problem, deployment, held })
    }
}

impl Outages {
    /// Each is worked out when it is asked for.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Result<Outage, Refusal>> {
        let Deployment { table, policies, .. } = &*self.deployment;
        let forwarding = table.header().forwarding;
        let outages = self.problem.outages(self.losses.clone(), (&self.held, policies), forwarding);
        outages.map(|outage| Ok(outage?))
    }
}
