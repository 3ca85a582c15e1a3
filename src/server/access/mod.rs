//! Who is calling, and what they may do. `docs/security.md` has the threat model.

mod expiry;
mod keys;
mod peer;
mod refusals;
mod slots;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::Result;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::HeaderMap;
use rustls::ServerConfig;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tonic::{Request, Status};
use tracing::{error, info};

use self::expiry::{Expiries, days_left};
pub(crate) use self::keys::KeyFiles;
use self::keys::{Holder, Keys};
pub(super) use self::peer::Peer;
use self::refusals::{Refusals, caller_at};
pub(super) use self::slots::{Slot, Slots};
use crate::formats::{Fingerprint, Role};
use crate::model::Timestamp;
use crate::wire::USER_HEADER;

/// The calls, and the connections, that one authenticated router may have open. It needs two calls.
const OPEN_PER_ROUTER: usize = 16;

const RELOAD: Duration = Duration::from_secs(1);

/// How often an open stream's credential is looked at again, in case the clock has jumped.
const RECHECK: Duration = Duration::from_secs(60);

pub(super) const OPERATORS: &[Role] = &[Role::Viewer, Role::Admin];
pub(super) const ROUTERS: &[Role] = &[Role::Router];
pub(super) const ANYONE: &[Role] = &[Role::Router, Role::Viewer, Role::Admin];

pub(super) struct AccessControl {
    files: KeyFiles,
    contents: Vec<Option<Fingerprint>>,
    keys: watch::Sender<Keys>,
    /// Why the files as they are now are not in force.
    failure: Mutex<Option<String>>,
    calls: Slots,
    connections: Slots,
    expiries: Expiries,
    pub(super) refusals: Arc<Refusals>,
}

/// It has no `Debug`, so that its token cannot reach a log.
#[derive(Clone)]
pub(super) struct Caller {
    /// None if the daemon authenticates nobody. The name is then only what the caller claims.
    role: Option<Role>,
    name: String,
    token: Option<Vec<u8>>,
    peer: Peer,
    refusals: Arc<Refusals>,
    _slot: Option<Arc<Slot>>,
}

impl AccessControl {
    pub(super) fn new(files: KeyFiles) -> Result<Self> {
        let (contents, keys) = (files.contents(), Keys::read(&files)?);
        let expiries = Expiries::default();
        expiries.reset(keys.listed_expiries(), |_, _| false);
        Ok(Self {
            contents,
            keys: watch::Sender::new(keys),
            expiries,
            files,
            failure: Mutex::default(),
            calls: Slots::new(OPEN_PER_ROUTER, usize::MAX),
            connections: Slots::new(OPEN_PER_ROUTER, usize::MAX),
            refusals: Arc::default(),
        })
    }

    pub(super) fn authenticates(&self) -> bool {
        self.files.authenticates()
    }

