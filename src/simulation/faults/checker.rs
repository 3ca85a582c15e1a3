//! Checks each step of the simulation against the promises in `docs/architecture.md`. It keeps its
//! own record of requests and tables, apart from the manager's.

use std::collections::{BTreeMap, BTreeSet};

use super::ROUTERS;
use super::caching::CachingChecker;
use super::harm::HarmChecker;
use super::node::Node;
use super::scenario::Scenario;
use super::violation::{Violation, require};
use crate::manager::{Change, Deployment, Manager, Settings, Standing, State, Trigger};
use crate::model::{Feedback, Name, Outcomes, Report, Timestamp, Version};
use crate::router::Unsent;

/// The requests and outcomes of each report, by router, incarnation and sequence number.
type Reports = BTreeMap<(usize, u64, u64), (u64, Outcomes)>;

#[derive(Default)]
struct Account {
    requested: u64,
    /// Requests that were lost with its disk, and those that may have been.
    lost: u64,
    maybe_lost: u64,
    /// Requests that a snapshot brought back, and that may have been counted since.
    maybe_twice: u64,
    version: Option<Version>,
    last_heard: Timestamp,
    /// What it has said on its current stream that it holds, and whether it owes an answer.
    acknowledged: Option<Version>,
    is_waited_for: bool,
    is_down: bool,
}

#[derive(Default)]
pub(super) struct Checker {
    pub(super) caching: CachingChecker,
    pub(super) harm: HarmChecker,
    settings: Settings,
    capacity: u64,
    accounts: [Account; ROUTERS.len()],
    uncommitted: Reports,
    durable: Reports,
    backed_up: Reports,
    was_restored: bool,
    /// The digest of every table that was ever durable.
    tables: BTreeMap<Version, u64>,
    /// Every content that a table has had.
    placed: BTreeSet<Name>,
    /// When something last happened that calls for an early epoch, and when the last epoch began.
    cause: Timestamp,
    planned: Timestamp,
    /// Whether the last epoch had only pins to plan for, so that any demand calls for the next.
    awaits_demand: bool,
}

fn sealed_requests(unsent: &Unsent) -> u64 {
    unsent.sealed.iter().map(|report| report.requests()).sum()
}

impl Checker {
    pub(super) fn new(scenario: &Scenario) -> Self {
        Self { settings: scenario.settings.clone(), capacity: scenario.capacity, ..Self::default() }
    }

    pub(super) fn requested(&mut self, router: usize, requests: u64) {
        self.accounts[router].requested += requests;
    }

    pub(super) fn lost_its_disk(&mut self, router: usize, unsent: &Unsent) {
        let account = &mut self.accounts[router];
        account.lost += unsent.pending.requests();
        account.maybe_lost += sealed_requests(unsent);
        account.version = None;
        self.caching.lost_a_disk(unsent);
    }

    /// A router that has not sent `unsent` goes back to a snapshot.
    pub(super) fn went_back(&mut self, router: usize, unsent: &Unsent, snapshot: &Unsent) {
        let account = &mut self.accounts[router];
        account.maybe_lost += unsent.pending.requests() + sealed_requests(unsent);
        account.maybe_twice += snapshot.pending.requests() + sealed_requests(snapshot);
        self.caching.went_back(unsent, snapshot);
    }

    pub(super) fn heard_from(&mut self, router: usize, now: Timestamp) {
        self.accounts[router].last_heard = now;
    }

    pub(super) fn received(&mut self, router: usize, report: &Report) {
        let key = (router, report.incarnation, report.sequence);
        // The first report with a number counts, unless a later one has overtaken it.
        let is_taken =
            |reports: &Reports| reports.range(key..(router, key.1, u64::MAX)).next().is_some();
        if !is_taken(&self.durable) && !is_taken(&self.uncommitted) {
            self.uncommitted.insert(key, (report.requests(), report.outcomes));
        }
    }

    pub(super) fn backed_up(&mut self) {
        self.backed_up = self.durable.clone();
        self.harm.backed_up();
    }

    pub(super) fn reopened(&mut self, state: &State, now: Timestamp) -> Result<(), Violation> {
        self.uncommitted.clear();
        self.accounts.iter_mut().for_each(|account| account.last_heard = now);
        self.stored(state)
    }

