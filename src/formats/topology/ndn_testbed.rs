//! The NDN testbed's `routers.json`: an object for each router, under its short name.

use serde_json::Value;

use super::format::{Fault, Format, Start, fault};
use super::raw::RawTopology;
use super::syntax::json::{self, Values, as_text, field};
use crate::formats::error::quoted;
use crate::formats::input::Text;

const NEIGHBOURS: [&str; 2] = ["neighbors", "neighbours"];

pub(super) struct NdnTestbed;

impl Format for NdnTestbed {
    fn name(&self) -> &'static str {
        "ndn-testbed"
    }

    fn recognises(&self, start: &Start) -> bool {
        json::first_member(start).is_some_and(|router| {
            field(&router, &NEIGHBOURS).or(field(&router, &["shortname"])).is_some()
        }) && !["\"links\"", "\"edges\""].iter().any(|key| start.text.contains(key))
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        (raw.is_two_way, raw.lists_neighbours) = (true, true);
        let mut routers = Values(|key: Option<&str>, router: Value| read_router(key, &router, raw));
        json::read_members(text, &mut routers)?;
        raw.require_links("each router needs a list \"neighbors\"")
    }
}

fn read_router(key: Option<&str>, router: &Value, raw: &mut RawTopology) -> Result<(), Fault> {
    let own_name = || as_text(field(router, &["shortname", "id", "name"])?);
    let Some(name) = key.map(str::to_owned).or_else(own_name).filter(|_| router.is_object()) else {
        return fault(None, "a router should be an object with a \"shortname\"");
    };
    let index = raw.router(&name, None)?;
    // `position` may have been moved so that markers on the testbed's map do not overlap.
    if let Some(position) = field(router, &["realposition", "position"]) {
        raw.locate(index, [0, 1].map(|axis| as_text(&position[axis])?.parse().ok()));
    }
    let neighbours = match field(router, &NEIGHBOURS) {
        None => Some(Vec::new()),
        Some(Value::Array(names)) => names.iter().map(as_text).collect(),
        Some(Value::Object(costs)) => Some(costs.keys().cloned().collect()),
        Some(_) => None,
    };
    let Some(neighbours) = neighbours else {
        return fault(
            None,
            format!("the neighbours of {} should be a list of names", quoted(&name)),
        );
    };
    neighbours.iter().try_for_each(|neighbour| raw.link(&name, neighbour, None, None))
}
