//! Fetches a whole object ahead of demand, from a holder or from its producer.

pub(super) mod hints;
mod paths;
mod window;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use self::paths::Path;
use self::window::Window;
use super::codec::name::VERSION;
use super::codec::{Data, Interest, Name};
use super::state::{Nfd, Relay};
use super::store::Stored;
use crate::agent::allowance::{Allowance, Failure};
use crate::model::{self, Outcomes};

/// The wait for a producer's answer to discovery. Many give none.
const DISCOVERY_WAIT: Duration = Duration::from_millis(500);

/// Packets are written this many at a time.
const BATCH: usize = 32;

impl Nfd {
    /// The content that an operator's URI names, in any spelling. Without a version it means the
    /// latest, if its producer tells of any.
    pub(super) async fn content_to_prefetch(
        &self,
        uri: model::Name,
    ) -> Result<model::Name, String> {
        let (object, _) = Name::from_uri(&uri)
            .and_then(|name| name.object())
            .ok_or("it is no name of an NDN object")?;
        let Some(answer) = self.discover(&object).await else {
            return Ok(object.to_string().into());
        };
        let checked = self.verify(&answer).await;
        checked.map_err(|cause| format!("the answer to version discovery: {cause}"))?;
        Ok(answer.discovered().unwrap_or(object).to_string().into())
    }

    async fn discover(&self, name: &Name) -> Option<Data> {
        if name.split_last(VERSION).is_some() || !self.manages(name) {
            return None;
        }
        let discovery = Interest::for_latest(name.with_metadata(), DISCOVERY_WAIT);
        Some(self.connection()?.ask_by_any_route(&discovery).await.ok()?.1)
    }

    pub(super) async fn fetch_object(
        self: &Arc<Self>,
        content: &str,
        holder: Option<&str>,
        allowance: Allowance,
    ) -> Result<(), Failure> {
        let object = Name::from_uri(content).filter(|name| {
            name.to_string() == content && name.object() == Some((name.clone(), None))
        });
        let object = object
            .ok_or_else(|| Failure::Unholdable("it is no NDN name in canonical form".into()))?;
        if !self.manages(&object) {
            return Err(Failure::Failed("it is under none of nfd.prefixes".into()));
        }
        self.purges.wait_for_others(&object).await;
        let relay = self
            .connection()
            .ok_or_else(|| Failure::Failed("there is no connection to NFD".into()))?;
        let started_at = Instant::now();
        let mut fetch =
            Fetch { relay, object, allowance, started_at, length: 0, unwritten: Vec::new() };
        let fetched = fetch.run(holder).await;
        self.node.metrics.fetched_bytes.inc_by(fetch.length);
        fetch.check_unpurged().and(fetched)
    }
}

struct Fetch {
    relay: Arc<Relay>,
    object: Name,
    allowance: Allowance,
    started_at: Instant,
    /// The bytes that have arrived. Those beyond the reserved space are only counted, to learn the size.
    length: u64,
    unwritten: Vec<Stored>,
}

impl Fetch {
    async fn run(&mut self, holder: Option<&str>) -> Result<(), Failure> {
        let (path, first) = Path::find(&self.relay, &self.object, holder).await?;
        let sent_to_origins = self.relay.is_from_outside(&first.data).into();
        self.relay
            .nfd
            .node
            .client
            .state
            .outbox()
            .add_outcomes(Outcomes { sent_to_origins, ..Outcomes::default() });
        let last = if first.data.name == self.object { Some(0) } else { first.data.last_segment() };
        self.take(first).await?;
        if let Some(last @ 1..) = last {
            self.check_estimated_size(last)?;
        }
        self.take_later_segments(&path, last).await?;
        self.allowance.expect(self.length)?;
        self.take_discovery(&path).await;
        self.write().await?;
        let is_whole = self.relay.nfd.store.get(&self.object).is_some_and(|held| held.is_whole());
        is_whole
            .then_some(())
            .ok_or_else(|| Failure::Failed("a part was lost as it arrived".into()))
    }

