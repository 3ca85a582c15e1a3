//! The data plane for NDN. The agent is one of NFD's applications: it receives the Interests under
//! the managed prefixes, and answers each from its store or from another router's, or else sends it
//! where NFD would have. `docs/nfd-design.md` has the whole design.

mod codec;
mod config;
mod connection;
mod fetch;
mod forwarder;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod keeper;
mod peers;
mod purges;
mod relay;
mod state;
mod store;
mod trust;
mod verifying;

use std::sync::Arc;

use anyhow::Result;
use tokio_util::sync::CancellationToken;

use self::config::{Config, RawConfig};
pub(crate) use self::state::Nfd;
use self::store::Object;
use self::trust::Trust;
use super::{CommonConfig, DataPlane, Serving};
use crate::agent::allowance::{Allowance, Failure};
use crate::agent::node::Node;
use crate::model::Name;

impl Nfd {
    fn object(&self, content: &str) -> Option<Arc<Object>> {
        self.store.get(&codec::Name::from_uri(content)?)
    }
}

#[tonic::async_trait]
impl DataPlane for Nfd {
    type Section = RawConfig;
    type Config = Config;

    fn configure(section: RawConfig, common: CommonConfig) -> Result<Config> {
        section.resolve(common.peers)
    }

    fn check(config: &Config) -> Result<()> {
        Trust::load(config.trust_anchor.as_deref()).map(drop)
    }

    fn open(config: &Config, node: Arc<Node>) -> Result<Self> {
        Self::new(config.clone(), node)
    }

    fn serve(self: Arc<Self>, stop: CancellationToken) -> Result<Serving> {
        Ok(Box::pin(async move {
            let duties = async {
                tokio::join!(
                    self.keep_passing(),
                    self.follow_purges(),
                    self.erase_again(),
                    self.node.follow_prefetches(|uri| self.content_to_prefetch(uri)),
                    self.secrets.follow(&self.node),
                )
            };
            tokio::join!(self.keep_connected(&stop), stop.run_until_cancelled(duties));
        }))
    }

    fn recover(&self) -> std::io::Result<()> {
        let recovered = self.store.recover();
        self.is_recovered.send_replace(true);
        recovered
    }

    fn contents(&self) -> Vec<Name> {
        self.store.objects().iter().map(|object| object.content.clone()).collect()
    }

    fn length(&self, content: &str) -> Option<u64> {
        self.object(content).map(|object| object.length())
    }

    fn whole_length_of_part(&self, content: &str) -> Option<u64> {
        Some(self.object(content).filter(|object| !object.is_whole())?.estimated_length())
    }

    fn remove(&self, content: &str) {
        if let Some(object) = self.object(content) {
            self.store.remove(&object.name);
        }
    }

    async fn fetch(
        self: Arc<Self>,
        content: &Name,
        holder: Option<&str>,
        allowance: Allowance,
    ) -> Result<(), Failure> {
        self.fetch_object(content, holder, allowance).await
    }
}
