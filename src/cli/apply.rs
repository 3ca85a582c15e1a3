//! `apply`: a new topology or catalog for a running daemon.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use super::output::Format;
use super::remote::{self, Remote};
use crate::formats::{read_catalog, read_topology};
use crate::model::Metric;

/// Give the daemon a new topology, a new catalog or both
#[derive(clap::Args)]
#[command(after_help = "Example:\n  icn-manager apply --topology links.csv --catalog catalog.csv")]
#[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
pub(super) struct Args {
    /// Links, as CSV (a,b[,latency_ms]) or in any format that `topology` reads
    #[arg(long, value_name = "FILE", group = "change")]
    topology: Option<PathBuf>,

    /// Where contents come from, as CSV: content,origin[,origin_cost][,size]
    #[arg(long, value_name = "FILE", group = "change")]
    catalog: Option<PathBuf>,

    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub(super) async fn run(self, format: Format) -> Result<()> {
        let topology = self
            .topology
            .as_deref()
            .map(|path| read_topology(&path.into(), Metric::Hops))
            .transpose()?;
        let catalog =
            self.catalog.as_deref().map(|path| read_catalog(&path.into(), None)).transpose()?;
        let mut operator = self.remote.connect().await?;
        let response = remote::apply(&mut operator, topology.as_ref(), catalog.as_ref()).await?;

        let record = json!({ "changed": response.changed, "warnings": response.warnings });
        let result = if response.changed {
            "stored; an epoch follows shortly"
        } else {
            "the daemon already had this"
        };
        let warnings = response.warnings.into_iter().map(|warning| ("warning", warning));
        let lines: Vec<_> = [("result", result.to_owned())].into_iter().chain(warnings).collect();
        format.record(&record, &lines)
    }
}
