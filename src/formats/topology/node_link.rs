//! JSON with a list of nodes and a list of links, as networkx, D3, Cytoscape, vis.js, graphology,
//! the JSON Graph Format, NetJSON and TopoHub have it.

use std::collections::{HashMap, HashSet};

use serde::de::{Deserialize, Deserializer, Error, IgnoredAny};
use serde_json::Value;

use super::attributes::{Attributes, ENDS};
use super::containerlab::endpoints;
use super::format::{Fault, Format, Start, fault};
use super::latency::{Latency, Unit};
use super::lookalikes::is_json_log;
use super::raw::{MAX_LINKS, RawTopology, check_size};
use super::room;
use super::syntax::json::{self, Members, Values, as_text, field, for_each_member};
use crate::formats::Rate;
use crate::formats::csv::plain_heading;
use crate::formats::input::Text;

/// The keys of the list of links, the preferred first.
const LINK_LISTS: [&str; 4] = ["links", "edges", "connections", "adjacency"];

/// Keys under which the graph itself may be, or else its attributes.
const WRAPPERS: [&str; 6] = ["graph", "graphs", "elements", "data", "topology", "network"];

pub(super) struct NodeLink;

impl Format for NodeLink {
    fn name(&self) -> &'static str {
        "node-link-json"
    }

    fn recognises(&self, start: &Start) -> bool {
        json::is_json(start) && !is_json_log(start)
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        let mut graph = Graph::default();
        json::read_members(text, &mut graph)?;
        graph.add_to(raw)
    }
}

/// Links may come before the nodes, and only all of them together show how they refer to nodes.
/// So what matters of both is kept until the file ends.
#[derive(Default)]
struct Graph {
    nodes: Option<Vec<Node>>,
    /// By their place in [`LINK_LISTS`].
    links: [Option<Links>; LINK_LISTS.len()],
    attributes: Attributes,
    /// The graphs under [`WRAPPERS`], or in a list.
    inner: Vec<Graph>,
}

struct Node {
    id: Option<String>,
    name: Option<String>,
    /// The id of the box that Cytoscape draws around it.
    parent: Option<String>,
    attributes: Attributes,
}

struct Link {
    ends: [End; 2],
    latency: Option<Latency>,
    limit: Option<Rate>,
}

/// A member that is no link is an error only if its list turns out to be the graph's.
type Links = Vec<Result<Link, Fault>>;

enum End {
    Text(String),
    /// An id, a name or a place in the list of nodes.
    Number(usize),
    Place(usize),
}

/// What links call nodes by.
#[derive(Clone, Copy, PartialEq)]
enum Reference {
    Id,
    Name,
    Place,
}

impl Members for Graph {
    fn member<'de, D: Deserializer<'de>>(
        &mut self,
        key: Option<&str>,
        value: D,
    ) -> Result<(), D::Error> {
        let Some(key) = key else {
            let element = Value::deserialize(value)?;
            return self.element(element).map_err(|fault| D::Error::custom(fault.cause));
        };
        let plain = plain_heading(key);
        if matches!(plain.as_str(), "nodes" | "vertices" | "routers") {
            let nodes = read_list(value, |nodes, key, node| Node::push(nodes, key, &node))?;
            // `routers` and `vertices` yield to `nodes`.
            if self.nodes.is_none() || plain == "nodes" {
                self.nodes = nodes;
            }
        } else if plain == "adjacency" {
            let mut place = 0;
            self.links[3] = read_list(value, |links, _, neighbours| {
                place += 1;
                Link::push_adjacent(links, place - 1, &neighbours)
            })?;
        } else if let Some(list) = LINK_LISTS.iter().position(|list| *list == plain) {
            self.links[list] = read_list(value, |links, _, link| Link::push(links, &link))?;
        } else if WRAPPERS.contains(&plain.as_str()) {
            let mut inner = Self::default();
            for_each_member(value, &mut inner)?;
            self.attributes.inherit(&inner.attributes);
            self.inner.extend(Some(inner).filter(Self::has_lists));
        } else if plain.contains("unit") {
            self.attributes.set(key, Value::deserialize(value)?.as_str().unwrap_or_default());
        } else {
            IgnoredAny::deserialize(value)?;
        }
        Ok(())
    }
}

/// `None` if the value has no members, as when `nodes` is only their number.
fn read_list<'de, D: Deserializer<'de>, T>(
    value: D,
    mut push: impl FnMut(&mut Vec<T>, Option<&str>, Value) -> Result<(), Fault>,
) -> Result<Option<Vec<T>>, D::Error> {
    let mut list = Vec::new();
    let mut members = Values(|key: Option<&str>, member| push(&mut list, key, member));
    Ok(for_each_member(value, &mut members)?.then_some(list))
}

