//! Carries out an operator's purges, in the store and in NFD's Content Store.

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};
use tracing::warn;

use super::codec::Name;
use super::codec::name::VERSION;
use super::relay::Relay;
use super::state::Nfd;
use crate::agent::recent::lock;
use crate::agent::records;
use crate::model::Purge;
use crate::wire::stored;

const FILE: &str = "purged";

/// Routers purge within about a second of each other. Until then, Data that passes may come from
/// the store of one that has not.
const OTHERS_FOLLOW_WITHIN: Duration = Duration::from_secs(2);

/// Beyond this many batches, the history assumes that everything was purged.
const MAX_REMEMBERED: usize = 256;

/// The objects that some purges name.
#[derive(Debug, Default)]
struct Selection {
    /// Each stands for its versions too.
    names: BTreeSet<Name>,
    /// The starts of URIs, as they were given and in canonical form.
    prefixes: Vec<String>,
}

impl Selection {
    fn of<'a>(purges: impl Iterator<Item = &'a Purge>) -> Self {
        let mut selection = Self::default();
        for purge in purges {
            match purge {
                Purge::Name(uri) => {
                    selection
                        .names
                        .extend(Name::from_uri(uri).and_then(|name| Some(name.object()?.0)));
                }
                Purge::Prefix(start) => {
                    let end = if start.ends_with('/') { "/" } else { "" };
                    let canonical = Name::from_uri(start).map(|name| name.to_string());
                    selection
                        .prefixes
                        .extend(canonical.map(|uri| format!("{}{end}", uri.trim_end_matches('/'))));
                    selection.prefixes.push(start.to_string());
                }
                Purge::All => selection.prefixes.push(String::new()),
                // Only HTTP has writes.
                Purge::Written(_) => {}
            }
        }
        selection
    }

    fn is_empty(&self) -> bool {
        self.names.is_empty() && self.prefixes.is_empty()
    }

    fn contains(&self, object: &Name) -> bool {
        let uri = object.to_string();
        self.names.contains(object)
            || object
                .split_last(VERSION)
                .is_some_and(|(unversioned, _)| self.names.contains(&unversioned))
            || self.prefixes.iter().any(|start| uri.starts_with(start))
    }

    /// Names under the managed prefixes that cover all its objects. A URI may be cut inside a component.
    fn stems(&self, managed: &[Name]) -> BTreeSet<Name> {
        let stem = |start: &String| {
            start.rsplit_once('/').and_then(|(whole, _)| Name::from_uri(whole)).unwrap_or_default()
        };
        let mut stems = BTreeSet::new();
        for stem in self.names.iter().cloned().chain(self.prefixes.iter().map(stem)) {
            stems.extend(managed.iter().filter(|prefix| stem.is_prefix_of(prefix)).cloned());
            if managed.iter().any(|prefix| prefix.is_prefix_of(&stem)) {
                stems.insert(stem);
            }
        }
        stems
    }
}

pub(super) struct Purges {
    /// The manager's number of the last that has been carried out.
    done: AtomicU64,
    /// The latest batches, each with the time at which it began.
    history: Mutex<VecDeque<(Instant, Arc<Selection>)>>,
    to_erase_again: watch::Sender<BTreeSet<Name>>,
}

impl Purges {
    pub(super) fn open(folder: &Path) -> Result<Self> {
        let done = records::load::<stored::Purged>(folder, FILE)?.unwrap_or_default().number;
        Ok(Self {
            done: done.into(),
            history: Mutex::default(),
            to_erase_again: watch::Sender::default(),
        })
    }

    pub(super) fn done(&self) -> u64 {
        self.done.load(SeqCst)
    }

    /// When an object was last purged, if that was after `since`, less the time that others may take.
    pub(super) fn purged_near(&self, object: &Name, since: Instant) -> Option<Instant> {
        let history = lock(&self.history);
        let mut near =
            history.iter().rev().take_while(|(at, _)| *at + OTHERS_FOLLOW_WITHIN > since);
        near.find(|(_, selection)| selection.contains(object)).map(|&(at, _)| at)
    }

    /// Whether Data that was asked for at some time could be a copy that a purge was meant to remove.
    pub(super) fn may_be_purged(&self, object: &Name, asked_at: Instant) -> bool {
        self.purged_near(object, asked_at).is_some()
    }

    /// Waits until the other routers should have purged an object too.
    pub(super) async fn wait_for_others(&self, object: &Name) {
        if let Some(at) = self.purged_near(object, Instant::now()) {
            tokio::time::sleep_until(at + OTHERS_FOLLOW_WITHIN).await;
        }
    }

