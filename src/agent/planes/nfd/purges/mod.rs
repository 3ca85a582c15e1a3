//! Carries out an operator's purges, in the store and in NFD's Content Store.

pub(super) mod history;
mod selection;

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tracing::warn;

use self::history::{FILE, OTHERS_FOLLOW_WITHIN};
use self::selection::Selection;
use super::codec::Name;
use super::state::{Nfd, Relay};
use crate::agent::records;
use crate::wire::stored;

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
