//! The fetcher's state, and the fetching of the replicas that a table assigns.

use std::collections::BTreeMap;
use std::sync::{Arc, MutexGuard};
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use indexmap::IndexMap;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::Instant;
use tracing::{debug, error, warn};

use crate::agent::allowance::{Allowance, Failure, Throttle};
use crate::agent::node::{Node, PrefetchReply, Space};
use crate::agent::planes::DataPlane;
use crate::model::{CompactTable, Key, Name, UNHOLDABLE};
use crate::router::{Holdings, InstalledTable, ReplicaChange};

/// How many fetches may run at once.
const WORKERS: usize = 4;

/// How many holders are asked before the origin. Just after a new table, a holder may not have
/// fetched its own replica yet.
const HOLDERS_TRIED: usize = 3;

/// The wait after a failed fetch doubles between these.
const FIRST_BACKOFF: Duration = Duration::from_secs(1);
const LONGEST_BACKOFF: Duration = Duration::from_secs(300);

pub(super) type Fetched = (Name, Result<(), Failure>);

/// A content that an operator has named. It is held like an assigned replica for a while.
pub(super) struct Prefetched {
    pub(super) until: Instant,
    /// Until the fetch has ended.
    pub(super) reply: Option<PrefetchReply>,
}

pub(crate) struct Fetcher {
    pub(super) node: Arc<Node>,
    pub(super) plane: Arc<dyn DataPlane>,
    pub(super) space: Space,
    throttle: Arc<Throttle>,
    /// The table being followed, and the one before, whose holders may still have their replicas.
    pub(super) tables: [Option<Arc<CompactTable>>; 2],
    /// The contents that the table assigns to this router.
    pub(super) assigned: HashSet<Name>,
    /// In the order in which they get room.
    pub(super) prefetched: IndexMap<Name, Prefetched>,
    /// The sizes that fetches have revealed, in units. They may differ from the catalog.
    pub(super) sizes: BTreeMap<Name, u64>,
    /// Contents that failed: when to try again, and the wait that led to it.
    pub(super) backoffs: HashMap<Name, (Instant, Duration)>,
    /// The names of the contents that are kept in passing, with the units set aside for each.
    pub(super) passing: HashMap<Key, (Name, u64)>,
    /// Whether something was learnt that changes what can be fetched.
    pub(super) must_reassign: bool,
    pub(super) fetches: JoinSet<Fetched>,
}

impl Fetcher {
    pub(crate) fn new(node: Arc<Node>, plane: Arc<dyn DataPlane>, throttle: Throttle) -> Self {
        Self {
            space: node.space,
            node,
            plane,
            throttle: throttle.into(),
            tables: [None, None],
            assigned: HashSet::default(),
            prefetched: IndexMap::new(),
            sizes: BTreeMap::new(),
            backoffs: HashMap::default(),
            passing: HashMap::default(),
            must_reassign: false,
            fetches: JoinSet::new(),
        }
    }

