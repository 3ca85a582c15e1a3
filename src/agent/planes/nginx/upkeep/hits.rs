//! The requests that nginx answers without the agent, from its log: hits, and those that it sends
//! straight to the origin.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use foldhash::HashMap;
use tokio::task::spawn_blocking;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::log_reader::LogReader;
use crate::agent::planes::nginx::http::Slicing;
use crate::agent::planes::nginx::state::Nginx;
use crate::model::{Key, Outcomes, Served, ServedBy};

const READ_INTERVAL: Duration = Duration::from_millis(100);

/// A hit has been counted after this long, unless the machine is busy: nginx writes its log as often
/// as the agent reads it.
pub(crate) const HIT_DELAY: Duration = Duration::from_millis(500);

/// What nginx logs if the user left before any answer.
const USER_LEFT: &str = "499";

/// One content's hits.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Hits {
    /// A further slice of an answer is in the bytes and the GETs, but is no request.
    served: Served,
    gets: u64,
    /// The fewest bytes that a GET was sent. Too few may mean that the file is cut short.
    shortest: u64,
}

/// What some lines of the log say.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Logged {
    hits: HashMap<Key, Hits>,
    pub(crate) direct: Outcomes,
    /// The sites and targets of writes that succeeded while the agent was away.
    written: Vec<String>,
}

impl Logged {
    /// The formats are `icn_hit` and `icn_direct`. Other lines are of requests that the agent saw.
    pub(crate) fn add(&mut self, line: &str) -> Option<()> {
        let mut fields = line.split(' ');
        match fields.next()? {
            "HIT" => {
                // nginx's own request for a further slice has no length.
                let (method, is_users) = (fields.next()?, fields.next()? != "0");
                let bytes = fields.next()?.parse().ok()?;
                let none = Hits { served: Served::default(), gets: 0, shortest: u64::MAX };
                let hits = self.hits.entry(Key(fields.nth(2)?.parse().ok()?)).or_insert(none);
                hits.served += Served { requests: is_users.into(), bytes };
                if method == "GET" {
                    (hits.gets, hits.shortest) = (hits.gets + 1, hits.shortest.min(bytes));
                }
            }
            "DIRECT" => {
                let (mode, status, bytes) =
                    (fields.next()?, fields.next()?, fields.next()?.parse().ok()?);
                if !matches!(mode, "peer" | "check") && status != USER_LEFT {
                    self.direct += Outcomes::of(ServedBy::Origin, bytes, None, false);
                }
                self.direct.sent_to_origins += u64::from(mode != "peer");
                // After the last two, nobody knows what the origin did.
                let may_have_written =
                    status.starts_with(['2', '3']) || matches!(status, "502" | "504");
                let name = fields.nth(1).filter(|name| !name.is_empty() && may_have_written);
                self.written.extend(name.map(Into::into));
            }
            _ => {}
        }
        Some(())
    }
}

/// Opens the log, and returns the work of following it until `stop`. What nginx writes later stays
/// in the log for the next run.
pub(crate) fn count_hits(
    nginx: Arc<Nginx>,
    stop: CancellationToken,
) -> Result<impl Future<Output = ()>> {
    let path = &nginx.config.outcome_log;
    let mut log = LogReader::open(path)
        .with_context(|| format!("the agent must be able to read and change {}", path.display()))?;
    Ok(async move {
        let mut was_readable = true;
        loop {
            let (this, is_last) = (nginx.clone(), stop.is_cancelled());
            let reading = spawn_blocking(move || {
                let mut logged = Logged::default();
                let result = log.read(|line| _ = logged.add(line));
                let suspects = this.count(&logged);
                let damaged: Vec<_> = suspects
                    .into_iter()
                    .filter_map(|key| this.cache.remove_if_damaged(key))
                    .collect();
                (log, result, logged.written, damaged)
            });
            let Ok((reader, result, written, damaged)) = reading.await else { return };
            log = reader;
            if let (Err(cause), true) = (&result, was_readable) {
                warn!(%cause, "nginx's log cannot be read, so hits are not counted");
            }
            was_readable = result.is_ok();
            let objects = written.iter().filter_map(|name| nginx.config.origins.named(name));
            let objects: Vec<_> = objects.map(|resource| Key::of(&resource.name)).collect();
            if !objects.is_empty() {
                nginx.invalidate(objects, true).await;
            }
            for content in damaged {
                nginx.node.copy_changed(content).await;
            }
            if is_last {
                return;
            }
            stop.run_until_cancelled(sleep(READ_INTERVAL)).await;
        }
    })
}

impl Nginx {
    /// Counts what was logged, and returns the contents whose files should be checked.
    fn count(&self, logged: &Logged) -> Vec<Key> {
        let (node, mut outcomes, mut suspects) = (&self.node, logged.direct, Vec::new());
        for (&key, &Hits { mut served, gets, shortest }) in &logged.hits {
            node.metrics.served_from_copies(served.requests);
            let copy = self.cache.counted(key);
            if let Some(copy) = &copy {
                node.note_requests(&copy.content, gets, true);
                if Slicing::split(&copy.content).1.is_some() {
                    // With each slice nginx logs the bytes of the whole answer so far.
                    served.bytes = served.bytes.min(copy.length.saturating_mul(gets));
                }
                if node.distance_to_origin(&copy.content).is_some() {
                    outcomes.requests_with_distance += served.requests;
                }
                suspects.extend((shortest < copy.length).then_some(key));
            }
            outcomes.local += served;
            node.count_served(node.space.load(served.bytes, gets), true);
            let name = copy.filter(|copy| copy.is_plannable).map(|copy| copy.content);
            node.client.count(name.as_deref().unwrap_or_default(), gets);
        }
        node.client.state.outbox().add_outcomes(outcomes);
        suspects
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hits_are_summed_by_content_and_damaged_lines_are_skipped() {
        let mut logged = Logged::default();
        let lines = "HIT GET 9 10 1 2 7\nHIT HEAD 9 0 1 2 7\nHIT GET 0 4 1 2 7\nMISS GET 9 10 1 2 7\nHIT GET 9 x 1 2 7\nHIT GET 9 1\n\
                     DIRECT sliced 200 5 GET \nDIRECT peer 504 9 GET \nDIRECT pass 204 0 PUT a.test/x\n\
                     DIRECT pass 403 1 PUT /y\nDIRECT pass 499 0 PUT /y\nDIRECT pass 501 0 PURGE /y\nDIRECT pass 504 0 PUT /z";
        lines.lines().for_each(|line| _ = logged.add(line));
        let hits = Hits { served: Served { requests: 2, bytes: 14 }, gets: 2, shortest: 4 };
        assert_eq!(Vec::from_iter(logged.hits), [(Key(7), hits)]);
        assert_eq!(logged.direct.origin, Served { requests: 5, bytes: 6 });
        assert_eq!(logged.written, ["a.test/x", "/z"]);
    }
}
