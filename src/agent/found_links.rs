//! The links that a data plane has found by itself. They are kept on disk, so that a restart of the
//! agent does not change the manager's topology.

use std::path::Path;

use anyhow::Result;
use tokio::task::spawn_blocking;
use tracing::warn;

use super::node::Node;
use super::records;
use crate::model::Link;
use crate::wire::{link_to_neighbour, stored};

const FILE: &str = "links";

pub(super) fn load(folder: &Path, router: &str) -> Result<Vec<Link>> {
    let found = records::load::<stored::FoundLinks>(folder, FILE)?.unwrap_or_default();
    let link = |to| link_to_neighbour(router, to);
    Ok(found.neighbours.into_iter().map(link).filter(|link| link.b != router).collect())
}

impl Node {
    pub(super) fn found_links(&self) -> Vec<Link> {
        self.client.state.found_links.borrow().clone()
    }

    /// Tells the manager of these links, in place of those that were found before.
    pub(super) async fn announce_links(&self, links: Vec<Link>) {
        if links == self.found_links() {
            return;
        }
        let record = stored::FoundLinks { neighbours: links.iter().map(Into::into).collect() };
        self.client.state.found_links.send_replace(links);
        let folder = self.data_dir.clone();
        if let Ok(Err(cause)) = spawn_blocking(move || records::store(&folder, FILE, &record)).await
        {
            warn!(%cause, "the links cannot be saved, and would be found anew after a restart");
        }
    }
}