    pub(super) fn holdings(&self) -> MutexGuard<'_, Holdings> {
        self.node.client.state.holdings()
    }

    /// The units of a copy that the plane has.
    pub(super) fn stored_size(&self, content: &str) -> Option<u64> {
        self.plane.length(content).map(|bytes| self.space.units(bytes))
    }

    /// Adopts the copies that an earlier run left on disk, as far as they fit.
    pub(super) async fn recover(&mut self) {
        let plane = self.plane.clone();
        let recovered = spawn_blocking(move || plane.recover()).await;
        if let Err(cause) = recovered.unwrap_or_else(|panic| Err(panic.into())) {
            error!(%cause, "the stored replicas cannot be read");
        }
        for content in self.plane.contents() {
            let Some(units) = self.stored_size(&content) else { continue };
            let fits = self.holdings().replica_set().adopt(content.clone(), units);
            if !fits {
                self.plane.remove(&content);
            } else if self.plane.whole_length_of_part(&content).is_none() {
                self.sizes.insert(content, units);
            }
        }
    }

    /// Works out the share anew, from the table and from what is known of its contents.
    pub(super) fn assign(&mut self) {
        self.must_reassign = false;
        let node = self.node.clone();
        let stored = self.plane.contents();
        let unwanted = node.client.state.with_holdings(|holdings, installed| {
            let mut share =
                installed.map(|installed| self.share_to_fetch(installed)).unwrap_or_default();
            self.add_prefetched_to(&mut share, installed);
            self.drop_partial_copies(&share, holdings);
            holdings.assign(share, installed);
            self.match_passing(holdings, stored)
        });
        // Every request needs the holdings, so no file is removed while they are locked.
        for content in unwanted {
            self.plane.remove(&content);
        }
    }

    /// A part cannot become a replica, so the content is fetched whole.
    fn drop_partial_copies(&mut self, share: &BTreeMap<Name, u64>, holdings: &mut Holdings) {
        for content in
            share.keys().filter(|content| self.plane.whole_length_of_part(content).is_some())
        {
            if holdings.replica_set().reserved(content).is_none() {
                holdings.forget(Key::of(content));
                holdings.replica_set().release(content);
            }
        }
    }

    /// A table's share at the sizes that are known, less what cannot be fetched now.
    fn share_to_fetch(&mut self, installed: &InstalledTable) -> BTreeMap<Name, u64> {
        let mut share = installed.share();
        if self.tables[0].as_ref().is_none_or(|known| known.version != installed.table.version) {
            self.tables[1] = self.tables[0].replace(installed.table.clone());
            let is_wanted = |content: &Name| {
                share.contains_key(content) || self.prefetched.contains_key(content)
            };
            self.sizes.retain(|content, _| is_wanted(content));
            self.backoffs.retain(|content, _| is_wanted(content));
        }
        self.assigned = share.keys().cloned().collect();

        // A part may show that the whole cannot fit, and then need not make way for it.
        for content in share.keys() {
            if let Some(bytes) = self.plane.whole_length_of_part(content) {
                self.sizes.entry(content.clone()).or_insert(self.space.units(bytes));
            }
        }
        let now = Instant::now();
        share.retain(|content, units| {
            *units = self.size(content).unwrap_or(*units);
            *units <= self.space.capacity && !self.is_backing_off(content, now)
        });
        share
    }

    /// The real size of a content, if it is known. None is given for one that could not be held, so
    /// that its next try uses the size in the catalog.
    pub(super) fn size(&self, content: &str) -> Option<u64> {
        let learnt = || self.sizes.get(content).copied().filter(|&units| units != UNHOLDABLE);
        let whole =
            || self.plane.whole_length_of_part(content).map(|bytes| self.space.units(bytes));
        learnt().or_else(whole).or_else(|| self.stored_size(content))
    }

    fn is_backing_off(&self, content: &str, now: Instant) -> bool {
        self.backoffs.get(content).is_some_and(|&(until, _)| now < until)
    }

    pub(super) fn start_changes(&mut self) {
        while self.fetches.len() < WORKERS {
            let Some(change) = self.holdings().replica_set().next_change() else { break };
            match change {
                ReplicaChange::Evict(content) => self.plane.remove(&content),
                ReplicaChange::Fetch(content, units) => {
                    let fetch = self.fetch(content, units);
                    self.fetches.spawn(fetch);
                }
            }
        }
    }

    fn fetch(&self, content: Name, units: u64) -> impl Future<Output = Fetched> + use<> {
        // What has failed or changed comes from the origin, in case a holder's copy is the cause.
        let mut holders = Vec::new();
        if let Some(installed) = self.node.client.state.table_copy().installed()
            && !self.backoffs.contains_key(&content)
        {
            let listed = self.holdings().listed_holders(Key::of(&content));
            holders = installed.suppliers(&content, self.tables[1].as_deref(), listed);
            holders.truncate(HOLDERS_TRIED);
        }
        let plane = self.plane.clone();
        let allowance = Allowance {
            reserved: self.space.bytes(units),
            limit: self.space.bytes(self.space.capacity),
            throttle: self.throttle.clone(),
        };
        async move {
            for holder in holders {
                match plane.clone().fetch(&content, Some(&holder), allowance.clone()).await {
                    done @ (Ok(()) | Err(Failure::Larger(_))) => return (content, done),
                    Err(cause) => {
                        debug!(?content, %holder, %cause, "a holder did not supply a replica")
                    }
                }
            }
            let done = plane.fetch(&content, None, allowance).await;
            (content, done)
        }
    }

    /// Returns the size of what a fetch has stored, or notes why it has stored nothing.
    fn learn_from(&mut self, (content, fetched): Fetched) -> Option<u64> {
        let gone = || Failure::Failed("it was removed as it arrived".into());
        let stored = fetched.and_then(|()| self.stored_size(&content).ok_or_else(gone));
        self.node.metrics.fetched(stored.as_ref().err());
        if let Err(Failure::Unholdable(cause) | Failure::Failed(cause)) = &stored {
            self.end_prefetch(&content, Err(cause.clone()));
        }
        match &stored {
            Ok(units) => {
                self.backoffs.remove(&content);
                self.sizes.insert(content, *units);
            }
            Err(Failure::Larger(bytes)) => {
                self.sizes.insert(content, self.space.units(*bytes));
                self.must_reassign = true;
            }
            Err(Failure::Unholdable(cause)) => {
                debug!(?content, cause, "a content cannot be held");
                self.sizes.insert(content.clone(), UNHOLDABLE);
                self.backoffs.insert(content, (Instant::now() + LONGEST_BACKOFF, LONGEST_BACKOFF));
            }
            Err(Failure::Failed(cause)) => {
                warn!(?content, cause, "a fetch failed");
                let backoff =
                    self.backoffs.get(&content).map_or(FIRST_BACKOFF, |&(_, backoff)| backoff * 2);
                let backoff = backoff.clamp(FIRST_BACKOFF, LONGEST_BACKOFF);
                self.backoffs.insert(content, (Instant::now() + backoff, backoff));
            }
        }
        stored.ok()
    }

    /// Keeps an assigned replica whose fetch has ended, if its real size fits.
    pub(super) fn finish_fetch(&mut self, fetched: Fetched) {
        let content = fetched.0.clone();
        let reserved = self.holdings().replica_set().release(&content);
        let units = self.learn_from(fetched);
        let is_kept =
            units.is_some_and(|units| self.holdings().replica_set().adopt(content.clone(), units));
        if is_kept {
            self.end_prefetch(&content, Ok(()));
        } else {
            self.plane.remove(&content);
        }
        // What was skipped for want of room may fit now.
        self.must_reassign |= units.is_some() && (units != reserved || !is_kept);
    }

    /// Tells the operator how a content's prefetch has ended, if one is waiting.
    pub(super) fn end_prefetch(&mut self, content: &str, result: Result<(), String>) {
        let reply = self.prefetched.get_mut(content).and_then(|prefetched| prefetched.reply.take());
        if result.is_err() {
            self.must_reassign |= self.prefetched.shift_remove(content).is_some();
        }
        if let Some(reply) = reply {
            drop(reply.send(result));
        }
    }

    /// Publishes the fill and the real sizes, which the client sends on to the manager.
    pub(super) fn report(&mut self) {
        let held = {
            let holdings = self.holdings();
            let is_extra = |c: &&Name| holdings.has_replica(c) && !self.assigned.contains(*c);
            holdings
                .fill()
                .held
                .saturating_sub(self.prefetched.keys().filter(is_extra).count() as u64)
        };
        let client = &self.node.client;
        let assigned = self.assigned.len() as u64;
        client.set_fill(held.min(assigned), assigned);
        // The manager ignores the size of a content that it has not assigned, and each is sent once.
        let sizes = || self.sizes.iter().filter(|(content, _)| self.assigned.contains(*content));
        client.state.sizes.send_if_modified(|published| {
            let differs = sizes().count() != published.len()
                || sizes().any(|(content, units)| published.get(content) != Some(units));
            if differs {
                *published = sizes().map(|(content, &units)| (content.clone(), units)).collect();
            }
            differs
        });
        self.node.metrics.used_units.set(self.holdings().occupied() as i64);
    }
}
