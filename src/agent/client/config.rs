//! Who a router is, and how it reaches its manager.

use std::path::PathBuf;

use crate::model::{Link, ModelError, Profile, Registration};
use crate::router::{Outbox, TableCopy};
use crate::wire::{Credentials, check_addresses};

/// Who a router is, and where its manager can be found.
#[derive(Debug, Clone)]
#[must_use]
pub struct ClientConfig {
    pub(crate) registration: Registration,
    /// The links that its data plane had found in its last run.
    pub(crate) found_links: Vec<Link>,
    pub(crate) managers: Vec<String>,
    pub(crate) credentials: Credentials,
    /// Seeds the router's choices of what to keep.
    pub(crate) seed: u64,
    /// Whether its owner says when news is sent and heard, as a replay does.
    pub(crate) holds_news: bool,
}

impl ClientConfig {
    /// A router that can hold `capacity` units, managed at an address like `http://host:7450`.
    pub fn new(manager: impl Into<String>, router: impl Into<String>, capacity: u64) -> Self {
        let registration = Registration {
            router: router.into(),
            incarnation: 0,
            capacity,
            links: Vec::new(),
            adaptive: false,
            profile: Profile::default(),
        };
        Self {
            registration,
            found_links: Vec::new(),
            managers: vec![manager.into()],
            credentials: Credentials::default(),
            seed: rand::random(),
            holds_news: false,
        }
    }

    /// Adds another manager of the same group. The client finds the one that leads.
    pub fn manager(mut self, manager: impl Into<String>) -> Self {
        self.managers.push(manager.into());
        self
    }

    /// Announces a link, for a manager whose topology may lack it.
    pub fn neighbour(mut self, router: impl Into<String>, latency_ms: f64) -> Self {
        self.registration.links.push(Link::new(&*self.registration.router, router, latency_ms));
        self
    }

    /// Trusts the authority in this PEM file to vouch for `https` managers. This file and those
    /// below are read for each connection, so they can be replaced while the client runs.
    pub fn ca_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.credentials.ca = Some(path.into());
        self
    }

    /// Authenticates with the token in this file.
    pub fn token_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.credentials.token_file = Some(path.into());
        self
    }

    /// Authenticates with the certificate and the key in these PEM files.
    pub fn certificate_files(
        mut self,
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        self.credentials.identity = Some((certificate.into(), key.into()));
        self
    }

    pub(crate) fn check(&self) -> Result<(), ClientError> {
        self.registration.check()?;
        self.credentials.bearer().map_err(ClientError::Credentials)?;
        check_addresses(&self.managers, &self.credentials).map_err(ClientError::Address)
    }

    /// The outbox and forwarder of a router that has no saved state.
    pub(crate) fn initial_state(&self) -> (Outbox, TableCopy) {
        let router = &self.registration.router;
        (Outbox::new(router, new_incarnation()), TableCopy::new(router))
    }
}

pub(super) fn new_incarnation() -> u64 {
    rand::random_range(1..=u64::MAX)
}

/// Why a client cannot start.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The router's name, its capacity or a link is impossible.
    #[error(transparent)]
    Model(#[from] ModelError),
    /// A manager's address cannot be understood, or not be used with the certificates given.
    #[error("{0}")]
    Address(String),
    /// The token cannot be read.
    #[error("{0}")]
    Credentials(String),
    /// The client was started outside a Tokio runtime.
    #[error("a router client must be started within a Tokio runtime")]
    NoRuntime,
}
