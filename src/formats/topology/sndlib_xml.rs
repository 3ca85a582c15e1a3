//! SNDlib's networks in XML. Demands have a source and a target too, and are no links.

use super::format::{Fault, Format, Start, fault};
use super::raw::RawTopology;
use super::sndlib::NO_LINKS;
use super::syntax::xml;
use crate::formats::input::Text;

pub(super) struct SndlibXml;

impl Format for SndlibXml {
    fn name(&self) -> &'static str {
        "sndlib-xml"
    }

    fn recognises(&self, start: &Start) -> bool {
        xml::root(start).is_some_and(|root| root == "network")
            && (start.text.contains("sndlib") || start.text.contains("networkStructure"))
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let (mut source, mut target) = (None, None);
        xml::for_each_element(text, |element, parents| {
            let (line, value) = (element.line, element.text());
            match (element.name.as_str(), parents) {
                (axis @ ("x" | "y"), [.., nodes, node, _])
                    if nodes.get("coordinatesType") != Some("pixel") =>
                {
                    node.attributes.set(if axis == "x" { "longitude" } else { "latitude" }, value);
                }
                ("node", [.., list]) if list.name == "nodes" => {
                    raw.node(element.get("id").unwrap_or_default(), &element.attributes, line)?;
                }
                ("source", [.., link]) if link.name == "link" => source = Some(value.to_owned()),
                ("target", [.., link]) if link.name == "link" => target = Some(value.to_owned()),
                ("link", [.., list]) if list.name == "links" => {
                    match (source.take(), target.take()) {
                        (Some(a), Some(b)) => raw.link(&a, &b, None, line)?,
                        _ => return fault(line, "a <link> lacks its <source> or its <target>"),
                    }
                }
                _ => {}
            }
            Ok(())
        })?;
        raw.forget_coordinates_of_a_drawing();
        raw.require_links(NO_LINKS)
    }
}