    fn record(&self, selection: Arc<Selection>) {
        let mut history = lock(&self.history);
        history.push_back((Instant::now(), selection));
        if history.len() > MAX_REMEMBERED {
            history.pop_front();
            history[0].1 = Selection::of([Purge::All].iter()).into();
        }
    }
}

impl Nfd {
    /// Carries out each purge that the manager sends, and confirms it once that is durable.
    pub(super) async fn follow_purges(self: &Arc<Self>) {
        let orders = &self.node.client.state.orders;
        let mut batches = orders.purges.subscribe();
        drop(self.is_recovered.subscribe().wait_for(|&is_recovered| is_recovered).await);
        orders.purged.send_replace(Some((self.purges.done(), 0)));
        while batches.changed().await.is_ok() {
            let batch = batches.borrow_and_update().clone();
            let Some(&(number, _)) = batch.last() else { continue };
            match self
                .purge(Selection::of(batch.iter().map(|(_, purge)| purge)).into(), number)
                .await
            {
                Ok(removed) => {
                    self.purges.done.store(number, SeqCst);
                    orders.purged.send_replace(Some((number, removed)));
                }
                Err(cause) => {
                    warn!(%cause, "a purge failed, and will be tried again");
                    sleep(Duration::from_secs(1)).await;
                    batches.mark_changed();
                }
            }
        }
    }

    /// Returns how many objects it has removed.
    async fn purge(self: &Arc<Self>, selection: Arc<Selection>, number: u64) -> io::Result<u64> {
        if selection.is_empty() {
            return Ok(0);
        }
        self.purges.record(selection.clone());
        let stems = selection.stems(&self.config.prefixes);
        // An agent that has just started may hear of a purge before it has reached NFD.
        if let Ok(relay) = timeout(OTHERS_FOLLOW_WITHIN, self.next_connection()).await {
            erase(&relay, &stems).await;
        }
        self.purges.to_erase_again.send_modify(|pending| pending.extend(stems));
        let this = self.clone();
        let removing = spawn_blocking(move || {
            let mut removed = this.store.objects();
            removed.retain(|object| selection.contains(&object.name));
            removed.iter().for_each(|object| this.store.remove(&object.name));
            let record = || records::store(&this.node.data_dir, FILE, &stored::Purged { number });
            (removed, this.store.sync().and_then(|()| record()))
        });
        let (removed, recorded) = removing.await?;
        for object in &removed {
            self.node.copy_changed(object.content.clone()).await;
        }
        recorded.map(|()| removed.len() as u64)
    }

    /// A router that purges a moment later may have filled this Content Store again.
    pub(super) async fn erase_again(&self) {
        let pending = &self.purges.to_erase_again;
        while pending.subscribe().wait_for(|stems| !stems.is_empty()).await.is_ok() {
            let stems = pending.send_replace(BTreeSet::new());
            sleep(OTHERS_FOLLOW_WITHIN).await;
            erase(&*self.next_connection().await, &stems).await;
        }
    }
}

async fn erase(relay: &Relay, stems: &BTreeSet<Name>) {
    for stem in stems {
        if let Err(cause) = relay.session.erase(stem).await {
            return warn!(
                cause = format!("{cause:#}"),
                "NFD's Content Store may keep what was purged"
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(uri: &str) -> Name {
        Name::from_uri(uri).unwrap()
    }

    #[test]
    fn a_name_is_read_in_any_spelling_and_stands_for_its_versions() {
        let objects = ["/v/%C3%A9", "/v/a", "/v/a/b", "/v/a/v=1", "/v/a/v=2", "/v/ab"];
        let selected = |purge: Purge| {
            let selection = Selection::of([purge].iter());
            let stems = Vec::from_iter(selection.stems(&[name("/v")]).iter().map(Name::to_string));
            let chosen =
                Vec::from_iter(objects.into_iter().filter(|uri| selection.contains(&name(uri))));
            format!("{} under {}", chosen.join(" "), stems.join(" "))
        };
        assert_eq!(selected(Purge::Name("ndn:/v/a".into())), "/v/a /v/a/v=1 /v/a/v=2 under /v/a");
        assert_eq!(selected(Purge::Name("/v/a/54=%01/seg=4".into())), "/v/a/v=1 under /v/a/v=1");
        assert_eq!(selected(Purge::Name("/v/é".into())), "/v/%C3%A9 under /v/%C3%A9");
        assert_eq!(selected(Purge::Prefix("/v/a/".into())), "/v/a/b /v/a/v=1 /v/a/v=2 under /v/a");
        assert_eq!(selected(Purge::Prefix("/v/é".into())), "/v/%C3%A9 under /v");
        assert_eq!(selected(Purge::Name("/w/a".into())), " under ");
        assert_eq!(selected(Purge::All), format!("{} under /v", objects.join(" ")));
    }
}
