//! Keeps a real router's copies in line with its share. [`Holdings`] decides what to fetch and
//! drop; this has the data plane carry it out, and learns the real sizes of contents.

mod passing;
mod prefetch;
mod state;

use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior};

pub(crate) use self::state::Fetcher;
use super::node::Event;
use crate::model::Version;
#[cfg(doc)]
use crate::router::Holdings;

impl Fetcher {
    /// Runs until it is dropped. `settled` gets each version for which it has done what it can.
    pub(crate) async fn run(
        mut self,
        mut events: mpsc::Receiver<Event>,
        settled: watch::Sender<Option<Version>>,
    ) {
        self.recover().await;
        self.assign();
        let mut versions = self.node.client.state.version.subscribe();
        versions.mark_changed();
        let mut tick = tokio::time::interval(Duration::from_millis(200));
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut assigned_at = Instant::now();
        loop {
            tokio::select! {
                Ok(()) = versions.changed() => self.assign(),
                Some(Ok(fetched)) = self.fetches.join_next() => self.finish_fetch(fetched),
                Some(event) = events.recv() => self.handle_event(event),
                now = tick.tick() => {
                    self.review_prefetches(now);
                    self.report();
                    let is_retry_due = self.backoffs.iter().any(|(content, (until, _))| {
                        (assigned_at..now).contains(until) && self.assigned.contains(content)
                    });
                    if self.fetches.is_empty() && (self.must_reassign || is_retry_due) {
                        assigned_at = now;
                        self.assign();
                    }
                }
            }
            self.start_changes();
            let version = self.tables[0].as_ref().map(|table| table.version);
            if self.fetches.is_empty() && !self.must_reassign && *settled.borrow() != version {
                self.report();
                settled.send_replace(version);
            }
        }
    }

    fn handle_event(&mut self, event: Event) {
        match event {
            Event::Passing { content, bytes, is_from_user, reply } => {
                let has_room = self.make_room(&content, bytes, is_from_user);
                if reply.send(has_room).is_err() {
                    self.follow_copy(content);
                }
            }
            Event::CopyChanged(content) => self.follow_copy(content),
            Event::Prefetch(contents) => {
                self.add_prefetches(contents);
                self.assign();
            }
        }
    }
}
