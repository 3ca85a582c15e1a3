//! Everything that survives a restart, and the changes that make it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::steering::{MAX_ACTIONS, MAX_REFUSALS};
use super::{
    Action, Deployment, Epoch, Incarnations, Ledger, Measurements, Member, Order, PurgeLog,
    Refusal, Sizes, Standing, Steering,
};
use crate::model::{
    Catalog, Name, NumberedPurge, Profile, Registration, Report, Timestamp, Topology,
};
use crate::placement::Score;

const MAX_FORGOTTEN: usize = 1000;

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct State {
    /// Zero until a manager has started on this state.
    pub(crate) generation: u64,
    pub(crate) network: Network,
    pub(crate) members: BTreeMap<Name, Member>,
    /// The report numbers of the routers that were forgotten last, oldest first. One that comes back
    /// may repeat a report.
    pub(crate) forgotten: VecDeque<(Name, Incarnations)>,
    pub(crate) ledger: Ledger,
    pub(crate) sizes: Sizes,
    pub(crate) requests_total: u64,
    pub(crate) measurements: Measurements,
    /// Oldest first.
    pub(crate) history: VecDeque<Epoch>,
    pub(crate) deployment: Option<Arc<Deployment>>,
    pub(crate) steering: Steering,
    pub(crate) purges: PurgeLog,
    /// Oldest first.
    pub(crate) actions: VecDeque<Action>,
    /// Counts the changes that call for an early epoch.
    pub(crate) revision: u64,
    /// The revision that the last epoch was planned for.
    pub(crate) planned_revision: u64,
}

/// What the operator has said about the network. As a change, it holds only what is replaced.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Network {
    pub(crate) topology: Option<Arc<Topology>>,
    pub(crate) catalog: Option<Arc<Catalog>>,
    /// Fingerprints of the files that the daemon last loaded at start-up.
    pub(crate) topology_file: Option<u64>,
    pub(crate) catalog_file: Option<u64>,
}

/// One step from a state to the next. It carries every setting that it depends on, so that the
/// log replays to the same state under any configuration.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Change {
    Generation(u64),
    Network(Network),
    Registered(Registration),
    Standing {
        router: String,
        standing: Standing,
    },
    Forgotten(String),
    Reported {
        report: Report,
        /// The number of the part, if this is part of a report and not its last.
        part: Option<u32>,
        at: Timestamp,
    },
    Measured {
        sizes: Vec<(Name, u64)>,
        at: Timestamp,
    },
    WindowClosed {
        at: Timestamp,
        decay: f64,
    },
    PrunedTo(usize),
    Ordered(Order),
    Purged(Vec<NumberedPurge>),
    Acted {
        at: Timestamp,
        by: String,
        what: String,
        is_refusal: bool,
    },
    EpochEnded {
        epoch: Box<Epoch>,
        /// The model's score of the epoch before, on the requests that followed it.
        realised: Option<Score>,
        revision: u64,
        history: usize,
        /// The new table, unless it is the same as before.
        deployment: Option<Arc<Deployment>>,
    },
}

impl State {
    pub(crate) fn apply(&mut self, change: &Change) {
        match change {
            Change::Generation(generation) => {
                self.generation = *generation;
                self.deployment =
                    self.deployment.take().map(|d| d.in_generation(*generation).into());
            }
            Change::Network(new) => self.update_network(new),
            Change::Registered(registration) => self.register(registration),
            Change::Standing { router, standing } => self.set_standing(router, *standing),
            Change::Forgotten(router) => self.forget(router),
            Change::Reported { report, part, at } => self.count_report(report, *part, *at),
            Change::Measured { sizes, at } => self.sizes.learn(sizes, *at),
            Change::WindowClosed { at, decay } => self.ledger.close_window(*at, *decay),
            Change::Ordered(order) => self.apply_order(order),
            Change::Purged(purges) => self.purges.append(purges),
            Change::Acted { at, by, what, is_refusal } => {
                self.log_action(*at, by, what, *is_refusal)
            }
            Change::PrunedTo(entries) => self.ledger.prune(*entries),
            Change::EpochEnded { epoch, realised, revision, history, deployment } => {
                self.add_to_history(epoch, *realised, *history);
                self.planned_revision = *revision;
                if let Some(deployment) = deployment {
                    self.deployment = Some(deployment.clone());
                }
                if let Some(deployment) = &self.deployment {
                    self.sizes.expire(deployment.table.placement(), epoch.started);
                }
            }
        }
    }