    fn check_unpurged(&self) -> Result<(), Failure> {
        let nfd = &self.relay.nfd;
        if nfd.purges.may_be_purged(&self.object, self.started_at) {
            nfd.store.remove(&self.object);
            return Err(Failure::Failed("it was purged as it arrived".into()));
        }
        Ok(())
    }

    /// A producer may give the number of the last segment in that segment only.
    async fn take_later_segments(
        &mut self,
        path: &Path,
        mut last: Option<u64>,
    ) -> Result<(), Failure> {
        let (mut window, mut ahead) = (Window::default(), VecDeque::new());
        for next in 1..u64::MAX {
            if last.is_some_and(|last| last < next) {
                break;
            }
            let unasked = next + ahead.len() as u64..=last.unwrap_or(u64::MAX);
            for segment in unasked.take(window.size().saturating_sub(ahead.len())) {
                let (path, name) = (path.clone(), self.object.with_segment(segment));
                ahead.push_back(AbortOnDropHandle::new(tokio::spawn(async move {
                    path.get(name).await
                })));
            }
            let Some(getting) = ahead.pop_front() else { break };
            let (packet, was_congested) =
                getting.await.map_err(|error| Failure::Failed(error.to_string()))??;
            window.note(was_congested, ahead.len());
            last = last.or(packet.data.last_segment());
            self.take(packet).await?;
        }
        Ok(())
    }

    /// With the answer that names this version, the object can be discovered without its producer.
    async fn take_discovery(&mut self, path: &Path) {
        let Some((unversioned, _)) = self.object.split_last(VERSION) else { return };
        let answer =
            path.discover(Interest::for_latest(unversioned.with_metadata(), DISCOVERY_WAIT)).await;
        let answer =
            answer.filter(|answer| answer.data.discovered().as_ref() == Some(&self.object));
        if let Some(answer) = answer
            .filter(|answer| self.length + answer.data.wire.len() as u64 <= self.allowance.reserved)
        {
            drop(self.take(answer).await);
        }
    }

    async fn take(&mut self, packet: Stored) -> Result<(), Failure> {
        let name = &packet.data.name;
        if packet.data.is_denial() {
            return Err(Failure::Unholdable("its producer denies having it".into()));
        }
        let checked = self.relay.nfd.verify(&packet.data).await;
        checked.map_err(|cause| Failure::Failed(format!("{name}: {cause}")))?;
        let bytes = packet.data.wire.len();
        self.length += bytes as u64;
        if self.length > self.allowance.limit {
            return Err(Failure::Larger(self.length));
        } else if self.length <= self.allowance.reserved {
            self.unwritten.push(packet);
        }
        if self.unwritten.len() >= BATCH {
            self.write().await?;
        }
        self.allowance.throttle.pass(bytes).await;
        Ok(())
    }

    async fn write(&mut self) -> Result<(), Failure> {
        self.check_unpurged()?;
        let (nfd, object, packets) =
            (self.relay.nfd.clone(), self.object.clone(), std::mem::take(&mut self.unwritten));
        let writing = spawn_blocking(move || nfd.store.write(&object, &packets).map(drop));
        writing.await.map_err(std::io::Error::from)??;
        self.check_unpurged()
    }

    /// Fails early if the object cannot fit, judging by its first segment. All segments but the last
    /// are as long as the first, give or take their signatures.
    fn check_estimated_size(&self, last_segment: u64) -> Result<(), Failure> {
        const SIGNATURE_SLACK: u64 = 16;
        let at_least = self.length.saturating_sub(SIGNATURE_SLACK).saturating_mul(last_segment);
        let at_most =
            (self.length + SIGNATURE_SLACK).saturating_mul(last_segment.saturating_add(1));
        self.allowance.expect(at_least).map_err(|_| Failure::Larger(at_most))
    }
}