    pub(super) fn restored(&mut self, state: &State) -> Result<(), Violation> {
        self.durable = self.backed_up.clone();
        self.was_restored = true;
        self.harm.restored();
        self.planned = Timestamp(0);
        let generation = self.tables.last_key_value().map_or(0, |(version, _)| version.generation);
        require!(3, state.generation > generation, "a restore stays in generation {generation}");
        self.stored(state)
    }

    fn stored(&mut self, state: &State) -> Result<(), Violation> {
        self.harm.stored(state);
        let (mut expected, mut outcomes) = (0, Outcomes::default());
        for report in self.durable.values() {
            expected += report.0;
            outcomes += report.1;
        }
        require!(
            1,
            state.requests_total == expected,
            "{} are counted of {expected}",
            state.requests_total
        );
        let measured = state.measurements.total;
        require!(9, measured == outcomes, "{measured:?} is measured of {outcomes:?}");
        let (entries, bound) = (state.ledger.len(), self.settings.max_demand_entries);
        require!(8, entries <= bound + bound / 4, "the forecast has {entries} entries");
        for (account, name) in self.accounts.iter_mut().zip(ROUTERS) {
            account.is_down =
                state.members.get(name).is_some_and(|member| member.standing == Standing::Down);
        }
        let Some(table) = state.deployment.as_ref().map(|deployment| &deployment.table) else {
            return Ok(());
        };
        self.placed.extend(table.placement().entries().map(|(content, _)| content.clone()));
        let digest = *self.tables.entry(table.version).or_insert(table.digest());
        require!(3, digest == table.digest(), "{} stands for two tables", table.version);
        require!(
            3,
            self.tables.keys().next_back() == Some(&table.version),
            "the store fell back to {}",
            table.version
        );
        Ok(())
    }

    pub(super) fn committed(
        &mut self,
        changes: &[Change],
        state: &State,
        now: Timestamp,
    ) -> Result<(), Violation> {
        self.durable.append(&mut self.uncommitted);
        let routers_that = |test: &dyn Fn(&Account) -> bool| {
            ROUTERS
                .into_iter()
                .zip(&self.accounts)
                .filter(|(_, a)| test(a))
                .map(|(name, _)| name)
                .collect()
        };
        let silent = routers_that(&|a| now.since(a.last_heard) >= self.settings.unreachable_after);
        let down = routers_that(&|account| account.is_down);
        for change in changes {
            match change {
                Change::Standing { router, standing } => {
                    let account =
                        &self.accounts[ROUTERS.iter().position(|name| name == router).unwrap()];
                    let grace = match standing {
                        Standing::Up => Default::default(),
                        Standing::Unreachable => self.settings.unreachable_after,
                        Standing::Down => self.settings.down_after,
                    };
                    require!(
                        7,
                        now.since(account.last_heard) >= grace,
                        "{router} is {standing:?} too soon"
                    );
                    if account.is_down || *standing == Standing::Down {
                        self.cause = now;
                    }
                }
                Change::Registered(_) | Change::Network(_) | Change::Ordered(_) => self.cause = now,
                Change::EpochEnded { epoch, .. } => {
                    require!(
                        7,
                        epoch.trigger != Trigger::Change
                            || self.awaits_demand
                            || self.cause >= self.planned,
                        "epoch {} had no cause",
                        epoch.number
                    );
                    self.planned = epoch.started;
                    self.awaits_demand = epoch.requests < 1e-3;
                }
                _ => {}
            }
        }
        self.harm.committed(changes, state, &silent, &down)?;
        self.stored(state)
    }

    pub(super) fn failed(
        &self,
        before: Option<&Deployment>,
        state: &State,
    ) -> Result<(), Violation> {
        require!(2, before == state.deployment.as_deref(), "a failed epoch changed the table");
        Ok(())
    }

    pub(super) fn connected(&mut self, router: usize, held: Option<Version>) {
        self.accounts[router].acknowledged = held;
        self.accounts[router].is_waited_for = false;
    }

    pub(super) fn answered(&mut self, router: usize, feedback: &Feedback) {
        match feedback {
            Feedback::Ack(version) => self.connected(router, Some(*version)),
            Feedback::Nack { .. } => self.accounts[router].is_waited_for = false,
            _ => {}
        }
    }

