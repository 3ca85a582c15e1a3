//! `log`: what was understood of some request logs.

mod summary;

use std::path::PathBuf;

use anyhow::Result;
use tracing::warn;

use self::summary::Summary;
use crate::cli::args::LogFormatArgs;
use crate::cli::output::Format;
use crate::cli::progress::with_progress;
use crate::formats::{Routing, Survey, read_topology};
use crate::model::{Metric, Topology};

/// Stands for the router of requests that name none.
const NO_ROUTER: &str = "(none)";

/// Say what request logs are understood as, and what their demand is like
///
/// It reads the logs of nginx, Apache, Caddy, Traefik, Envoy, HAProxy, Varnish, Squid, Traffic
/// Server, IIS, CloudFront, Cloudflare, Fastly, AWS load balancers and S3, any CSV or JSON, and
/// cache traces. So does every command that takes --requests.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  icn-manager log /var/log/nginx/access.log*
  icn-manager log Berlin=berlin.log.gz Paris=paris.log.gz
  icn-manager log transfers.json --fields content=filename,client=host")]
pub(crate) struct Args {
    /// Files, folders, or - for standard input. Write ROUTER=FILE for one router's own log
    #[arg(value_name = "FILE", required = true)]
    requests: Vec<PathBuf>,

    /// Check routers against this topology, and find them in the files' names as other commands do
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,

    #[command(flatten)]
    format: LogFormatArgs,
}

impl Args {
    pub(crate) fn run(self, format: Format) -> Result<()> {
        let topology =
            self.topology.as_deref().map(|path| read_topology(&path.into(), Metric::Hops, None));
        let topology = topology.transpose()?;
        let routers = topology.as_ref().map(Topology::routers);
        let unnamed = || Routing::default().dealing_to(vec![NO_ROUTER.into()]);
        let logs = self.format.logs(&self.requests, routers)?;
        let mut requests = logs.open(routers.map_or_else(unnamed, Routing::among))?.with_sizes();
        let survey = with_progress(|| "reading the logs".into(), || Survey::of(&mut requests))?;

        let summary = Summary { requests: &requests, survey: &survey };
        format.record(&summary.record(), &summary.lines())?;
        requests.warnings().iter().for_each(|warning| warn!("{warning}"));
        Ok(())
    }
}
