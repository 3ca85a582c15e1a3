//! Fuzzes topology files, of whichever format an input is taken for.

use std::io::sink;

use super::files::{accepted, first_rows, fuzzed, saved_in_many_ways, written};
use crate::formats::samples::{GML, GRAPHML, OTHERS};
use crate::formats::{TopologyFormat, inspect_topology};

macro_rules! inputs {
    ($($name:literal),*) => {
        [$(Vec::from(include_str!(concat!("../../../tests/inputs/", $name)))),*]
    };
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = saved_in_many_ways("a,b,latency_ms\nZürich,\"Rome, IT\",2.5\nOslo,Zürich,\n");
    seeds.push(first_rows(include_str!("../../../examples/network/links.csv")));
    seeds.extend([GRAPHML, GML].map(Vec::from));
    seeds.extend(OTHERS.map(|(_, text, _)| Vec::from(text)));
    seeds.extend(inputs!(
        "caida.txt",
        "cluster.dot",
        "edgelist-nx.txt",
        "fnss.xml",
        "headerless.csv",
        "html-label.dot",
        "inet.txt",
        "lab.clab.yml",
        "net.brite",
        "nlsr.conf",
        "sndlib.txt",
        "sndlib.xml",
        "testbed-routers.json",
        "yed.graphml"
    ));
    let with_default = r#"attr.name="delay"><default>2ms</default></key>"#;
    seeds.push(GRAPHML.replace(r#"attr.name="weight"/>"#, with_default).into());
    seeds.push(GRAPHML.replace("?><!", r#" encoding="ISO-8859-1"?><!"#).into());
    seeds
}

pub(crate) fn run(bytes: &[u8]) -> bool {
    let Some(file) = accepted(inspect_topology(&fuzzed(bytes))) else { return false };
    for &format in TopologyFormat::ALL {
        // It refuses the names that it cannot hold.
        if format == TopologyFormat::GraphMl && format.write(&file.topology, &mut sink()).is_err() {
            continue;
        }
        let copy = inspect_topology(&written(|out| format.write(&file.topology, out)));
        assert_eq!(copy.map(|copy| copy.topology).as_ref(), Ok(&file.topology), "as {format}");
    }
    true
}