    pub(super) fn pushed(&mut self, router: usize, version: Version) -> Result<(), Violation> {
        let account = &mut self.accounts[router];
        require!(
            4,
            Some(version) > account.acknowledged,
            "{version} is sent to a router that has it"
        );
        require!(
            5,
            !std::mem::replace(&mut account.is_waited_for, true),
            "updates queue up for a slow router"
        );
        if account.acknowledged.is_some() {
            self.harm.pushed_to_holder(router, version)?;
        }
        Ok(())
    }

    pub(super) fn streams(
        &self,
        manager: &Manager,
        mut open: impl Iterator<Item = usize>,
    ) -> Result<(), Violation> {
        let is_known =
            |router: usize| manager.router(ROUTERS[router]).is_some_and(|status| status.connected);
        require!(5, open.all(is_known), "an open stream counts as closed");
        Ok(())
    }

    pub(super) fn router(&mut self, router: usize, node: &Node) -> Result<(), Violation> {
        let (name, version) = (ROUTERS[router], node.table_copy.version());
        let before = std::mem::replace(&mut self.accounts[router].version, version);
        require!(3, version >= before, "{name} went from {before:?} to {version:?}");
        let used = node.storage.used().max(node.storage.holdings.occupied());
        require!(6, used <= self.capacity, "{name} exceeds its capacity");
        if let Some(installed) = node.table_copy.installed().filter(|_| version != before) {
            let table = &installed.table;
            require!(
                2,
                self.tables.get(&table.version) == Some(&table.digest),
                "{name} holds a table that was never stored"
            );
            let assigned: u64 = installed.share().values().sum();
            require!(6, assigned <= self.capacity, "{name} is assigned too much");
        }
        self.caching.router(router, node)
    }

    /// Checks that a router which was just told of unreachable routers sends nothing to them.
    pub(super) fn warned(
        &self,
        router: usize,
        node: &Node,
        unreachable: &[String],
    ) -> Result<(), Violation> {
        let (name, Some(installed)) = (ROUTERS[router], node.table_copy.installed()) else {
            return Ok(());
        };
        for content in self.placed.iter().filter(|_| !unreachable.is_empty()) {
            let Some(holder) = installed.route(content, None).and_then(|target| target.holder)
            else {
                continue;
            };
            let holder = installed.table.routers[holder].to_string();
            require!(
                6,
                holder == name || !unreachable.contains(&holder),
                "{name} sends {content} to {holder}"
            );
        }
        Ok(())
    }

    /// Checks, long after the last fault, that the counts add up and every router has caught up.
    pub(super) fn settled(&self, manager: &Manager, nodes: &[Node]) -> Result<(), Violation> {
        let state = manager.state();
        for ((name, account), node) in ROUTERS.iter().zip(&self.accounts).zip(nodes) {
            let counted = state.members[*name].requests;
            let most = account.requested + account.maybe_twice - account.lost;
            let surely = account.requested.saturating_sub(account.lost + account.maybe_lost);
            let least = if self.was_restored { 0 } else { surely };
            require!(
                1,
                (least..=most).contains(&counted),
                "{counted} are counted for {name}, of {most}"
            );
            require!(1, node.outbox.is_flushed_to(u64::MAX), "{name} has unsent counts");
        }
        self.caching.measured(state, self.was_restored)?;
        // Random placements never come to rest, so the newest table may be on its way.
        let Some(deployment) = state.deployment.as_ref() else {
            return Err(Violation { promise: 2, what: "there is no table".into() });
        };
        let recent: Vec<_> = self.tables.keys().rev().take(2).collect();
        // With every router drained no epoch succeeds, so one that was away keeps its table.
        let cannot_plan = state.steering.drained.len() == ROUTERS.len();
        for (name, node) in ROUTERS.iter().zip(nodes) {
            if cannot_plan && deployment.absent.contains_key(*name) {
                continue;
            }
            let installed = node
                .table_copy
                .installed()
                .filter(|installed| recent.contains(&&installed.table.version));
            let Some(installed) = installed else {
                return Err(Violation {
                    promise: 5,
                    what: format!("{name} never caught up: {:?}", manager.router(name)),
                });
            };
            if installed.table.version == deployment.table.version {
                let holds_as_planned = |content: &Name| {
                    let listed = installed.table.holders(content);
                    let listed = listed.map(|holder| &installed.table.routers[holder]);
                    listed.eq(deployment.table.placement().holders(content))
                };
                require!(4, self.placed.iter().all(holds_as_planned), "{name} has another table");
            }
        }
        Ok(())
    }
}