    pub(super) fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.keys.borrow().tls.clone()
    }

    /// When the daemon's own certificate expires.
    pub(super) fn expiry(&self) -> Option<Timestamp> {
        self.keys.borrow().expiry
    }

    /// When the first of the callers' credentials expires.
    pub(super) fn first_caller_expiry(&self) -> Option<Timestamp> {
        self.expiries.soonest_first().first().map(|(expires, _)| *expires)
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let own = self.expiry().and_then(days_left);
        let own = own.map(|days| format!("the manager's certificate has {days} days left"));
        [failure, own, self.expiries.warning()].into_iter().flatten()
    }

    /// Reloads the files whenever they change. If they cannot be used, the earlier keys stay in force.
    pub(super) async fn reload_on_change(&self) {
        let mut known = self.contents.clone();
        while !known.is_empty() {
            sleep(RELOAD).await;
            let files = self.files.clone();
            let before = known.clone();
            let look = move || {
                Some(files.contents())
                    .filter(|now| *now != before)
                    .map(|now| (now, Keys::read(&files)))
            };
            let Ok(Some((contents, keys))) = spawn_blocking(look).await else { continue };
            known = contents;
            let failure = match keys {
                Ok(keys) => {
                    let listed = keys.listed();
                    let is_listed = |name: &str, end| listed.contains(&(name, end));
                    self.expiries.reset(keys.listed_expiries(), is_listed);
                    self.keys.send_replace(keys);
                    info!("credentials reloaded");
                    None
                }
                Err(error) => {
                    let failure = format!("the earlier credentials stay in force: {error:#}");
                    error!("{failure}");
                    Some(failure)
                }
            };
            *self.failure.lock().unwrap_or_else(PoisonError::into_inner) = failure;
        }
    }

    /// Identifies a caller, who must have one of `roles`.
    pub(super) fn admit(
        &self,
        headers: &HeaderMap,
        peer: &Peer,
        roles: &[Role],
    ) -> Result<Caller, Status> {
        let mut caller = self.unidentified(headers, peer);
        if !self.authenticates() {
            caller.name = claimed_name(headers);
            return Ok(caller);
        }
        let Holder { role, name, .. } = self.identify(&caller)?;
        caller.role = Some(role);
        caller.name.clone_from(&name);
        if !roles.contains(&role) {
            return Err(
                caller.deny(format!("{name:?} has the role {role}, and this needs {}", roles[0]))
            );
        }
        // The first call on a connection admits the connection too.
        if peer.admitted.get().is_none() {
            let slot = take_router_slot(&self.connections, "connections", role, &name)?;
            drop(peer.admitted.set(slot));
        }
        caller._slot = take_router_slot(&self.calls, "calls", role, &name)?.map(Arc::new);
        Ok(caller)
    }

    /// Whether a caller is an operator. One who is not is refused nothing by this.
    pub(super) fn is_operator(&self, headers: &HeaderMap, peer: &Peer) -> bool {
        let holder = || self.holder(&self.unidentified(headers, peer));
        !self.authenticates() || holder().is_ok_and(|holder| OPERATORS.contains(&holder.role))
    }

    /// Whether a caller shows no credential where one is needed.
    pub(super) fn is_anonymous(&self, headers: &HeaderMap, peer: &Peer) -> bool {
        self.authenticates() && token_in(headers).is_none() && peer.chain.is_empty()
    }

    fn unidentified(&self, headers: &HeaderMap, peer: &Peer) -> Caller {
        Caller {
            role: None,
            name: String::new(),
            token: token_in(headers),
            peer: peer.clone(),
            refusals: self.refusals.clone(),
            _slot: None,
        }
    }

    /// Admits a gRPC call, before any of its messages is read.
    pub(super) fn intercept(
        &self,
        mut request: Request<()>,
        roles: &[Role],
    ) -> Result<Request<()>, Status> {
        let peer = request
            .extensions()
            .get()
            .ok_or_else(|| Status::internal("the connection has no peer"))?;
        let caller = self.admit(request.metadata().as_ref(), peer, roles)?;
        request.extensions_mut().insert(caller);
        Ok(request)
    }

    /// Lets any call pass. One with a valid credential keeps its connection open, as a router needs
    /// that watches a standby's health.
    pub(super) fn admit_connection(&self, request: Request<()>) -> Request<()> {
        let headers = request.metadata().as_ref();
        if let Some(peer) = request.extensions().get().filter(|_| self.authenticates())
            && self.holder(&self.unidentified(headers, peer)).is_ok()
        {
            drop(self.admit(headers, peer, ANYONE));
        }
        request
    }

    fn holder(&self, caller: &Caller) -> Result<Holder, String> {
        let keys = self.keys.borrow();
        match &caller.token {
            Some(token) => keys.token_holder(token),
            None => keys.certificate_holder(&caller.peer.chain),
        }
    }

    fn identify(&self, caller: &Caller) -> Result<Holder, Status> {
        let holder = self.holder(caller).map_err(|cause| {
            self.refusals.record(None, caller.peer.address.ip(), &cause);
            Status::unauthenticated(cause)
        })?;
        self.expiries.was_shown(&holder.name, holder.expires);
        Ok(holder)
    }

    /// Completes once the caller's credential is revoked, expires, or gets another name or role.
    pub(super) async fn revocation(&self, caller: &Caller) -> Status {
        let Some(role) = caller.role else { return std::future::pending().await };
        let mut changes = self.keys.subscribe();
        loop {
            match self.identify(caller) {
                Ok(holder) if (holder.role, &holder.name) == (role, &caller.name) => {
                    let left = holder.expires.map_or(RECHECK, |end| end.since(Timestamp::wall()));
                    drop(timeout(left.clamp(RELOAD, RECHECK), changes.changed()).await)
                }
                Ok(_) => return Status::unauthenticated("the credential now stands for another"),
                Err(refusal) => return refusal,
            }
        }
    }
}

/// Counts a call or a connection against a router's limit. Other roles have no limit.
fn take_router_slot(
    slots: &Slots,
    what: &str,
    role: Role,
    name: &str,
) -> Result<Option<Slot>, Status> {
    if role != Role::Router {
        return Ok(None);
    }
    match slots.take(name) {
        Some(slot) => Ok(Some(slot)),
        None => Err(Status::resource_exhausted(format!(
            "{name:?} has {OPEN_PER_ROUTER} {what} open, which is the limit"
        ))),
    }
}

/// The name that a caller gives, for a daemon that authenticates nobody.
fn claimed_name(headers: &HeaderMap) -> String {
    match headers.get(USER_HEADER).and_then(|name| name.to_str().ok()) {
        Some(name) => format!("{name:.64} (unverified)"),
        None => "anonymous".into(),
    }
}

/// The bearer token, or the password of basic authentication, which is how a browser sends it.
fn token_in(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, value) =
        headers.get(http::header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("basic") {
        Some(
            BASE64_STANDARD
                .decode(value.trim())
                .ok()?
                .splitn(2, |&byte| byte == b':')
                .nth(1)?
                .to_vec(),
        )
    } else {
        scheme.eq_ignore_ascii_case("bearer").then(|| value.trim().into())
    }
}

impl Caller {
    pub(super) fn of<T>(request: &Request<T>) -> Result<Self, Status> {
        request
            .extensions()
            .get()
            .cloned()
            .ok_or_else(|| Status::internal("the call was not admitted"))
    }

    pub(super) fn speaks_for(&self, router: &str) -> Result<(), Status> {
        if self.role.is_some() && self.name != router {
            let router = format!("{router:.255}");
            return Err(
                self.deny(format!("the credential of {:?} cannot speak for {router:?}", self.name))
            );
        }
        Ok(())
    }

    /// How the log names the caller, who must be allowed to do `what`.
    pub(super) fn as_admin(&self, what: &str) -> Result<String, Status> {
        match self.role {
            None | Some(Role::Admin) => Ok(caller_at(&self.name, self.peer.address.ip())),
            Some(role) => Err(self.deny(format!(
                "{:?} has the role {role}, and this needs admin: {what}",
                self.name
            ))),
        }
    }

    fn deny(&self, cause: String) -> Status {
        self.refusals.record(Some(&self.name), self.peer.address.ip(), &cause);
        Status::permission_denied(cause)
    }
}
