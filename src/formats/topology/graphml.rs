//! GraphML, as the Topology Zoo, networkx, Gephi and yEd write it.

use std::collections::HashMap;

use super::attributes::Attributes;
use super::format::{Fault, Format, Start, fault};
use super::latency::{LatencyKey, Unit};
use super::raw::RawTopology;
use super::syntax::lines::is_number;
use super::syntax::xml::{self, Element};
use crate::formats::input::Text;

pub(super) struct GraphMl;

impl Format for GraphMl {
    fn name(&self) -> &'static str {
        "graphml"
    }

    /// The outermost element may be out of sight, behind a long comment or on a long line.
    fn recognises(&self, start: &Start) -> bool {
        let is_xml =
            ["<?xml", "<!--", "<graphml"].iter().any(|s| start.first_line().starts_with(s));
        xml::root(start).map_or(is_xml, |root| root == "graphml")
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let mut reader = Reader { raw, keys: HashMap::new(), defaults: HashMap::new(), graphs: 0 };
        xml::for_each_element(text, |element, parents| reader.close(element, parents))
    }
}

struct Reader<'a> {
    raw: &'a mut RawTopology,
    /// By their ids.
    keys: HashMap<String, Key>,
    /// By the kind of element that they are for.
    defaults: HashMap<&'static str, Attributes>,
    graphs: usize,
}

impl Reader<'_> {
    fn close(&mut self, mut element: Element, parents: &mut [Element]) -> Result<(), Fault> {
        let root = parents.first().unwrap_or(&element);
        if root.name != "graphml" {
            let cause = format!("it is XML with the root <{:.40}>, not GraphML", root.name);
            return fault(root.line, cause);
        }
        // What is inside a `data` element belongs to some editor, whatever its name.
        if let Some(data) = parents.iter().position(|parent| parent.name == "data") {
            add_caption(&element, &mut parents[data - 1]);
            return Ok(());
        }
        if let Some(defaults) = self.defaults.get(element.name.as_str()) {
            element.attributes.inherit(defaults);
        }
        match (element.name.as_str(), parents.last_mut()) {
            ("desc", Some(key)) if key.name == "key" => self.key(key).describe(element.text()),
            ("default", Some(key)) => self.key(key).default = Some(element.text().into()),
            ("key", _) => self.set_default(&element),
            ("data", Some(owner)) => {
                let id = element.get("key").unwrap_or_default();
                let undeclared = Key { name: id.into(), ..Key::default() };
                let key = self.keys.get(id).unwrap_or(&undeclared);
                key.set(&mut owner.attributes, element.text(), stated_unit(&element));
            }
            ("node", _) => self.node(&element)?,
            ("edge", _) => self.edge(&element)?,
            ("graph", Some(owner)) if owner.name == "node" => self.group(owner)?,
            ("graph" | "graphml", _) => self.graph(&element)?,
            ("hyperedge", _) => {
                return fault(element.line, "a <hyperedge> is no link: replace it with edges");
            }
            _ => {}
        }
        Ok(())
    }

    fn key(&mut self, key: &Element) -> &mut Key {
        let id = key.get("id").unwrap_or_default();
        self.keys.entry(id.into()).or_insert_with(|| Key {
            name: key.get("attr.name").unwrap_or(id).into(),
            unit: stated_unit(key).map(Into::into),
            default: None,
        })
    }

    fn set_default(&mut self, element: &Element) {
        let key = self.key(element).clone();
        let Some(value) = &key.default else { return };
        let domain = element.get("for").unwrap_or("all");
        // A unit for all is the graph's, which may override it. Its edges then must not.
        let is_unit = key.name.to_lowercase().contains("unit");
        for kind in ["graph", "node", "edge"] {
            if domain == kind || (domain == "all" && (kind == "graph" || !is_unit)) {
                key.set(self.defaults.entry(kind).or_default(), value, None);
            }
        }
    }

    fn node(&mut self, node: &Element) -> Result<(), Fault> {
        let id = node.get("id").unwrap_or_default();
        let index = self.raw.node(id, &node.attributes, node.line)?;
        if node.get("yfiles.foldertype").is_some() {
            self.raw.mark_as_group(index);
        }
        Ok(())
    }

    /// A node with a graph inside it.
    fn group(&mut self, node: &Element) -> Result<(), Fault> {
        let index = self.raw.mention(node.get("id").unwrap_or_default(), node.line)?;
        self.raw.mark_as_group(index);
        Ok(())
    }

    fn edge(&mut self, edge: &Element) -> Result<(), Fault> {
        let (Some(a), Some(b)) = (edge.get("source"), edge.get("target")) else {
            return fault(edge.line, "an edge lacks its source or its target");
        };
        self.raw.link_with(a, b, &edge.attributes, edge.line)
    }

    fn graph(&mut self, graph: &Element) -> Result<(), Fault> {
        self.raw.unit = self.raw.unit.or(graph.attributes.latency_unit(graph.line)?);
        self.graphs += usize::from(graph.name == "graph");
        if self.graphs > 1 {
            self.raw.warnings.insert("it has several graphs, which are read as one".into());
        }
        Ok(())
    }
}

#[derive(Clone, Default)]
struct Key {
    name: String,
    unit: Option<String>,
    default: Option<String>,
}

impl Key {
    /// Takes the unit from a description like `microseconds`, `delay in us` or `delay (us)`.
    fn describe(&mut self, description: &str) {
        let words: Vec<_> = description.trim_end_matches('.').split_whitespace().collect();
        let unit = match words[..] {
            [unit] | [.., "in", unit] => unit,
            [.., last] if last.starts_with(['(', '[']) => last.trim_matches(['(', ')', '[', ']']),
            _ => return,
        };
        if Unit::parse(unit).is_ok() {
            self.unit.get_or_insert_with(|| unit.into());
        }
    }

    /// A latency that is a bare number gets the unit that is stated beside it, or else the key's.
    fn set(&self, attributes: &mut Attributes, value: &str, unit: Option<&str>) {
        match unit.or(self.unit.as_deref()) {
            Some(unit) if is_number(value) && LatencyKey::of(&self.name).is_some() => {
                attributes.set(&self.name, &format!("{value} {unit}"));
            }
            _ => attributes.set(&self.name, value),
        }
    }
}

fn stated_unit(element: &Element) -> Option<&str> {
    ["unit", "units", "attr.unit"].iter().find_map(|name| element.get(name))
}

/// yEd writes a node's text in a `NodeLabel`, and yEd Live in or on a `Label`.
fn add_caption(element: &Element, owner: &mut Element) {
    match element.name.as_str() {
        "NodeLabel" | "Label.Text" => owner.attributes.add_caption(element.text()),
        "Label" => owner.attributes.add_caption(element.get("Text").unwrap_or_default()),
        _ => {}
    }
}
