//! Fuzzes the CSV tables. An input is read as each of them, and is also written as a name.

use std::io::{self, Write};

use super::files::{
    accepted, first_rows, fits_in_a_row, fuzzed, routers, saved_in_many_ways, written,
};
use crate::formats::{
    Cell, Grant, Input, Role, fingerprint, read_access, read_capacities, read_catalog, read_demand,
    read_moves, read_placement, write_access, write_replicas, write_row,
};
use crate::model::{Placement, RouterId, Routers, check_capacity, check_content_name};

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut access = Vec::new();
    let grant = Grant {
        role: Role::Admin,
        name: "=jo".into(),
        fingerprint: fingerprint(b""),
        expires: crate::formats::parse_time("2030-12-31"),
    };
    write_access(&mut access, &[grant]).unwrap();
    let mut seeds =
        saved_in_many_ways("router,content,count\np,\"/é,\"\"x\"\"\",2.5\nq,'=y,1 000\n");
    seeds.extend([
        first_rows(include_str!("../../../examples/network/routers.csv")),
        first_rows(include_str!("../../../examples/network/catalog.csv")),
        first_rows(include_str!("../../../examples/network/demand.csv")),
        access,
        "A title\nsep=;\nNode;URL;Requests\n# a comment\np;/x;1.234,5\n".into(),
        "time\ta\tb\tlatency_ms\n0\tp\tq\t2,5\n1995-08-01T06:00:02Z\tq\tBerlin\t\n".into(),
    ]);
    seeds
}

pub(crate) fn run(bytes: &[u8]) -> bool {
    let routers = routers();
    if let Ok(content) = str::from_utf8(bytes)
        && check_content_name(content).is_ok()
    {
        check_placement(&Placement::from_ids(
            routers.clone(),
            [(content.into(), vec![RouterId(0)])],
        ));
    }
    let input = fuzzed(bytes);
    let tables = [capacities, catalog, demand, placement, moves, access];
    tables.map(|check| check(&input, &routers).is_some()).contains(&true)
}

fn write_cells(out: &mut dyn Write, texts: &[&str], numbers: &[f64]) -> io::Result<()> {
    let numbers: Vec<_> = numbers.iter().map(f64::to_string).collect();
    let numbers = numbers.iter().map(|number| Cell::Number(number));
    write_row(out, texts.iter().map(|text| Cell::Text(text)).chain(numbers))
}

fn capacities(input: &Input, routers: &Routers) -> Option<()> {
    let capacities = accepted(read_capacities(input, routers, Some(1)))?.units;
    assert_eq!(capacities.len(), routers.len());
    assert!(capacities.into_iter().all(|units| check_capacity(units).is_ok()));
    Some(())
}

fn catalog(input: &Input, _: &Routers) -> Option<()> {
    let catalog = accepted(read_catalog(input, None))?;
    let file = written(|out| {
        writeln!(out, "content,origin,origin_cost,size")?;
        catalog.iter().try_for_each(|(prefix, source)| {
            write_cells(out, &[&prefix, &source.origin], &[source.origin_cost, source.size as f64])
        })
    });
    if catalog.iter().all(|(prefix, _)| fits_in_a_row(&prefix)) {
        assert_eq!(read_catalog(&file, None), Ok(catalog));
    }
    Some(())
}

fn demand(input: &Input, routers: &Routers) -> Option<()> {
    let demand = accepted(read_demand(input, routers))?;
    let file = written(|out| {
        writeln!(out, "router,content,count")?;
        (demand.iter())
            .try_for_each(|(router, content, count)| write_cells(out, &[router, content], &[count]))
    });
    if demand.iter().all(|(_, content, _)| fits_in_a_row(content)) {
        assert!(read_demand(&file, routers).unwrap().iter().eq(demand.iter()));
    }
    Some(())
}

fn placement(input: &Input, routers: &Routers) -> Option<()> {
    check_placement(&accepted(read_placement(input, routers))?);
    Some(())
}

fn check_placement(placement: &Placement) {
    let file = written(|out| write_replicas(out, placement.replicas()));
    if placement.entries().all(|(content, _)| fits_in_a_row(content)) {
        assert_eq!(read_placement(&file, placement.routers()).as_ref(), Ok(placement));
    }
}

fn moves(input: &Input, routers: &Routers) -> Option<()> {
    let moves = accepted(read_moves(input, routers))?;
    assert!(moves.is_sorted_by(|earlier, later| earlier.0 < later.0));
    assert!(moves.iter().all(|(time, topology)| time.is_finite() && topology.routers() == routers));
    Some(())
}

fn access(input: &Input, _: &Routers) -> Option<()> {
    // A cell may be a token that was pasted in by mistake.
    let grants = read_access(input)
        .inspect_err(|error| assert!(!error.cause.contains('"'), "it quotes a cell: {error}"));
    let grants = accepted(grants)?;
    assert_eq!(read_access(&written(|out| write_access(out, &grants))), Ok(grants));
    Some(())
}
