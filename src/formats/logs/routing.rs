//! Which router each request of a log arrives at.

use std::path::Path;
use std::sync::Arc;

use indexmap::IndexSet;

use super::entry::{Entry, Values};
use super::fields::Field;
use super::{Clients, Log, values};
use crate::formats::FileError;
use crate::model::{Key, RouterId, Routers, check_router_name};

const NO_ROUTER: &str =
    "the log names no router: give it as ROUTER=FILE, or map its clients with --clients";

/// A column that has more routers than this is something else.
const MAX_FOUND: usize = 10_000;

#[derive(Clone, Default)]
pub(crate) struct Routing {
    /// By router id.
    names: IndexSet<String, foldhash::fast::RandomState>,
    /// The routers of a topology. Without one, every name that a log has is a router.
    known: Option<Routers>,
    heeds_file_names: bool,
    /// Those that share the clients for which no router is named.
    stand_ins: Vec<String>,
    pub(super) clients: Option<Arc<Clients>>,
    /// The requests that went to a stand-in.
    pub(super) dealt: u64,
    /// The requests whose client was looked up, and those of them that only `*` matched.
    pub(super) looked_up: u64,
    pub(super) fell_through: u64,
}

/// The routers that a file has by itself.
pub(super) struct FileRouters {
    owner: Option<RouterId>,
    by_name: Option<RouterId>,
}

impl Routing {
    /// A log may name only these routers, and so may the name of its file. By default it may name any.
    pub(crate) fn among(routers: &Routers) -> Self {
        Self { heeds_file_names: true, ..Self::default().closed_to(routers) }
    }

    /// The same rules, for routers that are known by now.
    pub(crate) fn closed_to(self, routers: &Routers) -> Self {
        let names = routers.names().map(str::to_owned).collect();
        Self { names, known: Some(routers.clone()), ..self }
    }

    /// Deals the clients for which no router is named to these routers, where it was an error.
    pub(crate) fn dealing_to(self, stand_ins: Vec<String>) -> Self {
        Self { stand_ins, ..self }
    }

    pub(super) fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.names.iter().map(String::as_str)
    }

    pub(super) fn of_file(&mut self, log: &Log) -> Result<FileRouters, FileError> {
        let owner = log.owner.as_deref().map(|owner| self.id_of(owner)).transpose();
        // The file `Berlin.access.log.1.gz` suggests the router `Berlin`.
        let path = log.input.name();
        let name = Path::new(&path).file_name().and_then(|name| name.to_str());
        let mut stems = std::iter::successors(name, |name| Some(name.rsplit_once('.')?.0));
        Ok(FileRouters {
            owner: owner.map_err(|cause| log.input.error(None, cause))?,
            by_name: self
                .known
                .as_ref()
                .filter(|_| self.heeds_file_names)
                .and_then(|known| stems.find_map(|stem| known.find(stem))),
        })
    }

    #[inline]
    fn id_of(&mut self, name: &str) -> Result<RouterId, String> {
        self.names.get_index_of(name).map_or_else(|| self.add(name), |at| Ok(RouterId(at as u32)))
    }

    #[cold]
    fn add(&mut self, name: &str) -> Result<RouterId, String> {
        if let Some(known) = &self.known {
            return known.require(name).map_err(|error| error.to_string());
        }
        check_router_name(name).map_err(|error| error.to_string())?;
        if self.names.len() >= MAX_FOUND {
            return Err(format!(
                "the log names more than {MAX_FOUND} routers: give a topology, or ignore that \
                 column with --fields router="
            ));
        }
        Ok(RouterId(self.names.insert_full(name.to_owned()).0 as u32))
    }

    /// Fills in a request's client and router.
    #[inline]
    pub(super) fn route(
        &mut self,
        file: &FileRouters,
        values: Values,
        entry: &mut Entry,
    ) -> Result<(), String> {
        let client = values.get(Field::Client).map(values::first_client);
        entry.client = client.map(|client| Key::of(values::without_client_port(client)).0);
        entry.router = match (file.owner, values.raw(Field::Router)) {
            (Some(owner), _) => owner,
            (None, Some(router)) => self.id_of(router)?,
            (None, None) => self.infer(file, values, client, entry.client)?,
        };
        Ok(())
    }

    fn infer(
        &mut self,
        file: &FileRouters,
        values: Values,
        client: Option<&str>,
        hash: Option<u64>,
    ) -> Result<RouterId, String> {
        if let Some(clients) = self.clients.clone().filter(|_| values.layout.has(Field::Client)) {
            let (router, is_matched) = clients.router_of(client.unwrap_or("-"))?;
            self.looked_up += 1;
            self.fell_through += u64::from(!is_matched);
            return self.id_of(router);
        }
        let is_router = |place: &&str| self.known.is_none() || self.names.contains(*place);
        match (file.by_name, values.get(Field::Location).filter(is_router)) {
            (Some(router), _) => Ok(router),
            (None, Some(location)) => self.id_of(location),
            (None, None) if self.stand_ins.is_empty() => Err(NO_ROUTER.into()),
            (None, None) => {
                self.dealt += 1;
                let lot = hash.unwrap_or_else(|| Key::of(itoa::Buffer::new().format(self.dealt)).0);
                let name = &self.stand_ins[(lot % self.stand_ins.len() as u64) as usize];
                match self.names.get_index_of(name) {
                    Some(at) => Ok(RouterId(at as u32)),
                    None => self.add(&name.clone()),
                }
            }
        }
    }
}
