//! How any client reaches a manager, and finds the one that leads.

use std::error::Error;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::credentials::{Bearer, Credentials};
use super::v1::router_service_server::SERVICE_NAME;

/// Where a manager listens, and its clients look, unless they are told otherwise.
pub(crate) const DEFAULT_ADDRESS: SocketAddr =
    SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 7450);

const WATCH_DELAY: Duration = Duration::from_secs(1);

/// The wait before a standby that cannot be watched is tried again is drawn from this, in seconds.
const WATCH_RETRY: Range<f64> = 1.0..10.0;

/// How long a client waits for a manager that is slow.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Patience {
    /// Somebody is waiting for the answer.
    Operator,
    /// A fleet that gives up on an overloaded manager comes straight back, and makes it worse. A
    /// router learns of a takeover from the standby, so it can afford to wait.
    Router,
}

impl Patience {
    /// How long a connection may take, and for one of several managers the answer to whether it leads.
    fn connection(self, is_only: bool) -> Duration {
        Duration::from_secs(match (self, is_only) {
            (Self::Operator, false) => 2,
            (Self::Operator, true) => 3,
            (Self::Router, _) => 15,
        })
    }

    /// Without pings, a manager that freezes or is cut off would never be noticed.
    fn with_pings(self, endpoint: Endpoint) -> Endpoint {
        let [interval, wait] = match self {
            Self::Operator => [2, 5],
            Self::Router => [10, 30],
        }
        .map(Duration::from_secs);
        endpoint.http2_keep_alive_interval(interval).keep_alive_timeout(wait)
    }
}

pub(crate) type Connection = InterceptedService<Channel, Bearer>;

pub(crate) struct Dialled {
    pub(crate) address: String,
    pub(crate) connection: Connection,
    /// The only manager is taken to lead.
    pub(crate) leads: bool,
}

/// Takes `http://host:port`, `https://host:port` or `host:port`. The last has TLS if there is an
/// authority to trust.
pub(crate) fn endpoint(address: &str, credentials: &Credentials) -> Result<Endpoint, String> {
    let address = address.trim();
    let scheme = if credentials.ca.is_some() { "https" } else { "http" };
    let url =
        if address.contains("://") { address.to_owned() } else { format!("{scheme}://{address}") };
    let endpoint = Endpoint::from_shared(url).ok().filter(|endpoint| {
        matches!(endpoint.uri().scheme_str(), Some("http" | "https"))
            && endpoint.uri().host().is_some_and(|host| !host.is_empty())
    });
    let mut endpoint = endpoint.ok_or_else(|| {
        format!("{address:?} is no address: write http://host:port or https://host:port")
    })?;

    let host = endpoint.uri().host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
    let is_local = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    if endpoint.uri().scheme_str() == Some("https") {
        let tls = credentials.tls()?.domain_name(host);
        endpoint = endpoint
            .tls_config(tls)
            .map_err(|error| format!("TLS cannot be set up: {}", describe(&error)))?;
    } else if credentials.ca.is_some() || credentials.identity.is_some() {
        return Err(format!("{address} has no TLS, and certificates are given: write https://"));
    } else if credentials.token_file.is_some() && !is_local {
        return Err(format!("no secret is sent to {address} in the clear: write https://"));
    }
    let endpoint = endpoint.connect_timeout(Patience::Operator.connection(true)).tcp_nodelay(true);
    Ok(Patience::Operator.with_pings(endpoint))
}

/// Fails for the first address that [`endpoint`] refuses.
pub(crate) fn check_addresses(
    addresses: &[String],
    credentials: &Credentials,
) -> Result<(), String> {
    addresses.iter().try_for_each(|address| endpoint(address, credentials).map(drop))
}

async fn connect(
    address: &str,
    credentials: &Credentials,
    patience: Patience,
) -> Result<Connection, String> {
    credentials.check_expiry()?;
    let bearer = credentials.bearer()?;
    let limit = patience.connection(true);
    let endpoint = patience.with_pings(endpoint(address, credentials)?).connect_timeout(limit);
    // The handshake of TLS follows that of TCP.
    let channel = timeout(3 * limit, endpoint.connect()).await.map_err(|_| "it does not answer")?;
    Ok(InterceptedService::new(channel.map_err(|error| describe(&error))?, bearer))
}

