//! A pool of connections to one address.

use std::path::Path;
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Context as _, Result};
use bytes::Bytes;
use http::uri::PathAndQuery;
use http::{Request, Response, StatusCode, Uri};
use hyper::body::{Body, Frame, Incoming, SizeHint};
use hyper_rustls::{FixedServerNameResolver, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::ClientConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};

use crate::agent::planes::nginx::config::Address;
use crate::agent::recent::lock;
use crate::wire::{cryptography, describe};

/// Shorter than any usual server keeps an idle connection. A request on one that it is just closing
/// would fail, and could not be repeated safely.
const IDLE_TIMEOUT: Duration = Duration::from_millis(1500);

/// Why a request got no answer.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum SendError {
    /// Nothing was sent.
    #[error("{0}")]
    Unreachable(String),
    #[error("{0}")]
    Failed(String),
    #[error("the server fell silent")]
    Silent,
}

impl SendError {
    pub(crate) fn may_have_arrived(&self) -> bool {
        !matches!(self, Self::Unreachable(_))
    }

    pub(crate) fn status(&self) -> StatusCode {
        match self {
            Self::Silent => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::BAD_GATEWAY,
        }
    }
}

/// A request's body, if it has one. A clone can be sent elsewhere as long as none was read from.
#[derive(Debug, Clone, Default)]
pub(crate) struct Upload(Option<Arc<(Mutex<Incoming>, AtomicBool)>>);

impl Upload {
    pub(crate) fn new(body: Incoming) -> Self {
        Self((!body.is_end_stream()).then(|| Arc::new((body.into(), false.into()))))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, hyper::Error>>> {
        let Some((body, has_ended)) = self.0.as_deref() else { return Poll::Ready(None) };
        let frame = Pin::new(&mut *lock(body)).poll_frame(context);
        has_ended.fetch_or(matches!(frame, Poll::Ready(None)), Relaxed);
        frame
    }

    /// Whether all of it has been read.
    fn is_end_stream(&self) -> bool {
        self.0
            .as_deref()
            .is_none_or(|(body, has_ended)| has_ended.load(Relaxed) || lock(body).is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        self.0.as_deref().map_or(SizeHint::with_exact(0), |(body, _)| lock(body).size_hint())
    }
}

/// TLS that trusts the authorities in a file, or none.
pub(crate) fn authorities(file: Option<&Path>) -> Result<ClientConfig> {
    let mut authorities = rustls::RootCertStore::empty();
    if let Some(path) = file {
        let certificates = CertificateDer::pem_file_iter(path);
        let certificates =
            certificates.with_context(|| format!("cannot read {}", path.display()))?;
        authorities.add_parsable_certificates(certificates.flatten());
    }
    Ok(ClientConfig::builder_with_provider(cryptography())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(authorities)
        .with_no_client_auth())
}

#[derive(Debug)]
pub(super) struct Pool {
    pub(super) address: Address,
    client: Client<HttpsConnector<HttpConnector>, Upload>,
}

impl Pool {
    /// Under TLS the server must prove that it is `name`, which may be an IP address.
    pub(super) fn new(
        address: &Address,
        tls: &ClientConfig,
        name: &str,
        connect_timeout: Duration,
    ) -> Result<Self> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(connect_timeout));
        let mut connector =
            HttpsConnectorBuilder::new().with_tls_config(tls.clone()).https_or_http();
        if address.is_tls {
            let checked = ServerName::try_from(name.trim_matches(['[', ']']).to_owned());
            let checked = checked.with_context(|| format!("{name:?} is no name for TLS"))?;
            connector = connector.with_server_name_resolver(FixedServerNameResolver::new(checked));
        }
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .http1_preserve_header_case(true)
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_ignore_invalid_headers_in_responses(true)
            .build(connector.enable_http1().wrap_connector(tcp));
        Ok(Self { address: address.clone(), client })
    }

    pub(super) async fn send(
        &self,
        target: PathAndQuery,
        mut request: Request<Upload>,
    ) -> Result<Response<Incoming>, SendError> {
        let uri =
            Uri::builder().scheme(self.address.scheme()).authority(self.address.authority.clone());
        *request.uri_mut() = uri.path_and_query(target).build().expect("each part has been parsed");
        self.client.request(request).await.map_err(|error| match error.is_connect() {
            true => SendError::Unreachable(describe(&error)),
            false => SendError::Failed(describe(&error)),
        })
    }
}
