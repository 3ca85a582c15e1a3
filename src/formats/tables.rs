//! The product's own tables: topology, routers, catalog, demand, requests and placement.

use std::io::{self, Write};

use super::table::Table;
use super::{FileError, Input};
use crate::model::{
    Catalog, Demand, Link, Placement, RouterId, Routers, Source, Topology, check_capacity,
    check_content_name,
};

pub(crate) fn read_topology(input: &Input) -> Result<Topology, FileError> {
    let mut table = Table::open(input, ["a", "b", "latency_ms"], 2)?;
    let mut links = Vec::new();
    while table.advance()? {
        let link = Link::new(
            table.text(0),
            table.text(1),
            table.number(2, Some(Link::ASSUMED_LATENCY_MS))?,
        );
        link.check().map_err(|error| table.error(error))?;
        links.push(link);
    }
    if links.is_empty() {
        return Err(input.error(None, "it has no links"));
    }
    Topology::new(&links).map_err(|error| input.error(None, error))
}

/// Each router's capacity, by id. A router that the file leaves out has none.
pub(crate) fn read_capacities(input: &Input, routers: &Routers) -> Result<Vec<u64>, FileError> {
    let mut table = Table::open(input, ["router", "capacity"], 2)?;
    let mut capacities = vec![None; routers.len()];
    while table.advance()? {
        let (router, units) = (router(&table, 0, routers)?, table.whole(1, None)?);
        check_capacity(units).map_err(|error| table.error(error))?;
        if let Some(before) =
            capacities[router.index()].replace(units).filter(|&before| before != units)
        {
            return Err(table.error(format!("{:?} already has capacity {before}", table.text(0))));
        }
    }
    Ok(capacities.into_iter().map(Option::unwrap_or_default).collect())
}

/// Origins are checked if the routers are known.
pub(crate) fn read_catalog(input: &Input, routers: Option<&Routers>) -> Result<Catalog, FileError> {
    let mut table = Table::open(input, ["content", "origin", "origin_cost", "size"], 2)?;
    let mut catalog = Catalog::new();
    while table.advance()? {
        routers.map(|routers| router(&table, 1, routers)).transpose()?;
        let source = Source::new(table.text(1))
            .with_origin_cost(table.number(2, Some(0.0))?)
            .with_size(table.whole(3, Some(1.0))?);
        catalog.insert(table.text(0), source).map_err(|error| table.error(error))?;
    }
    if catalog.len() == 0 {
        return Err(input.error(None, "it has no entries"));
    }
    Ok(catalog)
}

pub(crate) fn read_demand(input: &Input, routers: &Routers) -> Result<Demand, FileError> {
    let mut table = Table::open(input, ["router", "content", "count"], 3)?;
    let mut demand = Demand::new();
    while table.advance()? {
        if !demand.routers().contains(table.text(0)) {
            router(&table, 0, routers)?;
        }
        let count = table.number(2, None)?;
        demand.add(table.text(0), table.text(1), count).map_err(|error| table.error(error))?;
    }
    Ok(demand)
}

pub(crate) fn read_placement(input: &Input, routers: &Routers) -> Result<Placement, FileError> {
    let mut table = Table::open(input, ["router", "content"], 2)?;
    let mut holders = std::collections::BTreeMap::<_, Vec<_>>::new();
    while table.advance()? {
        holders.entry(content(&table, 1)?.into()).or_default().push(router(&table, 0, routers)?);
    }
    Ok(Placement::from_ids(routers.clone(), holders))
}

pub(crate) fn write_replicas<'a>(
    out: impl Write,
    replicas: impl Iterator<Item = (&'a str, &'a str)>,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    for (router, content) in std::iter::once(("router", "content")).chain(replicas) {
        writer.write_record([router, content])?;
    }
    writer.flush()
}

/// One line of a request log.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Request<'a> {
    /// In seconds.
    pub(crate) time: f64,
    pub(crate) router: RouterId,
    pub(crate) content: &'a str,
}

/// A request log, read one line at a time.
pub(crate) struct Requests {
    table: Table<3>,
    routers: Routers,
}

impl Requests {
    pub(crate) fn open(input: &Input, routers: &Routers) -> Result<Self, FileError> {
        Ok(Self {
            table: Table::open(input, ["time", "router", "content"], 3)?,
            routers: routers.clone(),
        })
    }

    pub(crate) fn next(&mut self) -> Result<Option<Request<'_>>, FileError> {
        if !self.table.advance()? {
            return Ok(None);
        }
        let (time, router) = (self.table.number(0, None)?, router(&self.table, 1, &self.routers)?);
        Ok(Some(Request { time, router, content: content(&self.table, 2)? }))
    }

    /// Counts the whole log.
    pub(crate) fn into_demand(mut self) -> Result<Demand, FileError> {
        let mut counts = vec![indexmap::IndexMap::<String, f64>::new(); self.routers.len()];
        while let Some(Request { router, content, .. }) = self.next()? {
            let counts = &mut counts[router.index()];
            match counts.get_mut(content) {
                Some(count) => *count += 1.0,
                None => drop(counts.insert(content.to_owned(), 1.0)),
            }
        }
        let mut demand = Demand::new();
        for (router, counts) in self.routers.names().zip(counts) {
            counts.iter().for_each(|(content, &count)| demand.push(router, content, count));
        }
        Ok(demand)
    }
}

fn router<const N: usize>(
    table: &Table<N>,
    column: usize,
    routers: &Routers,
) -> Result<RouterId, FileError> {
    routers.require(table.text(column)).map_err(|error| table.error(error))
}

fn content<const N: usize>(table: &Table<N>, column: usize) -> Result<&str, FileError> {
    let name = table.text(column);
    check_content_name(name).map(|()| name).map_err(|error| table.error(error))
}
