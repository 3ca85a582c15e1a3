//! Topologies out. Whatever is written reads back as the same topology.

use std::io::{self, Write};

use crate::formats::escape::{dot, is_forbidden_in_xml, xml};
use crate::formats::{Cell, write_row};
use crate::model::{Link, Topology, choices};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TopologyFormat {
    Csv,
    GraphMl,
    Dot,
}

choices!(TopologyFormat, "format", { Csv => "csv", GraphMl => "graphml", Dot => "dot" | "gv" });

impl TopologyFormat {
    pub(crate) fn write(self, topology: &Topology, out: &mut dyn Write) -> io::Result<()> {
        let routers = topology.routers();
        let unlinked = routers
            .ids()
            .filter(|&router| topology.neighbours(router).next().is_none())
            .map(|id| &*routers[id]);
        match self {
            Self::Csv => {
                let has_limits = topology.has_max_loads();
                writeln!(out, "a,b,latency_ms{}", if has_limits { ",max_load" } else { "" })?;
                // A link from a router to itself only says that the router exists.
                let loops = unlinked.map(|router| Link::new(router, router, 0.0));
                topology.links().chain(loops).try_for_each(|link| {
                    let latency = link.latency_ms.to_string();
                    let limit = link.max_load.map(|units| units.to_string()).unwrap_or_default();
                    let cells = [Cell::Text(&link.a), Cell::Text(&link.b), Cell::Number(&latency)];
                    write_row(
                        out,
                        cells.into_iter().chain(has_limits.then_some(Cell::Number(&limit))),
                    )
                })
            }
            Self::GraphMl => {
                if let Some(router) = routers.names().find(|name| !is_graphml_id(name)) {
                    return Err(io::Error::other(format!(
                        "GraphML cannot hold the router name {router:?}: rename it, or write CSV or DOT"
                    )));
                }
                writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
                writeln!(out, r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#)?;
                writeln!(
                    out,
                    r#"  <key id="latency" for="edge" attr.name="latency_ms" attr.type="double"/>"#
                )?;
                if topology.has_max_loads() {
                    writeln!(
                        out,
                        r#"  <key id="limit" for="edge" attr.name="max_load" attr.type="double"/>"#
                    )?;
                }
                writeln!(out, r#"  <graph edgedefault="undirected">"#)?;
                routers
                    .names()
                    .try_for_each(|router| writeln!(out, r#"    <node id="{}"/>"#, xml(router)))?;
                for Link { a, b, latency_ms, max_load } in topology.links() {
                    let limit =
                        max_load.map(|units| format!(r#"<data key="limit">{units}</data>"#));
                    writeln!(
                        out,
                        r#"    <edge source="{}" target="{}"><data key="latency">{latency_ms}</data>{}</edge>"#,
                        xml(&a),
                        xml(&b),
                        limit.unwrap_or_default()
                    )?;
                }
                writeln!(out, "  </graph>\n</graphml>")
            }
            Self::Dot => {
                writeln!(out, "graph {{")?;
                unlinked
                    .into_iter()
                    .try_for_each(|router| writeln!(out, "  \"{}\";", dot(router)))?;
                for Link { a, b, latency_ms, max_load } in topology.links() {
                    let limit = max_load.map(|units| format!(", max_load={units}"));
                    writeln!(
                        out,
                        "  \"{}\" -- \"{}\" [latency_ms={latency_ms}{}];",
                        dot(&a),
                        dot(&b),
                        limit.unwrap_or_default()
                    )?;
                }
                writeln!(out, "}}")
            }
        }
    }
}

/// XML has no way to write some characters, and a blank id reads as none.
fn is_graphml_id(name: &str) -> bool {
    !name.trim().is_empty() && !name.contains(is_forbidden_in_xml)
}