impl Graph {
    /// A member of a list that has no key to say what is in it: a graph, a link or a node.
    fn element(&mut self, element: Value) -> Result<(), Fault> {
        if element["nodes"].is_array() || element["nodes"].is_object() {
            let mut inner = Self::default();
            for_each_member(element, &mut inner).or_else(|error| fault(None, error))?;
            self.inner.push(inner);
        } else if let Some([Value::String(key), Value::String(unit)]) =
            element.as_array().map(Vec::as_slice)
            && plain_heading(key).ends_with("unit")
            && Unit::parse(unit).is_ok()
        {
            // Old networkx has the graph's attributes as pairs.
            self.attributes.set(key, unit);
        } else if Link::ends(&element).is_some() || element["group"] == "edges" {
            Link::push(self.links[0].get_or_insert_default(), &element)?;
        } else if element.is_object() {
            Node::push(self.nodes.get_or_insert_default(), None, &element)?;
        }
        Ok(())
    }

    fn has_links(&self) -> bool {
        self.links.iter().any(Option::is_some)
    }

    fn has_lists(&self) -> bool {
        self.has_links() || self.inner.iter().any(Self::has_lists)
    }

    fn add_to(mut self, raw: &mut RawTopology) -> Result<(), Fault> {
        raw.unit = self.attributes.latency_unit(None)?.or(raw.unit);
        if !self.has_links() {
            return match (self.inner.pop(), self.inner.len()) {
                (Some(inner), 0) => inner.add_to(raw),
                (Some(_), _) => fault(None, "it has several graphs: keep one in a file"),
                (None, _) => fault(
                    None,
                    "it is JSON, but no graph: it needs a list \"links\" or \"edges\", and may have a list \"nodes\"",
                ),
            };
        }
        let lists = LINK_LISTS.into_iter().zip(self.links);
        let mut lists =
            lists.filter_map(|(key, list)| Some((key, list.filter(|l| !l.is_empty())?)));
        let (key, links) = lists.next().unwrap_or_default();
        if let Some((other, _)) = lists.next() {
            raw.warnings.insert(format!("the list {other:?} is left out, since it has {key:?}"));
        }
        let links = links.into_iter().collect::<Result<Vec<_>, _>>()?;
        raw.is_two_way = key == "adjacency";
        raw.is_strict = self.nodes.is_some();
        let nodes = self.nodes.unwrap_or_default();
        let reference = choose_reference(&nodes, &links, raw);
        let places = add_nodes(&nodes, reference, raw)?;
        for Link { ends, latency, limit } in links {
            let [a, b] = ends.map(|end| match end.find(reference, &places, nodes.len()) {
                Some(place) => Ok(place),
                None => raw.mention(&end.text(), None),
            });
            raw.connect([a?, b?], latency, None)?;
            raw.limit_last_link(limit);
        }
        Ok(())
    }
}

/// The first way to refer to nodes under which every link finds its ends.
fn choose_reference(nodes: &[Node], links: &[Link], raw: &mut RawTopology) -> Reference {
    let ends = || links.iter().flat_map(|link| &link.ends);
    let fits = |reference: &Reference| {
        let places = places(nodes, *reference);
        ends().all(|end| end.find(*reference, &places, nodes.len()).is_some())
    };
    let has_ids = nodes.iter().any(|node| node.id.is_some());
    let order = if has_ids || ends().all(|end| !matches!(end, End::Text(_))) {
        [Reference::Id, Reference::Name, Reference::Place]
    } else {
        [Reference::Name, Reference::Id, Reference::Place]
    };
    // If none fits, the error should name the end that is wrong under the likeliest.
    let reference = order.into_iter().find(fits).unwrap_or(order[0]);
    let has_number = |node: &Node| node.id.as_ref().is_some_and(|id| id.parse::<usize>().is_ok());
    if reference == Reference::Place && nodes.iter().any(has_number) {
        raw.warnings.insert(
            "some links end at numbers that are no ids, so all are taken for places in the list of nodes, from 0".into(),
        );
    }
    reference
}

/// Each node's place by its id or by its name. A name that two nodes have refers to neither.
fn places(nodes: &[Node], reference: Reference) -> HashMap<String, Option<usize>> {
    let mut places = HashMap::new();
    for (place, node) in nodes.iter().enumerate() {
        let key =
            if reference == Reference::Name { node.name.clone() } else { Some(node.id(place)) };
        if let Some(key) = key {
            places.entry(key).and_modify(|known| *known = None).or_insert(Some(place));
        }
    }
    places
}

/// Declares the nodes, whose indices are then their places.
fn add_nodes(
    nodes: &[Node],
    reference: Reference,
    raw: &mut RawTopology,
) -> Result<HashMap<String, Option<usize>>, Fault> {
    let parents: HashSet<_> = nodes.iter().filter_map(|node| node.parent.as_deref()).collect();
    for (place, node) in nodes.iter().enumerate() {
        let name = node.name.clone().filter(|_| reference == Reference::Name && node.id.is_none());
        let id = name.unwrap_or_else(|| node.id(place));
        let index = raw.node(&id, &node.attributes, None)?;
        if parents.contains(id.as_str()) {
            raw.mark_as_group(index);
        }
    }
    Ok(places(nodes, reference))
}

