//! `apply`: a new topology or catalog for a running daemon.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;

use crate::cli::figures::{Figures, epoch_record};
use crate::cli::output::Format;
use crate::cli::remote;
use crate::cli::remote::Remote;
use crate::formats::{Unit, inspect_topology, read_catalog};
use crate::manager::Epoch;
use crate::model::Metric;
use crate::wire::v1;

/// Give the daemon a new topology, a new catalog or both
#[derive(clap::Args)]
#[command(after_help = "Example:\n  icn-manager apply --topology links.csv --dry-run")]
#[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
pub(crate) struct Args {
    /// Links, as CSV (a,b[,latency_ms][,max_load]) or in any format that `topology` reads
    #[arg(long, value_name = "FILE", group = "change")]
    topology: Option<PathBuf>,

    /// Where contents come from, as CSV: content,origin[,origin_cost][,size][,min_replicas]
    #[arg(long, value_name = "FILE", group = "change")]
    catalog: Option<PathBuf>,

    /// The size of a unit, as in 1MiB. The bandwidths in the topology are then limits
    #[arg(long, value_name = "SIZE")]
    unit: Option<Unit>,

    /// Show what would change and the plan that would follow, but store nothing
    #[arg(long)]
    dry_run: bool,

    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let file =
            self.topology.as_deref().map(|path| inspect_topology(&path.into())).transpose()?;
        let catalog =
            self.catalog.as_deref().map(|path| read_catalog(&path.into(), None)).transpose()?;
        let mut operator = self.remote.connect().await?;
        // The daemon's metric decides whether latencies that the file lacks are worth a warning.
        let metric = match remote::status(&mut operator).await?.metric() {
            v1::Metric::Latency => Metric::Latency,
            _ => Metric::Hops,
        };
        let topology = file.map(|file| file.for_planning(metric, self.unit.map(|unit| unit.0)));
        let response =
            remote::apply(&mut operator, topology.as_ref(), catalog.as_ref(), self.dry_run).await?;
        let preview = response.preview.map(Epoch::try_from).transpose()?;

        let record = json!({
            "changed": response.changed,
            "dry_run": self.dry_run,
            "changes": response.changes,
            "preview": preview.as_ref().map(epoch_record),
            "warnings": response.warnings,
        });
        let result = match (response.changed, self.dry_run) {
            (false, _) => "the daemon already has this",
            (true, true) => "dry run: nothing was stored",
            (true, false) => {
                "stored; an epoch follows shortly, unless the schedule is paused or planning is held"
            }
        };
        let mut lines = vec![("result", result.to_owned())];
        lines.extend(response.changes.into_iter().map(|change| ("change", change)));
        if let Some(preview) = &preview {
            let now = remote::status(&mut operator).await?.epoch.and_then(|epoch| epoch.predicted);
            lines.extend(now.map(|score| {
                (
                    "cost so far",
                    format!("{:.4} {} in the model", score.mean_cost, preview.metric.unit()),
                )
            }));
            lines.extend(Figures::of(preview).lines());
        }
        lines.extend(response.warnings.into_iter().map(|warning| ("warning", warning)));
        format.record(&record, &lines)
    }
}
