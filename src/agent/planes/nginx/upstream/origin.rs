//! One origin, with its addresses in the order in which they are tried.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::Result;
use http::{Extensions, HeaderMap, Method, Request, Response, header};
use hyper::body::Incoming;
use tokio::time::timeout;
use tracing::warn;

use super::client::{Pool, SendError, Upload};
use crate::agent::planes::nginx::config::{Origin, Resource};
use crate::agent::planes::nginx::http::body::SILENCE;
use crate::agent::planes::nginx::http::fields::{set, text};
use crate::agent::recent::lock;
use crate::model::Name;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const CONNECT_TIMEOUT_WITH_BACKUPS: Duration = Duration::from_secs(2);

/// An address that has failed is tried last for this long.
const AVOIDED_FOR: Duration = Duration::from_secs(10);

/// The longest that an upload and the wait for its answer may take. nginx times the silences.
const LONGEST_UPLOAD: Duration = Duration::from_secs(24 * 3600);

/// The router behind which an answer was published.
#[derive(Clone)]
pub(crate) struct OriginRouter(pub(crate) Name);

#[derive(Debug)]
pub(crate) struct OriginClient {
    /// Each with the time of its last failure.
    addresses: Vec<(Pool, Mutex<Option<Instant>>)>,
    /// As in [`Origin`].
    routers: Vec<String>,
}

impl OriginClient {
    pub(crate) fn new(origin: &Origin, tls: &rustls::ClientConfig) -> Result<Self> {
        let name = origin.tls_name.as_deref().unwrap_or(origin.addresses[0].authority.host());
        let has_backups = origin.addresses.len() > 1;
        let patience = if has_backups { CONNECT_TIMEOUT_WITH_BACKUPS } else { CONNECT_TIMEOUT };
        let pool = |address| Ok((Pool::new(address, tls, name, patience)?, Mutex::default()));
        Ok(Self {
            addresses: origin.addresses.iter().map(pool).collect::<Result<_>>()?,
            routers: origin.routers.clone(),
        })
    }

    pub(crate) fn is_tls(&self) -> bool {
        self.addresses[0].0.address.is_tls
    }

    /// Sends a request to the first address that answers. One that may have been carried out goes
    /// to no second address, unless it only reads. Addresses go in the order of their routers in
    /// `nearest_first`, and the answer's extensions name the [`OriginRouter`] if that is known.
    pub(crate) async fn send(
        &self,
        method: &Method,
        resource: &Resource,
        (mut headers, extensions): (HeaderMap, Extensions),
        body: Upload,
        nearest_first: &[Name],
    ) -> Result<Response<Incoming>, SendError> {
        let own_host = self.addresses[0].0.address.authority.as_str();
        set(
            &mut headers,
            header::HOST,
            if resource.site.is_empty() { own_host } else { &resource.site },
        );
        let is_avoided = |failed_at: &Mutex<Option<Instant>>| {
            lock(failed_at).is_some_and(|at| at.elapsed() < AVOIDED_FOR)
        };
        let rank = |at: usize| {
            let router = self.routers.get(at);
            nearest_first.iter().position(|it| router.is_some_and(|router| **it == **router))
        };
        let mut addresses: Vec<_> = self.addresses.iter().enumerate().collect();
        addresses.sort_by_cached_key(|(at, (_, failed_at))| {
            (is_avoided(failed_at), rank(*at).unwrap_or(usize::MAX))
        });

        let mut last_error = SendError::Silent;
        for (at, (pool, failed_at)) in addresses {
            let mut request = Request::new(body.clone());
            *request.method_mut() = method.clone();
            (*request.headers_mut(), *request.extensions_mut()) =
                (headers.clone(), extensions.clone());
            let patience = if body.is_empty() { SILENCE } else { LONGEST_UPLOAD };
            let sent = timeout(patience, pool.send(resource.target.clone(), request)).await;
            last_error = match sent.unwrap_or(Err(SendError::Silent)) {
                Ok(mut response) => {
                    if resource.site.is_empty() {
                        self.hide_address(response.headers_mut());
                    }
                    if let Some(router) = nearest_first.get(rank(at).unwrap_or(0)) {
                        response.extensions_mut().insert(OriginRouter(router.clone()));
                    }
                    return Ok(response);
                }
                Err(error) => error,
            };
            let is_unsent = !last_error.may_have_arrived();
            // An upload also fails when its user gives up.
            if (is_unsent || body.is_empty()) && !is_avoided(failed_at) {
                warn!(origin = %pool.address.authority, cause = %last_error, "an origin does not answer");
                *lock(failed_at) = Some(Instant::now());
            }
            if !(is_unsent || method.is_safe() && body.is_empty()) {
                break;
            }
        }
        Err(last_error)
    }

    /// An origin that is called by its own address redirects to that address, which users cannot
    /// reach. Without it, the redirect leads to whatever name the user called.
    fn hide_address(&self, headers: &mut HeaderMap) {
        let own = &self.addresses[0].0.address;
        let url = format!("{}://{}", own.scheme(), own.authority);
        // A path that starts with two slashes would name a host.
        let path = (text(headers, header::LOCATION).strip_prefix(&url))
            .filter(|path| path.starts_with('/') && !path[1..].starts_with(['/', '\\']));
        if let Some(path) = path.map(str::to_owned) {
            set(headers, header::LOCATION, path);
        }
    }
}
