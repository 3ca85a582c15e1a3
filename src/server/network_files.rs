//! The topology and catalog files that a configuration names.

use std::path::{Path, PathBuf};

use anyhow::Result;
use prost::Message;

use super::Config;
use crate::formats::{Input, read_catalog, read_topology};
use crate::manager::Network;
use crate::wire::v1;

/// Reads the topology and the catalog that a configuration names.
pub(crate) fn read_network(config: &Config) -> Result<Network> {
    let topology = config
        .topology
        .as_deref()
        .map(|path: &Path| read_topology(&path.into(), config.manager.metric, config.unit))
        .transpose()?;
    let catalog = config
        .catalog
        .as_deref()
        .map(|path: &Path| read_catalog(&path.into(), None))
        .transpose()?;
    Ok(Network {
        topology_file: topology.as_ref().map(|topology| fingerprint(&v1::Topology::from(topology))),
        catalog_file: catalog.as_ref().map(|catalog| fingerprint(&v1::Catalog::from(catalog))),
        topology: topology.map(Into::into),
        catalog: catalog.map(Into::into),
    })
}

/// Reads them again. What came through a pipe cannot be, so it is taken from the first reading.
pub(super) fn read_network_again(mut config: Config, first: Network) -> Result<Network> {
    let is_pipe = |path: &mut PathBuf| Input::from(path.as_path()).is_pipe();
    let is_topology_piped = config.topology.take_if(is_pipe).is_some();
    let is_catalog_piped = config.catalog.take_if(is_pipe).is_some();
    let mut network = read_network(&config)?;
    if is_topology_piped {
        (network.topology, network.topology_file) = (first.topology, first.topology_file);
    }
    if is_catalog_piped {
        (network.catalog, network.catalog_file) = (first.catalog, first.catalog_file);
    }
    Ok(network)
}

/// A fingerprint of what a file means, so that saving it in another form is no change.
fn fingerprint(message: &impl Message) -> u64 {
    let bytes = message.encode_to_vec();
    (bytes.len() as u64) << 32 | u64::from(crc32fast::hash(&bytes))
}
