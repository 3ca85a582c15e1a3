//! The product's own tables: routers, catalog, demand, placement and moving links.

use std::collections::BTreeMap;
use std::io::{self, Write};

use tracing::warn;

use super::reader::{CONTENT, CsvReader, END_A, END_B, LATENCY, ROUTER, TIME};
use crate::formats::{Amount, Cell, FileError, Input, write_row};
use crate::model::{Catalog, Demand, Link, Placement, Routers, Source, Topology, check_capacity};

pub(crate) struct Capacities {
    /// By router id.
    pub(crate) units: Vec<u64>,
    pub(crate) are_bytes: bool,
}

impl Capacities {
    pub(crate) fn equal(each: Amount, routers: &Routers) -> Self {
        Self { units: vec![each.units(); routers.len()], are_bytes: each.is_in_bytes() }
    }
}

/// A router that the file leaves out has no capacity.
pub(crate) fn read_capacities(input: &Input, routers: &Routers) -> Result<Capacities, FileError> {
    let mut reader = CsvReader::open(input, [ROUTER, &["capacity"]], 2, "router,capacity")?;
    let mut capacities = vec![None; routers.len()];
    let (mut are_bytes, mut first_plain) = (false, None);
    while reader.advance()? {
        let router = reader.router(0, routers)?;
        let amount = reader.amount(1)?;
        let units = amount.units();
        check_capacity(units).map_err(|error| reader.error(error))?;
        if let Some(before) =
            capacities[router.index()].replace(units).filter(|&before| before != units)
        {
            return Err(reader.error(format!("{:?} already has capacity {before}", reader.get(0))));
        }
        are_bytes |= amount.is_in_bytes();
        if let Amount::Units(1..) = amount {
            first_plain.get_or_insert_with(|| reader.error(format!("{units} is read as bytes")));
        }
    }
    if let Some(plain) = first_plain.filter(|_| are_bytes) {
        warn!("{plain}, as other capacities are in bytes");
    }
    let units = capacities.into_iter().map(Option::unwrap_or_default).collect();
    Ok(Capacities { units, are_bytes })
}

/// Origins are checked if the routers are known.
pub(crate) fn read_catalog(input: &Input, routers: Option<&Routers>) -> Result<Catalog, FileError> {
    let columns = [CONTENT, &["origin"], &["origincost"], &["size"]];
    let mut reader = CsvReader::open(input, columns, 2, "content,origin[,origin_cost][,size]")?;
    let mut catalog = Catalog::new();
    while reader.advance()? {
        routers.map(|routers| reader.router(1, routers)).transpose()?;
        let size = if reader.get(3).is_empty() { 1 } else { reader.amount(3)?.units() };
        let source = Source::new(reader.get(1))
            .with_origin_cost(reader.measure(2)?.unwrap_or(0.0))
            .with_size(size);
        catalog.insert(reader.get(0), source).map_err(|error| reader.error(error))?;
    }
    if catalog.len() == 0 {
        return Err(input.error(None, "it has no entries"));
    }
    Ok(catalog)
}

pub(crate) fn read_demand(input: &Input, routers: &Routers) -> Result<Demand, FileError> {
    let mut reader = CsvReader::open(
        input,
        [ROUTER, CONTENT, &["count", "requests"]],
        3,
        "router,content,count",
    )?;
    let mut demand = Demand::on(routers);
    while reader.advance()? {
        let router = reader.router(0, routers)?;
        let count = reader.count(2)?;
        demand.add_at(router, reader.get(1), count).map_err(|error| reader.error(error))?;
    }
    Ok(demand)
}

pub(crate) fn read_placement(input: &Input, routers: &Routers) -> Result<Placement, FileError> {
    let mut reader = CsvReader::open(input, [ROUTER, CONTENT], 2, "router,content")?;
    let mut holders = BTreeMap::<_, Vec<_>>::new();
    while reader.advance()? {
        holders.entry(reader.content(1)?.into()).or_default().push(reader.router(0, routers)?);
    }
    Ok(Placement::from_ids(routers.clone(), holders))
}

pub(crate) fn write_replicas<'a>(
    out: &mut dyn Write,
    replicas: impl Iterator<Item = (&'a str, &'a str)>,
) -> io::Result<()> {
    let mut rows = std::iter::once(("router", "content")).chain(replicas);
    rows.try_for_each(|(router, content)| write_row(out, [Cell::Text(router), Cell::Text(content)]))
}

/// The links between these routers from each time on, in order of time.
pub(crate) fn read_moves(
    input: &Input,
    routers: &Routers,
) -> Result<Vec<(f64, Topology)>, FileError> {
    let mut reader =
        CsvReader::open(input, [TIME, END_A, END_B, LATENCY], 3, "time,a,b[,latency_ms]")?;
    let mut timed = Vec::new();
    while reader.advance()? {
        let [a, b] =
            [reader.router(1, routers)?, reader.router(2, routers)?].map(|end| &*routers[end]);
        let link = Link::new(a, b, reader.measure(3)?.unwrap_or(Link::ASSUMED_LATENCY_MS));
        link.check().map_err(|error| reader.error(error))?;
        timed.push((reader.time(0)?, link));
    }
    timed.sort_by(|x, y| x.0.total_cmp(&y.0));
    let topology = |same_time: &[(f64, Link)]| {
        let links: Vec<_> = same_time.iter().map(|(_, link)| link.clone()).collect();
        let topology = Topology::with_routers(routers.names(), &links);
        Ok((same_time[0].0, topology.map_err(|error| input.error(None, error))?))
    };
    timed.chunk_by(|x, y| x.0 == y.0).map(topology).collect()
}
