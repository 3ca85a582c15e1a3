//! The daemon's decisions, as a state machine with no I/O. Time is an argument.
//!
//! Every durable effect is a [`Change`]. The runtime takes the changes, stores them, and only then
//! lets anyone see an answer or a table that depends on them.

mod demand;
mod directory;
mod epochs;
mod hold;
mod load;
mod locate;
mod measurements;
mod membership;
mod purges;
mod refusal;
mod rollout;
mod settings;
mod state;
mod status;
mod steering;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use demand::{Ledger, Outlier, Reach, RequestCounts, Sizes, Unserved};
#[cfg(test)]
pub(crate) use epochs::Job;
pub(crate) use epochs::{ArchivedTable, Epoch, Request, Trigger, Variation};
pub(crate) use hold::{Guards, Hold, Turnover};
pub(crate) use load::Prices;
pub(crate) use locate::{Location, RouterLocation};
pub(crate) use measurements::Measurements;
pub(crate) use membership::{Incarnation, Incarnations, Member, Part, Receipt, Standing, StreamId};
pub(crate) use purges::{Confirmations, PurgeLog};
pub(crate) use refusal::Refusal;
pub(crate) use rollout::{
    Absent, Deployment, ExcerptRequest, ExcerptTransfer, Excerpts, Follower, RecentTables, Step,
    Transfer, Unfinished,
};
pub(crate) use settings::Settings;
pub(crate) use state::{Change, Network, State};
pub(crate) use status::{RouterStatus, Status};
pub(crate) use steering::{Action, Order, Pin, Steering};

use self::directory::Directory;
use self::epochs::Schedule;
use self::load::LoadControl;
use self::membership::{Notice, Presences};
use crate::model::Timestamp;

pub(crate) struct Manager {
    settings: Settings,
    state: State,
    /// Applied to `state`, but not yet handed to the store.
    changes: Vec<Change>,
    presences: Presences,
    directory: Directory,
    load: LoadControl,
    schedule: Schedule,
    /// Why the last attempt at an epoch failed, until one succeeds.
    failure: Option<String>,
    /// Why the last epoch that was planned waits for an operator.
    held_epoch: Option<Hold>,
    /// The share of the demand that no plan can serve, if the last epoch failed or was held.
    unrecorded_unserved: Option<f64>,
    /// The revisions at which an operator last had a router forgotten, and applied a network.
    forgot_at: u64,
    applied_at: u64,
    /// The copies that routers have removed for operators, since this manager started.
    purged_copies: u64,
    /// Rises whenever the set of unreachable routers may have changed.
    liveness: u64,
    /// Set once routers have shown that the store is an old copy. The manager then starts a new
    /// generation, but only once in each run.
    store_is_old_copy: Option<Notice<()>>,
}

impl Manager {
    /// Resumes from a stored state. An empty one starts a generation.
    pub(crate) fn new(settings: Settings, state: State, now: Timestamp) -> Self {
        let mut manager = Self {
            presences: Presences::new(&state, now),
            schedule: Schedule::new(
                &settings,
                state.history.back().map(|epoch| epoch.started),
                now,
            ),
            settings,
            state,
            changes: Vec::new(),
            directory: Directory::default(),
            load: LoadControl::default(),
            failure: None,
            held_epoch: None,
            unrecorded_unserved: None,
            forgot_at: 0,
            applied_at: 0,
            purged_copies: 0,
            liveness: 0,
            store_is_old_copy: None,
        };
        let stored = manager.state.generation;
        let generation =
            manager.settings.generation.max(if stored == 0 { now.0.max(1) } else { stored });
        if generation > stored {
            manager.record(Change::Generation(generation), now);
        }
        if manager.state.is_unplanned() {
            manager.schedule.changed(now);
        }
        manager
    }

    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    pub(crate) fn into_state(self) -> State {
        self.state
    }

    /// Takes the changes since the last call. Store them before showing any answer or table.
    pub(crate) fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    /// Applies a change, queues it for the store, and schedules an early epoch if it needs one.
    fn record(&mut self, change: Change, now: Timestamp) {
        let revision = self.state.revision;
        let affects_liveness = matches!(
            change,
            Change::Standing { .. }
                | Change::Forgotten(_)
                | Change::Ordered(Order::Drain(_) | Order::Undrain(_))
        );
        if affects_liveness {
            self.liveness += 1;
        }
        self.state.apply(&change);
        self.prune_directory(&change);
        self.changes.push(change);
        if self.state.revision != revision {
            self.schedule.changed(now);
        }
    }
}
