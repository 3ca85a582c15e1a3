//! Hands an operator's prefetches to the fetcher, and tells the manager how they go.

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use indexmap::IndexMap;
use tokio::sync::oneshot;

use super::node::{Event, Node};
use crate::model::{MAX_PREFETCH_FAILURES, Name, Prefetch, PrefetchProgress};

/// A plane may have to ask the origin which content a name stands for.
const LOOKUPS_AT_ONCE: usize = 64;

impl Node {
    /// Runs each prefetch until it ends, or the next replaces it.
    /// `content_of` gives the content that the operator's words name, or says why there is none.
    pub(super) async fn follow_prefetches<F: Future<Output = Result<Name, String>>>(
        &self,
        content_of: impl Fn(Name) -> F,
    ) {
        let mut orders = self.client.state.orders.prefetch.subscribe();
        while orders.changed().await.is_ok() {
            let order = orders.borrow_and_update().clone();
            tokio::select! {
                () = self.prefetch(order, &content_of) => {}
                _ = orders.changed() => orders.mark_changed(),
            }
        }
    }

    async fn prefetch<F: Future<Output = Result<Name, String>>>(
        &self,
        Prefetch { id, contents }: Prefetch,
        content_of: impl Fn(Name) -> F,
    ) {
        let progress = &self.client.state.orders.prefetched;
        progress.send_replace(PrefetchProgress { id, ..Default::default() });
        let end = |asked: Name, result: &Result<(), String>| {
            progress.send_modify(|progress| match result {
                Ok(()) => progress.fetched += 1,
                Err(cause) => {
                    progress.failed += 1;
                    if progress.failures.len() < MAX_PREFETCH_FAILURES {
                        progress.failures.push((asked, cause.clone()));
                    }
                }
            });
        };
        // One content may be named in several ways.
        let mut by_name = IndexMap::<Name, Vec<Name>>::new();
        for batch in contents.chunks(LOOKUPS_AT_ONCE) {
            let found = join_all(batch.iter().cloned().map(&content_of)).await;
            for (asked, content) in batch.iter().cloned().zip(found) {
                match content {
                    Ok(content) => by_name.entry(content).or_default().push(asked),
                    Err(cause) => end(asked, &Err(cause)),
                }
            }
        }
        let (mut wanted, mut results) = (Vec::new(), FuturesUnordered::new());
        for (name, asked) in by_name {
            let (reply, result) = oneshot::channel();
            wanted.push((name, reply));
            results.push(async {
                (asked, result.await.unwrap_or(Err("it took over an hour".into())))
            });
        }
        drop(self.events.send(Event::Prefetch(wanted)).await);
        while let Some((asked, result)) = results.next().await {
            asked.into_iter().for_each(|asked| end(asked, &result));
        }
    }
}
