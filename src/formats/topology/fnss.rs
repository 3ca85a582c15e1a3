//! The XML of FNSS, the Fast Network Simulation Setup, which Icarus uses too.

use super::format::{Fault, Format, Start, fault};
use super::raw::RawTopology;
use super::syntax::xml;
use crate::formats::Rate;
use crate::formats::input::Text;

pub(super) struct Fnss;

impl Format for Fnss {
    fn name(&self) -> &'static str {
        "fnss"
    }

    fn recognises(&self, start: &Start) -> bool {
        xml::root(start).is_some_and(|root| root == "topology")
            && (start.text.contains("linkdefault") || start.text.contains("<from"))
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let (mut from, mut to, mut km_per_length) = (None, None, None);
        xml::for_each_element(text, |element, parents| {
            let (line, value) = (element.line, element.text());
            match (element.name.as_str(), parents.last_mut()) {
                ("property", Some(owner)) => match element.get("name").unwrap_or_default() {
                    "distance_unit" => km_per_length = kilometres_in(value),
                    "capacity_unit" => raw.bandwidth_unit = Rate::bytes_in(value),
                    "length" => {
                        if let Some((length, km)) = value.parse::<f64>().ok().zip(km_per_length) {
                            owner.attributes.set("length_km", &(length * km).to_string());
                        }
                    }
                    name => owner.attributes.set(name, value),
                },
                ("node", _) => {
                    raw.node(element.get("id").unwrap_or_default(), &element.attributes, line)?;
                }
                ("from", _) => from = Some(value.to_owned()),
                ("to", _) => to = Some(value.to_owned()),
                ("link", _) => match (from.take(), to.take()) {
                    (Some(a), Some(b)) => raw.link_with(&a, &b, &element.attributes, line)?,
                    _ => return fault(line, "a <link> lacks its <from> or its <to>"),
                },
                ("topology", None) => {
                    raw.unit = element.attributes.latency_unit(line)?;
                    raw.is_two_way = element.get("linkdefault") == Some("directed");
                }
                _ => {}
            }
            Ok(())
        })?;
        raw.forget_coordinates_of_a_drawing();
        raw.require_links("an FNSS topology has them as <link> elements")
    }
}

fn kilometres_in(unit: &str) -> Option<f64> {
    match unit {
        "km" | "Km" => Some(1.0),
        "m" => Some(1e-3),
        _ => None,
    }
}
