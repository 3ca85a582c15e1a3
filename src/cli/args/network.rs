//! The files that describe a network.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use tracing::warn;

use crate::formats::{Amount, Capacities, Unit, read_capacities, read_catalog, read_topology};
use crate::model::{Catalog, MAX_UNITS, Metric, Profile, Routers, Routes, Topology};

#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
pub(crate) struct NetworkArgs {
    /// Links, as CSV (a,b[,latency_ms][,max_load]) or in any format that `topology` reads. It may be - for
    /// standard input, or a folder of NLSR configurations
    #[arg(long, value_name = "FILE", required = true)]
    topology: Option<PathBuf>,

    /// What each router can hold and serve, as CSV: router,capacity[,max_load][,zone]
    #[arg(long, value_name = "FILE")]
    routers: Option<PathBuf>,

    /// What every router can hold, in place of --routers: a number of units, or bytes as in 4GB.
    /// With bytes, contents have the sizes that the logs give them
    #[arg(long, value_name = "N", conflicts_with = "routers")]
    capacity: Option<Amount>,

    /// Where contents come from, as CSV: content,origin[,origin_cost][,size][,min_replicas]
    #[arg(long, value_name = "FILE", required = true)]
    catalog: Option<PathBuf>,

    /// The size of a unit, as in 1MiB, or 1B where sizes are bytes. Bandwidths are then limits
    #[arg(long, value_name = "SIZE")]
    unit: Option<Unit>,
}

pub(crate) struct Network {
    pub(crate) routes: Arc<Routes>,
    pub(crate) catalog: Arc<Catalog>,
    /// These two are by router id.
    pub(crate) capacities: Vec<u64>,
    pub(crate) profiles: Vec<Profile>,
    /// Whether the capacities were written as bytes.
    pub(crate) is_in_bytes: bool,
}

impl Network {
    pub(crate) fn new(
        topology: Topology,
        metric: Metric,
        catalog: Catalog,
        capacities: Capacities,
    ) -> Self {
        Self {
            routes: Routes::new(topology.into(), metric).into(),
            catalog: catalog.into(),
            capacities: capacities.units,
            profiles: capacities.profiles,
            is_in_bytes: capacities.are_bytes,
        }
    }

    pub(crate) fn has_limits(&self) -> bool {
        self.routes.topology().has_max_loads()
            || self.profiles.iter().any(|it| it.max_load.is_some())
    }

    pub(super) fn has_sizes(&self) -> bool {
        self.catalog.iter().any(|(_, source)| source.size != 1)
    }

    /// Warns of capacities in bytes for contents that have no sizes.
    pub(crate) fn check_sizes(&self) {
        if self.is_in_bytes && !self.has_sizes() {
            warn!("capacities are in bytes, but no content has a size, so each counts as one byte");
        }
    }
}

impl NetworkArgs {
    pub(crate) fn is_complete(&self) -> bool {
        self.topology.is_some() && self.catalog.is_some()
    }

    pub(crate) fn read(&self, metric: Metric, budget: Option<Amount>) -> Result<Network> {
        let topology = self.topology(metric)?.context("give --topology")?;
        let capacities = self.capacities(topology.routers(), budget)?;
        let capacities = capacities
            .context("say what the routers can hold, with --routers FILE or --capacity N")?;
        let catalog = self.catalog(Some(topology.routers()))?.context("give --catalog")?;
        Ok(Network::new(topology, metric, catalog, capacities))
    }

    pub(crate) fn topology(&self, metric: Metric) -> Result<Option<Topology>> {
        let Some(path) = self.topology.as_deref() else { return Ok(None) };
        let topology = read_topology(&path.into(), metric, self.unit.map(|unit| unit.0))?;
        topology.disconnection_warning().inspect(|warning| warn!("{warning}"));
        Ok(Some(topology))
    }

    pub(crate) fn has_routers_file(&self) -> bool {
        self.routers.is_some()
    }

    /// Under a budget, routers need no capacities: each may then take all of it.
    pub(crate) fn capacities(
        &self,
        routers: &Routers,
        budget: Option<Amount>,
    ) -> Result<Option<Capacities>> {
        let all = budget.map(|budget| Amount::Units(budget.units().min(MAX_UNITS)));
        let capacities = match self.routers.as_deref() {
            Some(path) => {
                Some(read_capacities(&path.into(), routers, self.unit.map(|unit| unit.0))?)
            }
            None => self.capacity.or(all).map(|each| Capacities::equal(each, routers)),
        };
        let has_bytes = budget.is_some_and(Amount::is_in_bytes);
        Ok(capacities.map(|given| Capacities { are_bytes: given.are_bytes || has_bytes, ..given }))
    }

    /// Origins are checked if the routers are known.
    pub(crate) fn catalog(&self, routers: Option<&Routers>) -> Result<Option<Catalog>> {
        Ok(self.catalog.as_deref().map(|path| read_catalog(&path.into(), routers)).transpose()?)
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.topology, &self.catalog, &self.routers].into_iter().flatten()
    }
}