    /// Replaces the parts of the network that `new` has, and keeps the others.
    fn update_network(&mut self, new: &Network) {
        if new.topology.is_some() || new.catalog.is_some() {
            self.revision += 1;
        }
        let old = std::mem::take(&mut self.network);
        self.network = Network {
            topology: new.topology.clone().or(old.topology),
            catalog: new.catalog.clone().or(old.catalog),
            topology_file: new.topology_file.or(old.topology_file),
            catalog_file: new.catalog_file.or(old.catalog_file),
        };
    }

    fn register(&mut self, registration: &Registration) {
        let known = self.members.get(&*registration.router);
        if known.is_none_or(|member| !member.matches(registration)) {
            self.revision += 1;
        }
        let returning = || {
            let position =
                self.forgotten.iter().position(|(name, _)| **name == *registration.router);
            let incarnations =
                position.and_then(|at| self.forgotten.remove(at)).unwrap_or_default().1;
            Member { incarnations, ..Member::default() }
        };
        let member =
            self.members.entry(registration.router.as_str().into()).or_insert_with(returning);
        member.register(registration);
    }

    fn set_standing(&mut self, router: &str, standing: Standing) {
        let Some(member) = self.members.get_mut(router) else { return };
        // An unreachable router keeps its replicas, so only going down or coming back from it
        // calls for a new plan.
        if member.standing == Standing::Down || standing == Standing::Down {
            self.revision += 1;
        }
        member.standing = standing;
    }

    fn forget(&mut self, router: &str) {
        let removed = self.members.remove_entry(router);
        self.forgotten.extend(removed.map(|(name, member)| (name, member.incarnations)));
        self.forgotten.drain(..self.forgotten.len().saturating_sub(MAX_FORGOTTEN));
        self.steering.drained.remove(router);
        self.ledger.retain_routers(|other| other != router);
        self.revision += 1;
    }

    fn count_report(&mut self, report: &Report, part: Option<u32>, at: Timestamp) {
        if let Some(member) = self.members.get_mut(&*report.router) {
            member.count(report, part);
        }
        self.requests_total = self.requests_total.saturating_add(report.requests());
        self.ledger.add(&report.router, &report.counts);
        self.measurements.add(report.outcomes, at);
        if let Some(epoch) = self.history.back_mut() {
            epoch.measured += report.outcomes;
        }
    }

    fn apply_order(&mut self, order: &Order) {
        self.steering.apply(order);
        if *order != Order::Pause {
            self.revision += 1;
        }
    }

    fn log_action(&mut self, at: Timestamp, by: &str, what: &str, is_refusal: bool) {
        let number = self.actions.back().map_or(0, |last| last.number) + 1;
        self.actions.push_back(Action {
            number,
            at,
            by: by.to_owned(),
            what: what.to_owned(),
            is_refusal,
        });
        let is_alike = |action: &Action| action.is_refusal == is_refusal;
        let limit = if is_refusal { MAX_REFUSALS } else { MAX_ACTIONS };
        if self.actions.iter().filter(|action| is_alike(action)).count() > limit
            && let Some(oldest) = self.actions.iter().position(is_alike)
        {
            self.actions.remove(oldest);
        }
    }

    /// Appends `epoch` and keeps the newest `limit` epochs. `realised` is the score of the one before.
    fn add_to_history(&mut self, epoch: &Epoch, realised: Option<Score>, limit: usize) {
        if let Some(previous) = self.history.back_mut() {
            previous.realised = realised;
        }
        self.history.push_back(epoch.clone());
        self.history.drain(..self.history.len().saturating_sub(limit.max(1)));
    }

    /// A copy of the network, its demand and its table, without the history and the audit log. It
    /// can be read without holding up the manager's thread.
    pub(crate) fn snapshot(&self) -> Self {
        let Self { network, members, deployment, steering, .. } = self;
        Self {
            network: network.clone(),
            members: members.clone(),
            ledger: self.ledger.snapshot(),
            deployment: deployment.clone(),
            steering: steering.clone(),
            ..Self::default()
        }
    }

