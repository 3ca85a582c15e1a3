//! `outages`: what each loss would cost.

use anyhow::Result;

use crate::cli::loads::{outage_rows, print_outages};
use crate::cli::output::Format;
use crate::cli::remote::{Remote, answer, refusal};
use crate::wire::v1;

/// Show what the loss of a zone, a router or a link would cost, and which limits it would break
///
/// The figures are the model's, for the table in force and until an epoch replaces it. A lost router
/// takes its replicas, its users and any origin behind it along. `unavailable` is the share of all
/// requests that would reach neither a holder nor an origin, and `cost` is that of the rest.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  icn-manager outages\n  icn-manager outages Denver,Seattle")]
pub(crate) struct Args {
    /// Only this zone, this router, or the link between two routers, as A,B
    #[arg(value_name = "WHAT")]
    only: Option<String>,

    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let request = v1::ListOutagesRequest { only: self.only.unwrap_or_default() };
        let mut parts = answer(self.remote.connect().await?.list_outages(request).await)?;
        let mut outages = Vec::new();
        while let Some(outage) = parts.message().await.map_err(refusal)? {
            outages.push(outage);
        }
        print_outages(format, &outage_rows(outages))
    }
}
