//! Request logs, and how to read them.

use std::path::PathBuf;

use anyhow::Result;
use tracing::warn;

use super::Network;
use crate::agent::AgentConfig;
use crate::formats::{
    Clients, LogOptions, Logs, NamedField, NginxFormat, Requests, Routing, TimeFormat, read_demand,
};
use crate::model::{Demand, Routers};

/// From this many units on, a capacity is more likely to mean bytes than contents.
const LIKELY_BYTES: u64 = 1_000_000;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading logs")]
pub(crate) struct LogFormatArgs {
    /// Which router each client of a log uses, as CSV: network,router
    #[arg(long, value_name = "FILE", requires = "requests")]
    clients: Option<PathBuf>,

    /// Where a log has its fields, by key or by column number, as in content=request.uri,time=1.
    /// Fields: time, date, router, location, client, method, host, content, request, path, query,
    /// status, bytes, size, range. An empty key ignores one
    #[arg(long, value_name = "FIELD=KEY,...", value_delimiter = ',', requires = "requests")]
    fields: Vec<NamedField>,

    /// The log_format with which nginx wrote the logs, in single quotes
    #[arg(long, value_name = "FORMAT", requires = "requests")]
    nginx_format: Option<NginxFormat>,

    /// How times are written: s, ms, us, ns, days (a spreadsheet's), or a pattern like
    /// '%d/%m/%Y %H:%M:%S' [default: recognised]
    #[arg(long, value_name = "FORMAT", requires = "requests")]
    time_format: Option<TimeFormat>,

    /// Name contents as the routers do, by the hosts and query rules in an agent's configuration
    #[arg(long, value_name = "FILE", requires = "requests")]
    agent_config: Option<PathBuf>,

    /// How many of a log's lines may be unreadable. Ten always may, unless this is 0% [default: 5%]
    #[arg(long, value_name = "PERCENT", value_parser = share, requires = "requests")]
    max_bad: Option<f64>,
}

fn share(text: &str) -> Result<f64, &'static str> {
    let percent = text.strip_suffix('%').or((text == "0").then_some(text));
    let percent = percent.and_then(|percent| percent.parse::<f64>().ok());
    let percent = percent.filter(|percent| (0.0..=100.0).contains(percent));
    percent.map(|percent| percent / 100.0).ok_or("write a share from 0% to 100%")
}

impl LogFormatArgs {
    /// The routers in `--clients` are checked if they are known.
    pub(crate) fn logs(&self, files: &[PathBuf], routers: Option<&Routers>) -> Result<Logs> {
        let clients = self.clients.as_deref().map(|path| Clients::read(&path.into(), routers));
        let options = LogOptions {
            fields: self.fields.clone(),
            nginx_format: self.nginx_format.clone(),
            time_format: self.time_format.clone().unwrap_or_default(),
            max_bad: self.max_bad.unwrap_or(LogOptions::default().max_bad),
            key_rules: self.agent_config.as_deref().map(AgentConfig::key_rules).transpose()?,
            clients: clients.transpose()?.map(Into::into),
        };
        Ok(Logs::named(files, options)?)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Requests")]
pub(crate) struct LogArgs {
    /// Request logs in any format that `log` reads: files, folders, or - for standard input.
    /// Write ROUTER=FILE for one router's own log
    #[arg(long, value_name = "FILE", num_args = 1..)]
    pub(crate) requests: Vec<PathBuf>,

    #[command(flatten)]
    format: LogFormatArgs,
}

impl LogArgs {
    pub(crate) fn logs(&self, routers: Option<&Routers>) -> Result<Logs> {
        self.format.logs(&self.requests, routers)
    }

    /// Reads the logs through `read`, and adds their sites and sizes to the network's catalog.
    pub(crate) fn read<T>(
        &self,
        network: &mut Network,
        read: impl FnOnce(&mut Requests) -> Result<T>,
    ) -> Result<T> {
        let routers = network.routes.routers();
        let mut requests = self.logs(Some(routers))?.open(Routing::among(routers))?;
        if network.is_in_bytes {
            requests = requests.with_sizes();
        }
        let result = read(&mut requests)?;
        network.take_in(&requests);
        Ok(result)
    }
}

impl Network {
    /// Adds the sites and sizes of logs that have been read to their end, and warns of what is wrong.
    pub(crate) fn take_in(&mut self, requests: &Requests) {
        requests.complete(&mut self.catalog);
        warn_of(requests, self);
        self.check_sizes();
    }
}

/// Warns of the lines that were left out, and of whatever looks wrong, once all have been read.
pub(crate) fn warn_of(requests: &Requests, network: &Network) {
    for warning in requests.no_demand().into_iter().chain(requests.warnings()) {
        warn!("{warning}");
    }
    if !network.is_in_bytes
        && network.capacities.iter().any(|&units| units >= LIKELY_BYTES)
        && requests.report().has_sizes()
        && !network.has_sizes()
    {
        warn!("capacities count contents. For the log's sizes to count, write bytes, as in 4GB");
    }
}

/// Demand, as counts or as logs.
#[derive(clap::Args)]
#[command(next_help_heading = "Requests")]
pub(crate) struct DemandArgs {
    /// Request counts, as CSV: router,content,count
    #[arg(
        long,
        value_name = "FILE",
        required_unless_present = "requests",
        conflicts_with = "requests"
    )]
    demand: Option<PathBuf>,

    #[command(flatten)]
    pub(crate) logs: LogArgs,
}

impl DemandArgs {
    pub(crate) fn files(&self) -> impl Iterator<Item = &PathBuf> {
        let LogArgs { requests, format } = &self.logs;
        self.demand.iter().chain(requests).chain(&format.clients).chain(&format.agent_config)
    }

    /// Also returns the seconds that logs span.
    pub(crate) fn read(&self, network: &mut Network) -> Result<(Demand, Option<f64>)> {
        let Some(counts) = self.demand.as_deref() else {
            return self.logs.read(network, |requests| Ok((requests.count()?, requests.seconds())));
        };
        network.check_sizes();
        Ok((read_demand(&counts.into(), network.routes.routers())?, None))
    }
}
