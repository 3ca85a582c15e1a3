//! The timers, and the one task that runs epochs, one after another.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;
use tonic::Status;
use tracing::{info, warn};

use super::core::{Core, CoreHandle, stopping};
use super::planner::Planner;
use crate::manager::{Epoch, Refusal, Request, Standing, Variation};
use crate::placement::PlanError;
use crate::server::counters::Counters;

/// How often deadlines are looked at.
const TICK: Duration = Duration::from_millis(100);

/// The most routers that the log names when they fall silent together.
const NAMED_AT_ONCE: usize = 5;

/// An operator's call for an epoch.
struct Call {
    request: Request,
    variation: Variation,
    by: String,
    answer: oneshot::Sender<Result<Epoch, Status>>,
}

pub(crate) struct Epochs(mpsc::Sender<Call>);

impl Epochs {
    pub(crate) async fn run(
        &self,
        request: Request,
        variation: Variation,
        by: String,
    ) -> Result<Epoch, Status> {
        let (answer, answered) = oneshot::channel();
        self.0.send(Call { request, variation, by, answer }).await.map_err(|_| stopping())?;
        answered.await.map_err(|_| stopping())?
    }
}

pub(crate) fn spawn(
    core: CoreHandle,
    counters: Arc<Counters>,
    timeout: Duration,
    term_ended: CancellationToken,
) -> Epochs {
    let (calls, queue) = mpsc::channel(16);
    tokio::spawn(term_ended.clone().run_until_cancelled_owned(watch_routers(core.clone())));
    tokio::spawn(term_ended.run_until_cancelled_owned(run_epochs(core, counters, timeout, queue)));
    Epochs(calls)
}

fn ticker() -> tokio::time::Interval {
    let mut ticker = interval(TICK);
    ticker.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticker
}

/// Has the manager look for silent routers, until the core stops.
async fn watch_routers(core: CoreHandle) -> Result<(), Status> {
    let mut ticker = ticker();
    let mut was_held = false;
    loop {
        ticker.tick().await;
        let (demoted, silence) =
            core.call(|core, now| (core.manager.tick(now), core.manager.mass_silence())).await?;
        match (std::mem::replace(&mut was_held, silence.is_some()), silence) {
            (false, Some(hold)) => warn!("planning is held: {hold}"),
            (true, None) => info!("planning is no longer held for silent routers"),
            _ => {}
        }
        if demoted.len() > NAMED_AT_ONCE {
            let more = demoted.len() - NAMED_AT_ONCE;
            warn!("{more} more routers than the following are unreachable or down: see `routers`");
        }
        for (router, standing) in demoted.into_iter().take(NAMED_AT_ONCE) {
            match standing {
                Standing::Down => warn!(%router, "a router is down: its share will be placed anew"),
                _ => warn!(%router, "a router is unreachable: the others stop sending to it"),
            }
        }
    }
}

/// Runs the epochs that fall due and those that operators ask for, until the core stops.
async fn run_epochs(
    core: CoreHandle,
    counters: Arc<Counters>,
    timeout: Duration,
    mut queue: mpsc::Receiver<Call>,
) -> Result<(), Status> {
    let mut ticker = ticker();
    let mut runner = EpochRunner { core: core.clone(), counters, planner: Planner::new(timeout) };
    loop {
        tokio::select! {
            Some(call) = queue.recv() => {
                let result = runner.run(call.request, call.variation, Some(call.by)).await?;
                drop(call.answer.send(result.map_err(Into::into)));
            }
            _ = ticker.tick() => {
                if let Some(trigger) = core.call(|core, now| core.manager.due(now)).await? {
                    // Nobody waits for a scheduled epoch, and its result is already logged.
                    drop(runner.run(trigger.into(), Variation::None, None).await?);
                }
            }
        }
    }
}

struct EpochRunner {
    core: CoreHandle,
    counters: Arc<Counters>,
    planner: Planner,
}

impl EpochRunner {
    /// Begins, plans and ends one epoch. `by` is the operator who asked for it, if one did. The
    /// outer error means that the core has stopped, and the inner one that the epoch failed.
    async fn run(
        &mut self,
        request: Request,
        variation: Variation,
        by: Option<String>,
    ) -> Result<Result<Epoch, Refusal>, Status> {
        let action = audit_action(&variation);
        let job = self.core.call(move |core, now| core.manager.begin_epoch(request, now)).await?;
        let planned =
            self.planner.run(move |control| job.with_variation(variation).run(control)).await;
        let end = move |core: &mut Core, now| {
            let epoch = core.manager.end_epoch(request, planned, now)?;
            if let Some(by) = by
                && !request.dry_run
            {
                let what = format!("{action} epoch {} ({})", epoch.number, epoch.algorithm);
                core.manager.log(&by, what, now);
            }
            Ok(epoch)
        };
        let result = self.core.call(end).await?;
        if !request.dry_run {
            log_and_count(&result, &self.counters);
        }
        Ok(result)
    }
}

/// What the audit log says that an operator did. The new epoch's number follows these words.
fn audit_action(variation: &Variation) -> String {
    match variation {
        Variation::Rollback(epoch, _) => {
            format!("paused the schedule, and brought the table of epoch {} back as", epoch.number)
        }
        _ => "called for".to_owned(),
    }
}

fn log_and_count(result: &Result<Epoch, Refusal>, counters: &Counters) {
    if result.is_ok() {
        counters.epochs_stored.inc();
    }
    match result {
        Ok(epoch) => info!(
            epoch = epoch.number,
            trigger = %epoch.trigger,
            algorithm = %epoch.algorithm,
            mean_cost = (epoch.predicted.mean_cost * 1e4).round() / 1e4,
            replicas = epoch.replicas,
            added = epoch.added,
            removed = epoch.removed,
            planning_ms = epoch.planning.as_millis() as u64,
            notes = (!epoch.notes.is_empty()).then(|| epoch.notes.join("; ")),
            "epoch stored"
        ),
        Err(Refusal::Plan(PlanError::NoDemand)) => {
            info!("no epoch yet: waiting for the first report")
        }
        Err(held @ Refusal::Held(_)) => {
            counters.epochs_held.inc();
            warn!("{held}");
        }
        Err(cause) => {
            counters.epochs_failed.inc();
            warn!(%cause, "the epoch failed; the last table stays in force");
        }
    }
}