impl Node {
    /// `pos` is never taken for coordinates: networkx puts it in a unit square, and files that put
    /// it on a globe give the lengths of their links too.
    fn push(nodes: &mut Vec<Self>, key: Option<&str>, node: &Value) -> Result<(), Fault> {
        check_size(nodes.len() + 1, 0, None)?;
        let text = |object, keys| field(object, keys).and_then(as_text);
        let own_id = text(node, &["id"]).or_else(|| as_text(node));
        let attributes = match own_id {
            Some(_) => json::attributes(node),
            None => json::attributes_with_nested(node),
        };
        let id = own_id.or_else(|| text(&node["data"], &["id"]));
        let id = key.map(str::to_owned).or(id).or_else(|| text(node, &["key", "nodeid"]));
        let names = &["name", "label", "hostname"];
        nodes.push(Self {
            id,
            name: text(node, names).or_else(|| text(&node["data"], names)),
            parent: text(&node["data"], &["parent"]),
            attributes,
        });
        Ok(())
    }

    fn id(&self, place: usize) -> String {
        self.id.clone().unwrap_or_else(|| place.to_string())
    }
}

impl Link {
    fn push(links: &mut Links, link: &Value) -> Result<(), Fault> {
        Self::push_between(links, Self::ends(link), link.get(2).unwrap_or(link))
    }

    /// networkx's adjacency data has a list of neighbours for each node.
    fn push_adjacent(links: &mut Links, place: usize, neighbours: &Value) -> Result<(), Fault> {
        let Some(neighbours) = neighbours.as_array() else {
            return Self::push_between(links, None, neighbours);
        };
        neighbours.iter().try_for_each(|neighbour| {
            let ends = End::of(&neighbour["id"]).map(|end| [End::Place(place), end]);
            Self::push_between(links, ends, neighbour)
        })
    }

    fn push_between(
        links: &mut Links,
        ends: Option<[End; 2]>,
        attributes: &Value,
    ) -> Result<(), Fault> {
        if let Some(Err(_)) = links.last() {
            return Ok(());
        }
        let number = links.len() + 1;
        check_size(0, number, None)?;
        room::to_push(links, MAX_LINKS)
            .or_else(|cause| fault(None, format!("after {} links, {cause}", number - 1)))?;
        let attributes = json::attributes_with_nested(attributes);
        let values =
            attributes.latency(None).and_then(|ms| Ok((ms, attributes.limit(None, None)?)));
        links.push(match (ends, values) {
            (Some(ends), Ok((latency, limit))) => Ok(Self { ends, latency, limit }),
            (Some(_), Err(error)) => fault(None, format!("edge {number}: {}", error.cause)),
            (None, _) => fault(None, format!("edge {number} lacks its source or its target")),
        });
        Ok(())
    }

    fn ends(link: &Value) -> Option<[End; 2]> {
        if let Some([a, b] | [a, b, _]) = link.as_array().map(Vec::as_slice) {
            return Some([End::of(a)?, End::of(b)?]);
        }
        let under = |object, [a, b]: [&[&str]; 2]| {
            Some([End::of(field(object, a)?)?, End::of(field(object, b)?)?])
        };
        under(link, [&["source"], &["target"]])
            .or_else(|| under(&link["data"], [&["source"], &["target"]]))
            .or_else(|| under(link, ENDS))
            .or_else(|| under(link, [&["start"], &["end"]]))
            .or_else(|| Some(<[String; 2]>::try_from(endpoints(link)?).ok()?.map(End::Text)))
    }
}

impl End {
    /// D3 replaces an end with the whole node once it has drawn the graph.
    fn of(value: &Value) -> Option<Self> {
        if value.is_object() {
            return Self::of(field(value, &["id", "node", "name", "index"])?);
        }
        let number = value.as_u64().and_then(|number| number.try_into().ok());
        number.map(Self::Number).or_else(|| as_text(value).map(Self::Text))
    }

    fn text(&self) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Number(number) | Self::Place(number) => number.to_string(),
        }
    }

    /// The place of its node, among `count`.
    fn find(
        &self,
        reference: Reference,
        places: &HashMap<String, Option<usize>>,
        count: usize,
    ) -> Option<usize> {
        match (self, reference) {
            (&Self::Place(place), _) | (&Self::Number(place), Reference::Place) => {
                Some(place).filter(|&place| place < count)
            }
            (Self::Text(_), Reference::Place) => None,
            _ => *places.get(&self.text())?,
        }
    }
}
