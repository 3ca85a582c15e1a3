//! Which router each client uses.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;

use foldhash::fast::RandomState;
use ipnet::IpNet;

use super::values::{address, without_port};
use crate::formats::csv::{CsvReader, ROUTER};
use crate::formats::error::quoted;
use crate::formats::{FileError, Input};
use crate::model::{Routers, check_router_name};

/// Networks by the length of their prefix, host names, and `*` for every other client.
#[derive(Default)]
pub(crate) struct Clients {
    networks: BTreeMap<u8, HashMap<IpNet, String, RandomState>>,
    hosts: HashMap<String, String, RandomState>,
    others: Option<String>,
}

impl Clients {
    /// Routers are checked if they are known.
    pub(crate) fn read(input: &Input, routers: Option<&Routers>) -> Result<Self, FileError> {
        let columns = [&["network", "client", "cidr", "prefix"], ROUTER];
        let mut reader = CsvReader::open(input, columns, 2, "network,router")?;
        let mut clients = Self::default();
        while reader.advance()? {
            let (text, router) = (reader.get(0), reader.get(1));
            routers.map(|routers| reader.router(1, routers)).transpose()?;
            check_router_name(router).map_err(|error| reader.error(error))?;
            let before = clients.insert(text, router.to_owned()).map_err(|e| reader.error(e))?;
            if let Some(before) = before.filter(|before| before != router) {
                return Err(reader.error(format!("{} already uses {before:?}", quoted(text))));
            }
        }
        Ok(clients)
    }

    /// Returns the router that these clients had before.
    fn insert(&mut self, clients: &str, router: String) -> Result<Option<String>, String> {
        let is_host = clients.contains(char::is_alphabetic) && !clients.contains(['/', ':', '*']);
        match clients.parse::<IpNet>().or_else(|_| clients.parse::<IpAddr>().map(IpNet::from)) {
            Ok(network) => {
                let as_long = self.networks.entry(network.prefix_len()).or_default();
                Ok(as_long.insert(network.trunc(), router))
            }
            Err(_) if clients == "*" => Ok(self.others.replace(router)),
            Err(_) if is_host => Ok(self.hosts.insert(clients.to_lowercase(), router)),
            Err(_) => Err(format!(
                "{} is no network like 10.0.0.0/8, no host name and no *",
                quoted(clients)
            )),
        }
    }

    /// Whether there is any row but that for `*`.
    pub(super) fn has_networks(&self) -> bool {
        !self.networks.is_empty() || !self.hosts.is_empty()
    }

    /// By the longest prefix that has the client's address. It also says whether that is not `*`.
    pub(super) fn router_of(&self, client: &str) -> Result<(&str, bool), String> {
        let found = match address(client) {
            Some(address) => (self.networks.iter().rev()).find_map(|(&length, networks)| {
                networks.get(&IpNet::new(address, length).ok()?.trunc())
            }),
            None => self.hosts.get(&without_port(client).to_lowercase()),
        };
        let router = found.or(self.others.as_ref()).ok_or_else(|| {
            let client = quoted(client);
            format!("client {client} is in no network of --clients; a row for * takes all others")
        })?;
        Ok((router, found.is_some()))
    }
}
