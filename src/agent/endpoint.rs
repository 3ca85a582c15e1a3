//! How any client reaches a manager.

use std::error::Error;
use std::time::Duration;

use tonic::transport::Endpoint;

/// Takes `http://host:port` or `host:port`.
pub(crate) fn endpoint(address: &str) -> Result<Endpoint, String> {
    let address = address.trim();
    let url =
        if address.contains("://") { address.to_owned() } else { format!("http://{address}") };
    let endpoint = Endpoint::from_shared(url).ok().filter(|endpoint| {
        endpoint.uri().scheme_str() == Some("http")
            && endpoint.uri().host().is_some_and(|host| !host.is_empty())
    });
    let endpoint = endpoint
        .ok_or_else(|| format!("{address:?} is no manager address: write http://host:port"))?;
    // Without pings, a manager that freezes or is cut off would never be noticed.
    Ok(endpoint
        .connect_timeout(Duration::from_secs(3))
        .http2_keep_alive_interval(Duration::from_secs(5))
        .keep_alive_timeout(Duration::from_secs(10))
        .tcp_nodelay(true))
}

/// The root of an error, where the outer layers only say "transport error".
pub(crate) fn describe(error: &(dyn Error + 'static)) -> String {
    let root = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error);
    root.downcast_ref::<tonic::Status>()
        .map_or_else(|| root.to_string(), |status| status.message().to_owned())
}
