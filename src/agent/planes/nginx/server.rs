//! The agent's socket. nginx says in a request's path what it wants, and in its fields what for.

use std::convert::Infallible;
use std::fs::{self, Permissions};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytes::Bytes;
use futures_util::TryStreamExt;
use http::request::Parts;
use http::{HeaderMap, Response, StatusCode};
use http_body_util::StreamBody;
use http_body_util::combinators::UnsyncBoxBody;
use hyper::body::{Frame, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::{UnixListener, UnixStream};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::warn;

use super::config::{PASS_LOCATION, Resource};
use super::http::body::Body;
use super::http::fields::{self, set, text};
use super::http::{Asker, Request, bare};
use super::miss::Reply;
use super::state::Nginx;
use crate::agent::recent::lock;

/// How long misses that are under way may go on, once the agent is to stop.
const DRAIN_TIME: Duration = Duration::from_millis(2500);

/// Binds the socket, and returns the work of serving it until `stop`.
pub(super) fn serve(
    nginx: Arc<Nginx>,
    stop: CancellationToken,
) -> Result<impl Future<Output = ()>> {
    let path = nginx.config.socket.clone();
    let listener = bind(&path).with_context(|| format!("cannot listen on {}", path.display()))?;
    Ok(async move {
        let connections = TaskTracker::new();
        while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
            match accepted {
                Ok((stream, _)) => {
                    drop(connections.spawn(converse(nginx.clone(), stream, stop.clone())))
                }
                Err(cause) => {
                    warn!(%cause, "cannot accept nginx's connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
        drop((listener, connections.close()));
        drop(timeout(DRAIN_TIME, connections.wait()).await);
    })
}

/// The socket's file stays when the agent stops. nginx takes a refusal more calmly than its absence.
fn bind(path: &Path) -> std::io::Result<UnixListener> {
    let is_left_over = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && std::os::unix::net::UnixStream::connect(path).is_err();
    if is_left_over {
        fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    // nginx is another user. The folder's permissions say who gets this far.
    fs::set_permissions(path, Permissions::from_mode(0o666))?;
    Ok(listener)
}

async fn converse(nginx: Arc<Nginx>, stream: UnixStream, stop: CancellationToken) {
    let service = service_fn(move |request: http::Request<Incoming>| {
        let nginx = nginx.clone();
        async move {
            let response = nginx.answer(request).await;
            Ok::<_, Infallible>(response.map(framed))
        }
    });
    let mut builder = http1::Builder::new();
    builder
        .auto_date_header(false)
        .preserve_header_case(true)
        .title_case_headers(true)
        .max_headers(1000);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    if stop.run_until_cancelled(&mut connection).await.is_none() {
        connection.as_mut().graceful_shutdown();
        drop(connection.await);
    }
}

fn framed(body: Body) -> UnsyncBoxBody<Bytes, std::io::Error> {
    UnsyncBoxBody::new(StreamBody::new(body.map_ok(Frame::data)))
}

/// Sends nginx to one of its locations, which may take a key.
fn redirect(location: &str, key: &str) -> Response<Body> {
    let mut response = bare(StatusCode::OK);
    set(response.headers_mut(), fields::ACCEL_REDIRECT, location);
    set(response.headers_mut(), fields::KEY, key);
    set(response.headers_mut(), fields::NO_STORE, "1");
    response
}

/// An error of the agent's own, which nginx must not store.
fn refusal(status: StatusCode) -> Response<Body> {
    let mut response = bare(status);
    set(response.headers_mut(), fields::NO_STORE, "1");
    response
}

impl Nginx {
    async fn answer(self: Arc<Self>, request: http::Request<Incoming>) -> Response<Body> {
        let (parts, upload) = request.into_parts();
        if !parts.headers.contains_key(fields::CONFIG) {
            // The configuration of release 0.1 has no cache, and this location for the origin.
            *lock(&self.outdated_nginx_seen) = Some(Instant::now());
            return redirect("@icn_origin", "");
        } else if text(&parts.headers, fields::CONFIG) != self.fingerprint {
            return refusal(StatusCode::FORBIDDEN);
        }
        let response = match parts.uri.path() {
            "/alive" => Some(bare(match self.can_handle(&parts.headers) {
                true => StatusCode::NO_CONTENT,
                false => StatusCode::FORBIDDEN,
            })),
            "/sliced" | "/whole" => self.users_miss(parts).await,
            path @ ("/pass" | "/check") => {
                let is_users = path == "/pass";
                let Some(resource) = self.resource(&parts.headers) else {
                    return refusal(StatusCode::BAD_GATEWAY);
                };
                match parts.method.is_safe() {
                    true => Some(self.pass(resource, (parts, upload), is_users).await),
                    // A write must invalidate even if its user leaves.
                    false => {
                        tokio::spawn(self.pass(resource, (parts, upload), is_users)).await.ok()
                    }
                }
            }
            "/ask" => Some(self.peer_asks(&parts)),
            "/peer" => self.peers_miss(&parts).await,
            "/store" => {
                let id = parts.uri.query().and_then(|id| id.parse().ok());
                id.and_then(|id| lock(&self.handovers).remove(&id))
            }
            _ => None,
        };
        response.unwrap_or_else(|| refusal(StatusCode::BAD_GATEWAY))
    }

    fn resource(&self, headers: &HeaderMap) -> Option<Resource> {
        self.config.origins.resource(text(headers, fields::SITE), text(headers, fields::TARGET))
    }

    /// nginx itself passes on a request whose target can be no content's name, and the streams that
    /// should outlast a restart of the agent.
    fn can_handle(&self, headers: &HeaderMap) -> bool {
        let is_for_agent = |resource: Resource| {
            let wants_events = text(headers, http::header::ACCEPT) == "text/event-stream"
                && self.config.origins.list[resource.origin].is_verifiable_by_nginx();
            !wants_events && !headers.contains_key(fields::UPGRADE)
        };
        text(headers, fields::MODE) == "peer" || self.resource(headers).is_some_and(is_for_agent)
    }

    async fn users_miss(self: &Arc<Self>, parts: Parts) -> Option<Response<Body>> {
        let (headers, must_be_whole) = (&parts.headers, parts.uri.path() == "/whole");
        let resource = self.resource(headers)?;
        let (name, range) = text(headers, fields::KEY).rsplit_once('#')?;
        if headers.contains_key(fields::PASS) && text(headers, fields::FIRST) == range {
            return Some(redirect(PASS_LOCATION, ""));
        } else if *name != *resource.name {
            return Some(redirect("@icn_renamed", &resource.name));
        }
        let start = self.slicing.start_of(range)?;
        let may_slice = self.slicing.0 > 0 && !must_be_whole;
        let is_partial = may_slice && (start > 0 || headers.contains_key(fields::USER_RANGE));
        let is_continuation = may_slice && text(headers, fields::FIRST) != range;
        let is_in_one_slice = self.slicing.covers(start, text(headers, fields::USER_RANGE));
        let mut request = Request {
            start,
            must_be_whole: !may_slice,
            is_partial,
            spans_slices: is_partial && !is_continuation && !is_in_one_slice,
            is_continuation,
            is_demand: text(headers, fields::METHOD) == "GET",
            ..Request::new(resource, Asker::User, parts.headers.clone(), parts.extensions.clone())
        };
        if is_continuation {
            // The slices so far were not compressed, and some origins compress without saying that it varies.
            request.headers.remove(http::header::ACCEPT_ENCODING);
        }
        let whole_key = self.slicing.key(name, 0);
        Some(match self.miss(request).await {
            Reply::Answer(response) => response,
            Reply::Whole => redirect("@icn_whole", &whole_key),
            Reply::Pass | Reply::Refusal => redirect(PASS_LOCATION, ""),
        })
    }

    /// A peer's request, or the status with which it is refused.
    fn peers_request(&self, parts: &Parts) -> Result<Request, StatusCode> {
        let ask =
            self.secrets.verify(self.node.name(), &parts.headers).ok_or(StatusCode::FORBIDDEN)?;
        let resource = self.config.origins.resource(&ask.site, &ask.target);
        let known = resource.zip(self.slicing.start_of(&ask.range));
        // A router that is behind with its purges may hold what the asker knows to be gone.
        let known = known.filter(|_| self.purges.done() >= ask.purged);
        let (resource, start) = known.ok_or(StatusCode::SERVICE_UNAVAILABLE)?;
        let request =
            Request::new(resource, Asker::Peer, parts.headers.clone(), parts.extensions.clone());
        Ok(Request {
            start,
            must_be_whole: ask.must_be_whole,
            is_partial: ask.is_partial,
            ..request
        })
    }

    /// Gives nginx the key under which to look for what a peer asks. It cuts a slice out of a whole
    /// object by itself.
    fn peer_asks(&self, parts: &Parts) -> Response<Body> {
        if !parts.headers.contains_key(fields::ASK) {
            return bare(StatusCode::NO_CONTENT);
        }
        let request = match self.peers_request(parts) {
            Ok(request) => request,
            Err(status) => return refusal(status),
        };
        let object = &request.resource.name;
        let (content, start) = match self.holds_whole(object) {
            true => (object.clone(), 0),
            false => (self.slicing.name(object, request.start), request.start),
        };
        if let Some(bytes) = self.cache.length(&content) {
            if !parts.headers.contains_key(fields::LAST_RESORT) && self.node.sheds() {
                return refusal(StatusCode::SERVICE_UNAVAILABLE);
            }
            self.node.count_served(self.node.space.load(bytes, 1), false);
        }
        self.node.note_requests(&content, 1, false);
        redirect("@icn_peer", &self.slicing.key(object, start))
    }

    async fn peers_miss(self: &Arc<Self>, parts: &Parts) -> Option<Response<Body>> {
        let mut request = self.peers_request(parts).ok()?;
        if text(&parts.headers, fields::KEY) != self.key(&request) {
            (request.start, request.must_be_whole, request.is_partial) = (0, true, false);
        }
        Some(match self.miss(request).await {
            Reply::Answer(response) => response,
            _ => refusal(StatusCode::SERVICE_UNAVAILABLE),
        })
    }
}
