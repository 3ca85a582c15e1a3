//! A lab of containerlab: its definition in YAML, or the `topology-data.json` that it exports.

use serde::de::{Deserialize, Deserializer, IgnoredAny};
use serde_json::Value;

use super::format::{Fault, Format, Start, fault};
use super::latency::Latency;
use super::raw::{RawTopology, check_size};
use super::syntax::json::{self, Members, Values, for_each_member};
use super::syntax::yaml;
use crate::formats::input::Text;

/// Ends of links that stand for the machine that runs the lab.
const OUTSIDE: [&str; 3] = ["host", "mgmt-net", "macvlan"];

pub(super) struct Containerlab;

impl Format for Containerlab {
    fn name(&self) -> &'static str {
        "containerlab"
    }

    fn recognises(&self, start: &Start) -> bool {
        if json::is_json(start) {
            return start.text.contains("\"clab\":") && start.text.contains("\"nodes\"");
        }
        let is_key = |line: &str| line.split_whitespace().next() == Some("topology:");
        start.lines().any(is_key) && start.text.contains("nodes:")
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.is_strict = true;
        let start = Start::of(&text);
        let mut lab = Lab { raw, links: Vec::new() };
        if json::is_json(&start) {
            json::read_members(text, &mut lab)?;
        } else if start.lines().any(is_template_logic) {
            return fault(None, "it is a template of a lab: give the lab's topology-data.json");
        } else {
            yaml::read_members(text, &mut lab)?;
        }
        lab.add_links()
    }
}

/// Whether a line is a loop or a condition of Go's templates, on which nodes and links may depend.
fn is_template_logic(line: &str) -> bool {
    let action = line.strip_prefix("{{").map(|rest| rest.trim_start_matches(['-', ' ']));
    action.is_some_and(|action| ["range ", "if ", "with "].iter().any(|s| action.starts_with(s)))
}

struct Lab<'a> {
    raw: &'a mut RawTopology,
    /// They wait for the nodes, one of which may be called `host`.
    links: Vec<(Vec<String>, Option<Latency>)>,
}

impl Members for Lab<'_> {
    fn member<'de, D: Deserializer<'de>>(
        &mut self,
        key: Option<&str>,
        value: D,
    ) -> Result<(), D::Error> {
        match key {
            Some("topology") => for_each_member(value, self).map(drop),
            Some("nodes") => {
                let mut nodes = Values(|name: Option<&str>, _| match name {
                    Some(name) => self.raw.router(name, None).map(drop),
                    None => fault(None, "`nodes` should have each node under its name"),
                });
                for_each_member(value, &mut nodes).map(drop)
            }
            Some("links") => {
                let mut links = Values(|_: Option<&str>, link: Value| self.link(&link));
                for_each_member(value, &mut links).map(drop)
            }
            _ => IgnoredAny::deserialize(value).map(drop),
        }
    }
}

impl Lab<'_> {
    fn link(&mut self, link: &Value) -> Result<(), Fault> {
        check_size(0, self.links.len() + 1, None)?;
        let Some(ends) = endpoints(link).filter(|ends| matches!(ends.len(), 1 | 2)) else {
            let number = self.links.len() + 1;
            return fault(None, format!("link {number} should have two `endpoints`"));
        };
        self.links.push((ends, json::attributes_with_nested(link).latency(None)?));
        Ok(())
    }

    fn add_links(self) -> Result<(), Fault> {
        let Self { raw, links } = self;
        let mut leaving = 0;
        for (ends, latency) in links {
            let is_outside = |end: &String| OUTSIDE.contains(&&**end) && !raw.is_declared(end);
            match &ends[..] {
                [a, b] if !ends.iter().any(is_outside) => raw.link(a, b, latency, None)?,
                _ => leaving += 1,
            }
        }
        if leaving > 0 {
            raw.notes.insert(format!("{leaving} links that leave the lab are left out"));
        }
        raw.require_links("a lab lists them under `topology.links`")
    }
}

/// The nodes that a link joins, in any of the forms that containerlab has had.
pub(super) fn endpoints(link: &Value) -> Option<Vec<String>> {
    let ends: Vec<_> = match (&link["endpoints"], &link["endpoint"]) {
        (Value::Array(ends), _) => ends.iter().collect(),
        (Value::Object(ends), _) => ends.values().collect(),
        (_, Value::Null) => vec![link.get("a")?, link.get("z")?],
        (_, only) => vec![only],
    };
    let node = |end: &Value| match end.as_str() {
        Some(end) => Some(end.split_once(':').map_or(end, |(node, _interface)| node).to_owned()),
        None => json::as_text(&end["node"]),
    };
    ends.into_iter().map(node).collect()
}
