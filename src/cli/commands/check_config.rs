//! `check-config`: what a start would refuse, without starting.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::json;

use crate::agent::AgentConfig;
use crate::cli::output::Format;
use crate::cli::process::environment;
use crate::manager::{Manager, State};
use crate::model::Timestamp;
use crate::server::{Config, read_network};

/// Check a daemon's or an agent's configuration, and the files that it names
#[derive(clap::Args)]
#[command(after_help = "Example:\n  icn-manager check-config manager.toml")]
#[command(group = clap::ArgGroup::new("toml").required(true).multiple(true))]
pub(crate) struct Args {
    /// The TOML file
    #[arg(group = "toml")]
    file: Option<PathBuf>,

    /// The same, as `serve` takes it
    #[arg(long, value_name = "FILE", env = "ICN_CONFIG", group = "toml")]
    config: Option<PathBuf>,

    /// For an agent: its name, in place of the file's
    #[arg(long, value_name = "NAME", env = "ICN_AGENT_ROUTER")]
    router: Option<String>,

    /// For an agent: the units that it can hold, in place of the file's
    #[arg(long, value_name = "N")]
    capacity: Option<u64>,
}

impl Args {
    pub(crate) fn run(self, format: Format) -> Result<()> {
        let path = self.file.or(self.config).unwrap_or_default();
        let (kind, warnings) = if AgentConfig::is_in(&path) {
            let router = self.router.map(|name| ("router", name));
            let capacity = self.capacity.map(|units| ("capacity", units.to_string()));
            AgentConfig::load(&path, router.into_iter().chain(capacity))?.check()?;
            ("agent", Vec::new())
        } else {
            ("daemon", check_daemon(&path)?)
        };
        let mut lines =
            vec![("result", format!("{} is a valid configuration for the {kind}", path.display()))];
        lines.extend(warnings.iter().map(|warning| ("warning", warning.clone())));
        format.record(&json!({ "valid": true, "kind": kind, "warnings": warnings }), &lines)
    }
}

fn check_daemon(path: &Path) -> Result<Vec<String>> {
    let config = Config::load(Some(path), environment(), [])?;
    config.keys.check().context("the credentials cannot be used")?;
    let mut manager = Manager::new(config.manager.clone(), State::default(), Timestamp::wall());
    manager.apply(read_network(&config)?, Timestamp::wall())?;
    Ok(config.exposure().into_iter().chain(manager.network_warnings()).collect())
}
