//! Contents that an operator wants ahead of demand. They join the router's share for a while, in
//! the room that the table leaves.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;

use super::state::{Fetcher, Prefetched};
use crate::agent::node::PrefetchReply;
use crate::model::Name;
use crate::router::InstalledTable;

/// Afterwards a content stays only if it is worth its space, as any passing one.
const HELD_FOR: Duration = Duration::from_secs(3600);

impl Fetcher {
    /// [`assign`](Self::assign) must follow.
    pub(super) fn add_prefetches(&mut self, contents: Vec<(Name, PrefetchReply)>) {
        let until = Instant::now() + HELD_FOR;
        for (content, reply) in contents {
            self.backoffs.remove(&content);
            self.prefetched.insert(content, Prefetched { until, reply: Some(reply) });
        }
    }

    /// Adds them to a table's share, and gives up those that do not fit.
    pub(super) fn add_prefetched_to(
        &mut self,
        share: &mut BTreeMap<Name, u64>,
        table: Option<&InstalledTable>,
    ) {
        let quota = table.map_or(u64::MAX, |table| table.policy.quota).min(self.space.capacity);
        let mut free = share.values().fold(quota, |free, &units| free.saturating_sub(units));
        for (content, prefetched) in std::mem::take(&mut self.prefetched) {
            let listed = || Some(table?.table.catalog.lookup(&content)?.size);
            let units = self.size(&content).or_else(listed).unwrap_or(1);
            if !share.contains_key(&content) {
                if units > free {
                    let cause = format!(
                        "it takes {units} units, and planned and prefetched contents leave {free}"
                    );
                    drop(prefetched.reply.map(|reply| reply.send(Err(cause))));
                    continue;
                }
                free -= units;
                share.insert(content.clone(), units);
            }
            self.prefetched.insert(content, prefetched);
        }
    }

    /// Answers for those that needed no fetch, and lets go of those whose time is over.
    pub(super) fn review_prefetches(&mut self, now: Instant) {
        let holdings = self.node.client.state.holdings();
        let before = self.prefetched.len();
        self.prefetched.retain(|content, Prefetched { until, reply }| {
            if let Some(reply) = reply.take_if(|_| holdings.has_replica(content)) {
                drop(reply.send(Ok(())));
            }
            now < *until
        });
        self.must_reassign |= self.prefetched.len() < before;
    }
}
