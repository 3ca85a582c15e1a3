//! `topology`: what was read from a topology file.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde_json::json;

use crate::cli::args::choice;
use crate::cli::output::{Format, print, save, thousands};
use crate::formats::{Input, TopologyFormat, Unit, inspect_topology_parts};

/// Summarise a topology file, or convert it
///
/// It reads CSV, edge lists, GraphML, GML, DOT, node-link JSON, containerlab, NLSR configurations,
/// the NDN testbed's JSON, Mini-NDN, ndnSIM, Rocketfuel, SNDlib, FNSS, BRITE, Inet and CAIDA's AS
/// relationships. So does every command that takes a topology.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  icn-manager topology Geant2012.graphml
  icn-manager topology Geant2012.graphml --out links.csv
  icn-manager topology routers/*/nlsr.conf --to dot")]
pub(crate) struct Args {
    /// The topology, or - for standard input. Its format is recognised by its content. NLSR's
    /// configurations may be several files, or a folder
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Convert it, to standard output unless --out is given
    #[arg(long, value_name = "FORMAT", value_parser = choice::<TopologyFormat>(TopologyFormat::NAMES))]
    to: Option<TopologyFormat>,

    /// Write it here, in the format that --to or the file's ending names
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    /// The size of a unit, as in 1MiB. The bandwidths in the topology are then limits
    #[arg(long, value_name = "SIZE")]
    unit: Option<Unit>,
}

impl Args {
    pub(crate) fn run(self, format: Format) -> Result<()> {
        let parts: Vec<_> = self.files.iter().map(|path| Input::from(path.as_path())).collect();
        let mut file = inspect_topology_parts(&parts)?;
        file.apply_limits(self.unit.map(|unit| unit.0));
        let topology = &file.topology;
        match (&self.out, self.to) {
            (None, None) => {}
            (None, Some(to)) => {
                file.assumption.inspect(|assumption| tracing::warn!("{assumption}"));
                return print(|out| to.write(topology, out));
            }
            (Some(path), to) => {
                let to = to.or_else(|| path.extension()?.to_str()?.parse().ok());
                let to =
                    to.context("end the name of --out in .csv, .graphml or .dot, or give --to")?;
                let is_input = path.canonicalize().is_ok_and(|out| {
                    self.files.iter().any(|file| file.canonicalize().is_ok_and(|file| file == out))
                });
                anyhow::ensure!(!is_input, "--out would overwrite the input");
                save(path, |out| to.write(topology, out))?;
            }
        }

        file.notes.extend(file.assumption);
        let (routers, links, parts) =
            (topology.routers().len(), topology.links().len(), topology.components());
        let (diameter, at_most) = topology.diameter(&parts[0]).into_inner();
        if at_most > diameter {
            file.notes.push(format!(
                "the diameter is at least {diameter} hops and at most {at_most}: \
                 proving which would take too long"
            ));
        }
        let limited = topology.links().filter(|link| link.max_load.is_some()).count();
        let record = json!({
            "format": file.format,
            "routers": routers,
            "links": links,
            "links_with_max_load": limited,
            "components": parts.len(),
            "diameter": diameter,
            "notes": file.notes,
            "warnings": file.warnings,
        });
        let some_names: Vec<_> =
            topology.router_names().take(4).chain((routers > 4).then_some("...")).collect();
        let largest = if parts.len() > 1 {
            format!(", the largest with {} routers", parts[0].len())
        } else {
            String::new()
        };
        let mut lines = vec![
            ("format", file.format.to_owned()),
            ("routers", format!("{} ({})", thousands(routers as u64), some_names.join("; "))),
            ("links", thousands(links as u64)),
            ("components", format!("{}{largest}", parts.len())),
            ("diameter", format!("{diameter} hops")),
        ];
        if limited > 0 {
            lines.insert(3, ("limits", format!("on {} of the links", thousands(limited as u64))));
        }
        lines.extend(file.notes.into_iter().map(|note| ("note", note)));
        format.record(&record, &lines)
    }
}
