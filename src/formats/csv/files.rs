//! The product's own tables: routers, catalog, demand, placement, assignment and moving links.

use std::collections::BTreeMap;
use std::io::{self, Write};

use tracing::warn;

use super::reader::{CONTENT, CsvReader, END_A, END_B, LATENCY, MAX_LOAD, ROUTER, TIME};
use crate::formats::{Amount, Cell, FileError, Input, write_row};
use crate::model::{
    Catalog, Demand, Link, Placement, Profile, Routers, Source, Topology, check_capacity,
};

pub(crate) struct Capacities {
    /// These two are by router id.
    pub(crate) units: Vec<u64>,
    pub(crate) profiles: Vec<Profile>,
    pub(crate) are_bytes: bool,
}

impl Capacities {
    pub(crate) fn equal(each: Amount, routers: &Routers) -> Self {
        Self {
            units: vec![each.units(); routers.len()],
            profiles: vec![Profile::default(); routers.len()],
            are_bytes: each.is_in_bytes(),
        }
    }
}

/// A router that the file leaves out has no capacity. `unit` is the bytes in a unit, if it was given.
pub(crate) fn read_capacities(
    input: &Input,
    routers: &Routers,
    unit: Option<u64>,
) -> Result<Capacities, FileError> {
    let columns = [ROUTER, &["capacity"], MAX_LOAD, &["zone"]];
    let mut reader = CsvReader::open(input, columns, 2, "router,capacity[,max_load][,zone]")?;
    let mut capacities = vec![None; routers.len()];
    let mut profiles = vec![Profile::default(); routers.len()];
    let (mut are_bytes, mut first_plain) = (false, None);
    while reader.advance()? {
        let router = reader.router(0, routers)?;
        let amount = reader.amount(1)?;
        let units = amount.units();
        check_capacity(units).map_err(|error| reader.error(error))?;
        let profile = read_profile(&reader, unit.or(amount.is_in_bytes().then_some(1)))?;
        if capacities[router.index()] == Some(units) && profiles[router.index()] != profile {
            let router = reader.get(0);
            return Err(reader.error(format!("{router:?} already has another max_load or zone")));
        }
        profiles[router.index()] = profile;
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
    Ok(Capacities { units, profiles, are_bytes })
}

fn read_profile(reader: &CsvReader<4>, unit: Option<u64>) -> Result<Profile, FileError> {
    let needs_unit =
        || reader.error("max_load is a bandwidth: give the size of a unit with --unit");
    let max_load = reader.rate(2)?.map(|rate| rate.in_units(unit).ok_or_else(needs_unit));
    let zone = Some(reader.get(3)).filter(|zone| !zone.is_empty()).map(Into::into);
    let profile = Profile { max_load: max_load.transpose()?, zone, ..Profile::default() };
    profile.check().map(|()| profile).map_err(|error| reader.error(error))
}

/// Origins are checked if the routers are known. A prefix has a row for each of its origins.
pub(crate) fn read_catalog(input: &Input, routers: Option<&Routers>) -> Result<Catalog, FileError> {
    let columns = [CONTENT, &["origin"], &["origincost"], &["size"], &["minreplicas"]];
    let usage = "content,origin[,origin_cost][,size][,min_replicas]";
    let mut reader = CsvReader::open(input, columns, 2, usage)?;
    let mut catalog = Catalog::new();
    while reader.advance()? {
        routers.map(|routers| reader.router(1, routers)).transpose()?;
        let size = if reader.get(3).is_empty() { 1 } else { reader.amount(3)?.units() };
        let replicas = if reader.get(4).is_empty() { 0 } else { reader.amount(4)?.units() };
        let source = Source::new(reader.get(1))
            .with_min_replicas(replicas.try_into().unwrap_or(u32::MAX))
            .with_origin_cost(reader.measure(2)?.unwrap_or(0.0))
            .with_size(size);
        catalog.add_row(reader.get(0), source).map_err(|error| reader.error(error))?;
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

/// Each row has a router, a content, a holder unless the origin is meant, and a share.
pub(crate) fn write_assignment<'a>(
    out: &mut dyn Write,
    mut rows: impl Iterator<Item = (&'a str, &'a str, Option<&'a str>, f64)>,
) -> io::Result<()> {
    writeln!(out, "router,content,holder,share")?;
    rows.try_for_each(|(router, content, holder, share)| {
        let [router, content, holder] = [router, content, holder.unwrap_or("")].map(Cell::Text);
        write_row(out, [router, content, holder, Cell::Number(&(share as f32).to_string())])
    })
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
