//! What the agent needs from a data plane.

use std::collections::BTreeMap;
use std::path::Path;
use std::pin::Pin;
use std::sync::Arc;

use anyhow::Result;
use serde::de::DeserializeOwned;
use tokio_util::sync::CancellationToken;

use crate::agent::allowance::{Allowance, Failure};
use crate::agent::node::Node;
use crate::model::Name;
use crate::wire::Credentials;

/// The parts of the agent's configuration that lie outside a plane's own section.
pub(crate) struct CommonConfig<'a> {
    pub(crate) router: &'a str,
    /// The address of each other router, in a form that the plane defines.
    pub(crate) peers: BTreeMap<String, String>,
    pub(crate) data_dir: &'a Path,
    /// What the router can hold, in units.
    pub(crate) capacity: u64,
    pub(crate) credentials: &'a Credentials,
}

/// The work of answering a forwarder. It completes once the agent stops.
pub(crate) type Serving = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Joins the agent to one kind of forwarder, such as nginx or NFD, and keeps the router's copies.
/// The agent decides which those are.
#[tonic::async_trait]
pub(crate) trait DataPlane: Send + Sync + 'static {
    /// Its section of the configuration file, as it is written.
    type Section: DeserializeOwned
    where
        Self: Sized;

    /// That section once it is checked.
    type Config
    where
        Self: Sized;

    /// Checks its section. This touches neither files nor the network.
    fn configure(section: Self::Section, common: CommonConfig) -> Result<Self::Config>
    where
        Self: Sized;

    /// Checks the files that its section names, as far as `open` would refuse them.
    fn check(_config: &Self::Config) -> Result<()>
    where
        Self: Sized,
    {
        Ok(())
    }

    fn open(config: &Self::Config, node: Arc<Node>) -> Result<Self>
    where
        Self: Sized;

    /// Opens any socket that it listens on, and returns the future that answers its forwarder.
    /// It tells the [`Node`] of each request, and asks it for the holder.
    fn serve(self: Arc<Self>, stop: CancellationToken) -> Result<Serving>;

    /// Takes back the copies of an earlier run, if that is too slow to do in `open`. It may block.
    fn recover(&self) -> std::io::Result<()> {
        Ok(())
    }

    /// The contents that it has a copy of, or is storing.
    fn contents(&self) -> Vec<Name>;

    /// The bytes of such a copy.
    fn length(&self, content: &str) -> Option<u64>;

    /// If it has only a part of a content, about how many bytes the whole has. A part is of use in
    /// passing, but is no replica.
    fn whole_length_of_part(&self, _content: &str) -> Option<u64> {
        None
    }

    fn remove(&self, content: &str);

    /// Fetches a content from a holder, or from the origin if there is none, and stores it.
    async fn fetch(
        self: Arc<Self>,
        content: &Name,
        holder: Option<&str>,
        allowance: Allowance,
    ) -> Result<(), Failure>;
}