/// Connects to the manager that leads. If none leads, it connects to any that answers, so that
/// the caller gets that manager's reason as the error of its call.
pub(crate) async fn dial(
    addresses: &[String],
    credentials: &Credentials,
    patience: Patience,
) -> Result<Dialled, String> {
    credentials.check_expiry()?;
    credentials.bearer()?;
    let mut probes = JoinSet::new();
    for address in addresses.iter().cloned() {
        let credentials = credentials.clone();
        let is_only = addresses.len() == 1;
        probes.spawn(async move {
            let found = if is_only {
                connect(&address, &credentials, patience).await.map(|connection| (connection, true))
            } else {
                let late = |_| Err("it does not answer".to_owned());
                let probe = probe(&address, &credentials, patience);
                timeout(patience.connection(false), probe).await.unwrap_or_else(late)
            };
            (address, found)
        });
    }
    let mut chosen = None;
    let mut failures = Vec::new();
    while let Some(Ok((address, found))) = probes.join_next().await {
        match found {
            Ok((connection, leads)) => {
                chosen = Some(Dialled { address, connection, leads });
                if leads {
                    break;
                }
            }
            Err(cause) => failures.push(format!("{address}: {cause}")),
        }
    }
    failures.sort();
    chosen.ok_or_else(|| format!("cannot reach the manager at {}", failures.join("; ")))
}

fn leadership() -> HealthCheckRequest {
    HealthCheckRequest { service: SERVICE_NAME.into() }
}

/// A connection, and whether the manager at its end leads.
async fn probe(
    address: &str,
    credentials: &Credentials,
    patience: Patience,
) -> Result<(Connection, bool), String> {
    let connection = connect(address, credentials, patience).await?;
    let health = HealthClient::new(connection.clone()).check(leadership()).await;
    let health = health.map_err(|status| describe(&status))?;
    Ok((connection, health.get_ref().status() == ServingStatus::Serving))
}

/// Keeps a connection to each of these managers, and waits until one begins to lead.
pub(crate) async fn await_takeover(standbys: &[String], credentials: &Credentials) -> Dialled {
    let mut watches = JoinSet::new();
    for address in standbys.iter().cloned() {
        let credentials = credentials.clone();
        watches.spawn(async move {
            // The connection to the leader goes first.
            sleep(WATCH_DELAY.mul_f64(rand::random_range(0.5..1.0))).await;
            let mut has_stood_by = false;
            loop {
                if let Some(connection) = await_lead(&address, &credentials, has_stood_by).await {
                    return Dialled { address, connection, leads: true };
                }
                // It may come back as the leader, as when the network heals.
                has_stood_by = true;
                sleep(Duration::from_secs_f64(rand::random_range(WATCH_RETRY))).await;
            }
        });
    }
    match watches.join_next().await {
        Some(Ok(successor)) => successor,
        _ => std::future::pending().await,
    }
}

/// Only a change counts: a manager that leads already may be the present one by another name.
async fn await_lead(
    address: &str,
    credentials: &Credentials,
    mut has_stood_by: bool,
) -> Option<Connection> {
    let connection = connect(address, credentials, Patience::Router).await.ok()?;
    let mut health = HealthClient::new(connection.clone()).watch(leadership()).await.ok()?;
    while let Some(health) = health.get_mut().message().await.ok()? {
        match health.status() {
            ServingStatus::Serving if has_stood_by => return Some(connection),
            status => has_stood_by = status != ServingStatus::Serving,
        }
    }
    None
}

/// The root of an error, where the outer layers only say "transport error".
pub(crate) fn describe(error: &(dyn Error + 'static)) -> String {
    let root = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error);
    root.downcast_ref::<tonic::Status>()
        .map_or_else(|| root.to_string(), |status| status.message().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_leaves_the_machine_only_under_tls() {
        let credentials =
            Credentials { token_file: Some("token".into()), ..Credentials::default() };
        let error = |address| endpoint(address, &credentials).err().unwrap_or_default();
        assert_eq!(["127.0.0.1:1", "http://[::1]:1", "localhost:1"].map(error), [""; 3]);
        assert!(error("http://manager.example:1").contains("in the clear"));
        assert!(error("https://manager.example:1").contains("--ca"));
    }
}
