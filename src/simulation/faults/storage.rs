//! A router's disk and its fetches: the real holdings, in a stand-in for the agent's fetcher. It
//! keeps its own record of the bytes that are there, which the checker goes by.

use std::collections::BTreeMap;

use rand::RngExt;

use super::{Bug, World};
use crate::model::{Key, Name};
use crate::router::{Holdings, InstalledTable, ReplicaChange};

pub(super) struct Storage {
    pub(super) holdings: Holdings,
    pub(super) can_adapt: bool,
    /// The whole copies, and the fetches of replicas, with their real sizes.
    pub(super) files: BTreeMap<Name, u64>,
    replica_fetches: BTreeMap<Name, u64>,
    /// Whether a table has come whose share is not yet assigned.
    must_assign: bool,
}

impl Storage {
    /// Starts a process with the files and the table that an earlier one left.
    pub(super) fn open(
        router: usize,
        files: BTreeMap<Name, u64>,
        table: Option<&InstalledTable>,
        world: &mut World,
    ) -> Self {
        let can_adapt = world.scenario.fleet[router];
        let mut storage = Self {
            holdings: Holdings::new(world.scenario.capacity, can_adapt, world.rng.random()),
            can_adapt,
            files,
            replica_fetches: BTreeMap::new(),
            must_assign: false,
        };
        if let Some(table) = table {
            storage.set_table(table);
        }
        storage
            .files
            .retain(|content, size| storage.holdings.replica_set().adopt(content.clone(), *size));
        storage.assign(table, world);
        storage
    }

    pub(super) fn set_table(&mut self, table: &InstalledTable) {
        self.holdings.set_table(table);
        self.must_assign = true;
    }

    pub(super) fn used(&self) -> u64 {
        [&self.files, &self.replica_fetches].into_iter().flat_map(BTreeMap::values).sum()
    }

    /// Whether it has done all that its table asks for.
    pub(super) fn is_settled(&self) -> bool {
        !self.must_assign && self.replica_fetches.is_empty()
    }

    /// While there are faults, a share may be assigned late, and a fetch takes several steps.
    pub(super) fn step(&mut self, table: Option<&InstalledTable>, world: &mut World) {
        if self.must_assign && !world.injects_fault(0.5) {
            self.assign(table, world);
        }
        for (content, size) in self.replica_fetches.extract_if(.., |_, _| !world.injects_fault(0.5))
        {
            self.holdings.replica_set().fetched(content.clone());
            self.files.insert(content, size);
        }
        self.start_changes();
    }

    fn assign(&mut self, table: Option<&InstalledTable>, world: &World) {
        self.must_assign = false;
        let ignores_share = world.has(if self.can_adapt {
            Bug::AdaptiveIgnoresShare
        } else {
            Bug::ReleasedIgnoresShare
        });
        let share = table.filter(|_| !ignores_share).map(InstalledTable::share);
        let table = table.filter(|_| !world.has(Bug::IgnoresQuota));
        self.holdings.assign(share.unwrap_or_default(), table);
        self.delete_evicted();
        self.start_changes();
    }

    fn start_changes(&mut self) {
        while let Some(change) = self.holdings.replica_set().next_change() {
            match change {
                ReplicaChange::Fetch(content, size) => self.replica_fetches.insert(content, size),
                ReplicaChange::Evict(content) => self.files.remove(&content),
            };
        }
    }

    /// Stores a content that the holdings have just admitted.
    pub(super) fn admit(&mut self, content: &str, world: &World) {
        let size = world.scenario.size(content);
        self.delete_evicted();
        if !world.has(Bug::LosesPassingCopy) {
            self.files.insert(content.into(), size);
        }
    }

    fn delete_evicted(&mut self) {
        let holdings = &self.holdings;
        self.files
            .retain(|content, _| holdings.has_replica(content) || holdings.keeps(Key::of(content)));
    }
}
