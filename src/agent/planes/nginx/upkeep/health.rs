//! Watches nginx, the peers that have failed, and the cache's files.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use http::HeaderMap;
use http_body_util::{BodyExt, Limited};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};
use tracing::warn;

use crate::agent::planes::nginx::config::{Inner, PEER_LOCATION};
use crate::agent::planes::nginx::http::fields::VIA;
use crate::agent::planes::nginx::state::Nginx;
use crate::agent::recent::lock;

const PROBE_INTERVAL: Duration = Duration::from_millis(250);
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

/// The manager is told that nginx is down once it has not answered for this long.
const DOWN_AFTER: Duration = Duration::from_secs(2);

/// An outdated nginx is probed this often, since each probe is a line in its operator's log.
const OUTDATED_INTERVAL: Duration = Duration::from_secs(5);

/// The contents whose files are checked in a second.
const CHECKS_PER_SECOND: usize = 1000;
const STRAY_INTERVAL: Duration = Duration::from_secs(600);

const OUTDATED: &str = "nginx has another configuration than this agent's, so misses go to the origin \
    and nothing is stored: print it again with --print-nginx-config, and reload nginx";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Probed {
    Ready,
    Outdated,
    Silent,
}

impl Nginx {
    /// Keeps the agent's readiness, and what the manager knows of it, in line with nginx.
    pub(crate) async fn watch_nginx(&self) {
        let (mut answered_at, mut was_refused) = (Instant::now(), false);
        loop {
            let probed = self.probe(&mut was_refused).await;
            self.is_nginx_ready.send_if_modified(|ready| {
                std::mem::replace(ready, probed == Probed::Ready) != *ready
            });
            self.node.metrics.plane_is_up.set((probed != Probed::Silent).into());
            if probed != Probed::Silent {
                answered_at = Instant::now();
                self.node.set_health(false, (probed == Probed::Outdated).then_some(OUTDATED));
            } else if answered_at.elapsed() >= DOWN_AFTER {
                self.node.set_health(true, Some("nginx does not answer"));
            }
            sleep(PROBE_INTERVAL).await;
        }
    }

    async fn probe(&self, was_refused: &mut bool) -> Probed {
        let asking = async {
            let response = self.inner.get(Inner::Probe, "/", HeaderMap::new()).await?;
            let body = Limited::new(response.into_body(), 1024).collect().await;
            io::Result::Ok(body.map_err(io::Error::other)?.to_bytes())
        };
        let Ok(answer) = timeout(PROBE_TIMEOUT, asking).await else { return Probed::Silent };
        let is_refused =
            answer.as_ref().is_err_and(|e| e.kind() == io::ErrorKind::ConnectionRefused);
        if std::mem::replace(was_refused, is_refused) && is_refused {
            // A killed nginx leaves its socket behind, and the next cannot start until that is gone.
            drop(std::fs::remove_file(&self.config.inner_socket));
        }
        match answer {
            Ok(fingerprint) if fingerprint == self.fingerprint => Probed::Ready,
            Ok(_) => Probed::Outdated,
            Err(_) if self.has_outdated_nginx().await => Probed::Outdated,
            Err(_) => Probed::Silent,
        }
    }

    /// The configuration of release 0.1 has no inner socket. It asks the agent about every request,
    /// and sends none that has this field to the origin.
    async fn has_outdated_nginx(&self) -> bool {
        let was_seen =
            || lock(&self.outdated_nginx_seen).is_some_and(|at| at.elapsed() < OUTDATED_INTERVAL);
        let listen = self.config.listen;
        let host =
            if listen.ip().is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { listen.ip() };
        let asking = async {
            let mut stream = TcpStream::connect(SocketAddr::new(host, listen.port())).await?;
            stream
                .write_all(
                    format!("HEAD {PEER_LOCATION} HTTP/1.0\r\n{VIA}: probe\r\n\r\n").as_bytes(),
                )
                .await?;
            stream.read_u8().await
        };
        if !was_seen() {
            drop(timeout(PROBE_TIMEOUT, asking).await);
        }
        was_seen()
    }

    pub(crate) async fn retry_peers(&self) {
        loop {
            sleep(Duration::from_secs(1)).await;
            self.node.metrics.peers_passed_over.set(self.peers.retry().await as i64);
        }
    }

    /// Goes round the cache and drops the copies whose files were cut or deleted.
    pub(crate) async fn check_files(self: &Arc<Self>) {
        let (mut place, mut swept_at) = (0, Instant::now());
        loop {
            sleep(Duration::from_secs(1)).await;
            self.flights.expire(0);
            let keys = self.cache.keys_from(place, CHECKS_PER_SECOND);
            place = if keys.len() == CHECKS_PER_SECOND { place + keys.len() } else { 0 };
            let checking = self.blocking(|this| {
                Ok(Vec::from_iter(
                    keys.into_iter().filter_map(|key| this.cache.remove_if_damaged(key)),
                ))
            });
            for content in checking.await.unwrap_or_default() {
                self.node.copy_changed(content).await;
            }
            if swept_at.elapsed() > STRAY_INTERVAL {
                swept_at = Instant::now();
                if let Err(cause) = self.blocking(|this| this.cache.remove_strays()).await {
                    warn!(%cause, "the cache's folder cannot be swept");
                }
            }
        }
    }
}
