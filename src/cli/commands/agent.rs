//! `agent`: one real router.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::json;
use tracing::info;

use crate::agent::{Agent, AgentConfig};
use crate::cli::output::{Format, print};
use crate::cli::process::stop_signal;

/// Run beside nginx or NFD: count requests, hold replicas, and steer by the table
#[derive(clap::Args)]
#[command(after_help = "Examples:
  icn-manager agent --config agent.toml --print-nginx-config
  icn-manager agent --config agent.toml --router edge1")]
pub(crate) struct Args {
    /// A TOML file with the data plane, the origins and the peers
    #[arg(long, value_name = "FILE", env = "ICN_AGENT_CONFIG")]
    config: PathBuf,

    /// This router's name, in place of the file's
    #[arg(long, value_name = "NAME", env = "ICN_AGENT_ROUTER")]
    router: Option<String>,

    /// The daemon's address, in place of the file's
    #[arg(long, value_name = "URL[,URL]", env = "ICN_MANAGER")]
    manager: Option<String>,

    /// What this router can hold, in units or as in 4GB, in place of the file's
    #[arg(long, value_name = "N")]
    capacity: Option<String>,

    /// The folder for replicas, counts and the last table, in place of the file's
    #[arg(long, value_name = "DIR")]
    data_dir: Option<String>,

    /// Print what nginx must include in its http block, and exit
    #[arg(long)]
    print_nginx_config: bool,
}

impl Args {
    pub(crate) async fn run(self, format: Format) -> Result<()> {
        let capacity = self.capacity.clone();
        let flags = [
            ("router", self.router),
            ("manager", self.manager),
            ("capacity", capacity),
            ("data_dir", self.data_dir),
        ];
        let flags = flags.into_iter().filter_map(|(key, value)| Some((key, value?)));
        let config = AgentConfig::load(&self.config, flags).context("bad configuration")?;
        if self.print_nginx_config {
            let text = config.nginx_include()?;
            return print(|out| match format {
                Format::Json => writeln!(out, "{}", json!({ "nginx": text })),
                _ => write!(out, "{text}"),
            });
        }
        let stop = stop_signal()?;
        let agent = Agent::start(&config).await?;
        let http = agent.http.map(|address| address.to_string());
        info!(router = config.router(), http, "running");
        if format == Format::Json {
            print(|out| writeln!(out, "{}", json!({ "router": config.router(), "http": http })))?;
        }
        agent.run_until(stop).await
    }
}
