//! The connections to NFD, one after another.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::forwarder::management::CAPTURE;
use super::forwarder::session::Session;
use super::forwarder::watcher::Watcher;
use super::peers;
use super::relay::memory::Memory;
use super::state::{Nfd, Relay};

const RECONNECT_AFTER: Duration = Duration::from_secs(1);

/// The manager is told that NFD is down once it has been away for this long.
const DOWN_AFTER: Duration = Duration::from_secs(2);

impl Nfd {
    pub(super) async fn keep_connected(self: &Arc<Self>, stop: &CancellationToken) {
        let mut lost_at = Instant::now();
        while let Err(error) = self.connect(stop).await {
            let problem = format!("no connection to NFD: {error:#}");
            if self.relay.send_replace(None).is_some() || stop.is_cancelled() {
                warn!("{problem}");
                lost_at = Instant::now();
            } else if lost_at.elapsed() >= DOWN_AFTER {
                self.node.set_health(true, Some(&problem));
            }
            self.node.metrics.plane_is_up.set(0);
            if stop.run_until_cancelled(sleep(RECONNECT_AFTER)).await.is_none() {
                break;
            }
        }
        self.relay.send_replace(None);
    }

    /// Runs one connection to NFD. It returns `Ok` only when it is told to stop.
    async fn connect(self: &Arc<Self>, stop: &CancellationToken) -> Result<()> {
        let opening = Session::open(&self.config.socket, self.signer.clone());
        let Some(opened) = stop.run_until_cancelled(opening).await else { return Ok(()) };
        let (session, interests) = opened?;
        let relay = Arc::new(Relay {
            nfd: self.clone(),
            session,
            neighbours: Mutex::default(),
            memory: Memory::default(),
        });
        let ended = tokio::select! {
            ended = self.manage(&relay, stop) => ended,
            () = relay.answer_all(interests) => Err(anyhow!("it has closed the connection")),
        };
        relay.session.face.close();
        ended
    }

    /// Brings Interests to the agent until `stop`, and then restores NFD's settings.
    async fn manage(&self, relay: &Arc<Relay>, stop: &CancellationToken) -> Result<()> {
        let session = &relay.session;
        let mut watcher = Watcher::start(session, &self.config, &self.node).await?;
        session.register(&peers::prefix(), CAPTURE).await?;
        info!(face = session.own, "connected to NFD");
        self.relay.send_replace(Some(relay.clone()));
        self.node.metrics.plane_is_up.set(1);
        let ended = tokio::select! {
            ended = watcher.watch() => ended,
            () = session.follow_face_events(|| session.reread.notify_one()) => Ok(()),
            () = relay.find_neighbours() => Ok(()),
            () = stop.cancelled() => Ok(()),
        };
        ended.and(watcher.finish().await.context("its settings could not be restored"))
    }
}
