//! Reaching a daemon as an operator.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use tonic::Response;
use tonic::transport::Channel;

use crate::agent::{describe, endpoint};
use crate::model::{Catalog, Topology};
use crate::server::DEFAULT_ADDRESS;
use crate::wire::v1::operator_service_client::OperatorServiceClient;
use crate::wire::{chunks, v1};

pub(super) type Operator = OperatorServiceClient<Channel>;

#[derive(clap::Args)]
pub(super) struct Remote {
    /// The daemon's address. Of several, the first that answers is used
    #[arg(long = "manager", value_name = "URL[,URL]", env = "ICN_MANAGER", value_delimiter = ',')]
    #[arg(default_values_t = [format!("http://{DEFAULT_ADDRESS}")], value_parser = address)]
    pub(super) addresses: Vec<String>,
}

fn address(text: &str) -> Result<String, String> {
    endpoint(text).map(|_| text.to_owned())
}

impl Remote {
    pub(super) async fn connect(&self) -> Result<Operator> {
        let mut failures = Vec::new();
        for address in &self.addresses {
            match endpoint(address).map_err(anyhow::Error::msg)?.connect().await {
                Ok(channel) => return Ok(Operator::new(channel)),
                Err(error) => failures.push(format!("{address}: {}", describe(&error))),
            }
        }
        bail!(
            "cannot reach the manager at {}. Is `icn-manager serve` running?",
            failures.join("; ")
        )
    }

    /// Like [`connect`](Self::connect), for a daemon that may still be starting.
    pub(super) async fn connect_patiently(&self) -> Result<Operator> {
        for attempt in 0..120 {
            match self.connect().await {
                Ok(operator) => return Ok(operator),
                Err(error) if attempt == 4 => tracing::warn!("{error} Trying for 30 s."),
                Err(_) => {}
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
    anyhow!("{lost}{} ({:?})", describe(&status), status.code())
}

pub(super) async fn status(operator: &mut Operator) -> Result<v1::GetStatusResponse> {
    answer(operator.get_status(v1::GetStatusRequest {}).await)
}

pub(super) async fn apply(
    operator: &mut Operator,
    topology: Option<&Topology>,
    catalog: Option<&Catalog>,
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
    messages.push(v1::ApplyRequest { topology, catalog, last: true });
    answer(operator.apply(tokio_stream::iter(messages)).await)
}
