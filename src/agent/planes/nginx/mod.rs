//! The data plane for HTTP. nginx's own cache serves the hits. A miss passes through the agent, which
//! chooses where it goes, and whether and for how long nginx stores the answer.
//! `docs/nginx-design.md` has the whole design.

mod cache;
mod config;
mod flights;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod http;
mod miss;
mod parked;
mod pass;
mod purges;
mod server;
mod state;
mod upkeep;
mod upstream;

use std::sync::Arc;

use anyhow::Result;
use tokio_util::sync::CancellationToken;

pub(crate) use self::config::{Config, RawConfig, RawOrigin, include, key_rules};
pub(crate) use self::http::fields::HOLDER;
pub(crate) use self::state::Nginx;
pub(crate) use self::upkeep::HIT_DELAY;
use super::plane::{CommonConfig, DataPlane, Serving};
use crate::agent::allowance::{Allowance, Failure};
use crate::agent::node::Node;
use crate::model::Name;

#[tonic::async_trait]
impl DataPlane for Nginx {
    type Section = RawConfig;
    type Config = Config;

    fn configure(section: RawConfig, common: CommonConfig) -> Result<Config> {
        section.resolve(common)
    }

    fn open(config: &Config, node: Arc<Node>) -> Result<Self> {
        Self::new(config.clone(), node)
    }

    fn serve(self: Arc<Self>, stop: CancellationToken) -> Result<Serving> {
        let answering = server::serve(self.clone(), stop.clone())?;
        let counting = upkeep::count_hits(self.clone(), stop.clone())?;
        let duties = async move {
            tokio::join!(
                self.follow_purges(),
                self.node.follow_prefetches(|url| std::future::ready(self.note_prefetch(&url))),
                self.secrets.follow(&self.node),
                self.send_writes(),
                self.watch_nginx(),
                self.retry_peers(),
                self.check_files(),
            )
        };
        Ok(Box::pin(async move {
            tokio::join!(answering, counting, stop.run_until_cancelled(duties));
        }))
    }

    fn contents(&self) -> Vec<Name> {
        self.cache.contents()
    }

    fn length(&self, content: &str) -> Option<u64> {
        self.cache.length(content)
    }

    fn remove(&self, content: &str) {
        self.cache.remove(content);
    }

    async fn fetch(
        self: Arc<Self>,
        content: &Name,
        holder: Option<&str>,
        allowance: Allowance,
    ) -> Result<(), Failure> {
        self.fetch_ahead(content, holder, allowance).await
    }
}
