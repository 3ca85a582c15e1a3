//! Reaching a daemon as an operator.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow};
use tonic::{Code, Response};

use crate::model::{Catalog, Topology};
use crate::wire::v1::operator_service_client::OperatorServiceClient;
use crate::wire::{
    Connection, Credentials, DEFAULT_ADDRESS, Patience, check_addresses, chunks, describe, dial, v1,
};

pub(super) type Operator = OperatorServiceClient<Connection>;

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Manager")]
pub(super) struct Remote {
    /// The daemon's address. Of several, the one that leads is used
    #[arg(long = "manager", value_name = "URL[,URL]", env = "ICN_MANAGER", value_delimiter = ',')]
    #[arg(default_values_t = [DEFAULT_ADDRESS.to_string()])]
    pub(super) addresses: Vec<String>,

    /// The certificate of the authority that vouches for the daemon. It turns TLS on
    #[arg(long, value_name = "FILE", env = "ICN_MANAGER_CA")]
    ca: Option<PathBuf>,

    /// Authenticate with the token in this file
    #[arg(long, value_name = "FILE", env = "ICN_MANAGER_TOKEN_FILE")]
    token_file: Option<PathBuf>,

    /// Authenticate with this certificate
    #[arg(long, value_name = "FILE", env = "ICN_MANAGER_CERTIFICATE", requires = "key")]
    certificate: Option<PathBuf>,

    /// The certificate's key
    #[arg(long, value_name = "FILE", env = "ICN_MANAGER_KEY", requires = "certificate")]
    key: Option<PathBuf>,
}

impl Remote {
    pub(super) fn at(address: String) -> Self {
        Self { addresses: vec![address], ..Self::default() }
    }

    pub(super) fn credentials(&self) -> Credentials {
        let identity = self.certificate.clone().zip(self.key.clone());
        Credentials { ca: self.ca.clone(), token_file: self.token_file.clone(), identity }
    }

    fn check(&self) -> Result<()> {
        check_addresses(&self.addresses, &self.credentials()).map_err(anyhow::Error::msg)
    }

    pub(super) async fn connect(&self) -> Result<Operator> {
        self.check()?;
        let dialled = dial(&self.addresses, &self.credentials(), Patience::Operator).await;
        let hint = |cause: &str| {
            if cause.contains("refused") { ". Is `icn-manager serve` running?" } else { "" }
        };
        Ok(Operator::new(dialled.map_err(|cause| anyhow!("{cause}{}", hint(&cause)))?.connection))
    }

    /// Like [`connect`](Self::connect), for a daemon that may still be starting.
    pub(super) async fn connect_with_retries(&self) -> Result<Operator> {
        self.check()?;
        for attempt in 0..120 {
            let cause = match self.connect().await {
                Ok(mut operator) => match operator.get_status(v1::GetStatusRequest {}).await {
                    Err(status) if status.code() == Code::Unavailable => refusal(status),
                    _ => return Ok(operator),
                },
                Err(error) => error,
            };
            if attempt == 4 {
                tracing::warn!("trying for 30 s: {cause}");
            }
            tokio::time::sleep(Duration::from_millis(250)).await;
        }
        self.connect().await
    }
}

/// An answer's content, or the daemon's own words for a refusal.
pub(super) fn answer<T>(response: Result<Response<T>, tonic::Status>) -> Result<T> {
    response.map(Response::into_inner).map_err(refusal)
}

pub(super) fn refusal(status: tonic::Status) -> anyhow::Error {
    let lost = if std::error::Error::source(&status).is_some() {
        "the connection to the manager failed: "
    } else {
        ""
    };
    let hint = if lost.is_empty() { "" } else { "; if it uses TLS, give --ca" };
    anyhow!("{lost}{} ({:?}){hint}", describe(&status), status.code())
}

/// Gathers a list, up to `most` items. `fetch` takes a page token, and gives items and the next.
pub(super) async fn pages<T>(
    most: usize,
    mut fetch: impl AsyncFnMut(String) -> Result<(Vec<T>, String)>,
) -> Result<Vec<T>> {
    let (mut items, mut token) = fetch(String::new()).await?;
    while !token.is_empty() && items.len() < most {
        let page;
        (page, token) = fetch(token).await?;
        items.extend(page);
    }
    items.truncate(most);
    Ok(items)
}

pub(super) async fn status(operator: &mut Operator) -> Result<v1::GetStatusResponse> {
    answer(operator.get_status(v1::GetStatusRequest {}).await)
}

pub(super) async fn apply(
    operator: &mut Operator,
    topology: Option<&Topology>,
    catalog: Option<&Catalog>,
    dry_run: bool,
) -> Result<v1::ApplyResponse> {
    let mut messages = Vec::new();
    if let Some(v1::Topology { routers, links }) = topology.map(Into::into) {
        let routers = chunks(routers).map(|routers| v1::Topology { routers, links: Vec::new() });
        let links = chunks(links).map(|links| v1::Topology { routers: Vec::new(), links });
        let parts = routers.chain(links);
        messages.extend(
            parts.map(|part| v1::ApplyRequest { topology: Some(part), ..Default::default() }),
        );
    }
    if let Some(v1::Catalog { entries }) = catalog.map(Into::into) {
        let parts = chunks(entries).map(|entries| v1::Catalog { entries });
        messages.extend(
            parts.map(|part| v1::ApplyRequest { catalog: Some(part), ..Default::default() }),
        );
    }
    // An empty part still says that the part is replaced.
    let (topology, catalog) =
        (topology.map(|_| Default::default()), catalog.map(|_| Default::default()));
    messages.push(v1::ApplyRequest { topology, catalog, last: true, dry_run });
    answer(operator.apply(tokio_stream::iter(messages)).await)
}