    /// A copy of everything, made in time that does not grow with the demand.
    pub(crate) fn whole_snapshot(&self) -> Self {
        Self {
            sizes: self.sizes.clone(),
            forgotten: self.forgotten.clone(),
            measurements: self.measurements.clone(),
            history: self.history.clone(),
            purges: self.purges.clone(),
            actions: self.actions.clone(),
            network: self.network.clone(),
            members: self.members.clone(),
            ledger: self.ledger.snapshot(),
            deployment: self.deployment.clone(),
            steering: self.steering.clone(),
            ..*self
        }
    }

    /// Prepares a backup's state to take the place of `replaced`. Routers may hold tables of either
    /// state, so the new generation is higher than both. Purges that were made since the backup
    /// must still reach the routers that are away.
    pub(crate) fn prepare_restore(&mut self, replaced: &Self, by: &str, now: Timestamp) {
        let epoch = self.last_epoch();
        let what = format!("restored a backup of epoch {epoch}, which lacks all later reports");
        self.apply(&Change::Generation(
            now.0.max(self.generation.max(replaced.generation).saturating_add(1)),
        ));
        if replaced.purges.latest() > self.purges.latest() {
            self.purges = replaced.purges.clone();
        }
        self.apply(&Change::Acted { at: now, by: by.into(), what, is_refusal: false });
    }

    /// Refuses a restore that would discard epochs or requests, unless the operator confirmed it.
    pub(crate) fn check_replaceable(&self, is_confirmed: bool) -> Result<(), Refusal> {
        if is_confirmed || (self.requests_total == 0 && self.history.is_empty()) {
            return Ok(());
        }
        let epochs = self.history.len();
        let requests = self.requests_total;
        Err(Refusal::Impossible(format!(
            "the store holds {epochs} epochs and {requests} requests, which a restore discards: give --replace if that is meant"
        )))
    }

    /// The capacity of each router that is neither down nor drained.
    pub(super) fn usable_capacities(&self) -> impl Iterator<Item = (&str, u64)> {
        let is_usable = |(name, member): &(&Name, &Member)| {
            member.standing != Standing::Down && !self.steering.drained.contains(*name)
        };
        self.members.iter().filter(is_usable).map(|(name, member)| (&**name, member.capacity))
    }

    /// The profiles that say anything.
    pub(super) fn profiles(&self) -> Vec<(Name, Profile)> {
        let members = self.members.iter().filter(|(_, it)| it.profile != Profile::default());
        members.map(|(name, member)| (name.clone(), member.profile.clone())).collect()
    }

    /// The routers that may hold replicas, but cannot be planned for.
    pub(super) fn routers_away(&self, topology: &Topology) -> BTreeSet<Name> {
        let routers = topology.routers();
        let all = routers.ids().map(|id| &routers[id]).chain(self.members.keys());
        let is_away = |router: &&Name| {
            self.members.get(*router).is_none_or(|member| member.standing == Standing::Down)
                && !self.steering.drained.contains(*router)
        };
        all.filter(is_away).cloned().collect()
    }

    pub(super) fn is_unplanned(&self) -> bool {
        self.revision != self.planned_revision
    }

    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        self.network.catalog.clone().unwrap_or_default()
    }

    pub(crate) fn configured_topology(&self) -> Arc<Topology> {
        self.network.topology.clone().unwrap_or_default()
    }

    /// The newest epoch's number, or 0 before the first.
    pub(crate) fn last_epoch(&self) -> u64 {
        self.history.back().map_or(0, |epoch| epoch.number)
    }

    pub(crate) fn epoch(&self, number: u64) -> Result<&Epoch, Refusal> {
        let (Some(oldest), Some(newest)) = (self.history.front(), self.history.back()) else {
            return Err(Refusal::NoTable);
        };
        let unknown =
            Refusal::UnknownEpoch { asked: number, oldest: oldest.number, newest: newest.number };
        self.history.iter().find(|epoch| epoch.number == number).ok_or(unknown)
    }
}
