//! JSON, one member of a list or an object at a time.

use std::fmt;
use std::io::BufReader;

use serde::de::{Deserialize, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::stream::Stream;
use crate::formats::csv::plain_heading;
use crate::formats::input::Text;
use crate::formats::topology::attributes::Attributes;
use crate::formats::topology::format::{Fault, Start, fault};

/// Reads the members of a list, which have no key, or of an object.
pub(crate) trait Members {
    fn member<'de, D: Deserializer<'de>>(
        &mut self,
        key: Option<&str>,
        value: D,
    ) -> Result<(), D::Error>;
}

/// Hands each member to a function as a whole value.
pub(crate) struct Values<F>(pub(crate) F);

impl<F: FnMut(Option<&str>, Value) -> Result<(), Fault>> Members for Values<F> {
    fn member<'de, D: Deserializer<'de>>(
        &mut self,
        key: Option<&str>,
        value: D,
    ) -> Result<(), D::Error> {
        self.0(key, Value::deserialize(value)?).map_err(|fault| D::Error::custom(fault.cause))
    }
}

/// Whether a file starts as JSON does, and not as a section like `[nodes]` or a log's `[time]`.
pub(crate) fn is_json(start: &Start) -> bool {
    let text = start.text.trim_start();
    // The start of a file may end after the bracket, if the next line is very long.
    let is_list = |rest: &str| rest.trim_start().chars().next().is_none_or(|c| "{[\"]".contains(c));
    text.starts_with('{') || text.strip_prefix('[').is_some_and(is_list)
}

/// The first member of the outermost value, if it ends near the start of the file.
pub(crate) fn first_member(start: &Start) -> Option<Value> {
    let mut first = None;
    let mut members = Values(|_: Option<&str>, value| {
        first = Some(value);
        fault(None, "one is enough")
    });
    for_each_member(&mut serde_json::Deserializer::from_str(start.text), &mut members).err()?;
    first
}

/// Reads the members of a file's outermost value.
pub(crate) fn read_members(text: Text, members: &mut impl Members) -> Result<(), Fault> {
    let mut json = serde_json::Deserializer::from_reader(BufReader::new(Stream::new(text)));
    for_each_member(&mut json, members)
        .and_then(|_| json.end())
        .or_else(|error| fault(Some(error.line() as u64).filter(|&line| line > 0), error))
}

/// Says whether the value is a list or an object. Any other has no members.
pub(crate) fn for_each_member<'de, D: Deserializer<'de>>(
    value: D,
    members: &mut impl Members,
) -> Result<bool, D::Error> {
    value.deserialize_any(Container(members))
}

struct Container<'a, M>(&'a mut M);

impl<'de, M: Members> Visitor<'de> for Container<'_, M> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<bool, A::Error> {
        while list.next_element_seed(Member(None, self.0))?.is_some() {}
        Ok(true)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut object: A) -> Result<bool, A::Error> {
        while let Some(key) = object.next_key::<String>()? {
            object.next_value_seed(Member(Some(&key), self.0))?;
        }
        Ok(true)
    }

    fn visit_unit<E>(self) -> Result<bool, E> {
        Ok(false)
    }

    fn visit_bool<E>(self, _: bool) -> Result<bool, E> {
        Ok(false)
    }

    fn visit_i64<E>(self, _: i64) -> Result<bool, E> {
        Ok(false)
    }

    fn visit_u64<E>(self, _: u64) -> Result<bool, E> {
        Ok(false)
    }

    fn visit_f64<E>(self, _: f64) -> Result<bool, E> {
        Ok(false)
    }

    fn visit_str<E>(self, _: &str) -> Result<bool, E> {
        Ok(false)
    }
}

struct Member<'a, M>(Option<&'a str>, &'a mut M);

impl<'de, M: Members> DeserializeSeed<'de> for Member<'_, M> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, value: D) -> Result<(), D::Error> {
        self.1.member(self.0, value)
    }
}

/// An object's value under the first of these keys that it has, whatever its case or punctuation.
pub(crate) fn field<'a>(object: &'a Value, keys: &[&str]) -> Option<&'a Value> {
    let members = object.as_object()?.iter().filter(|(_, value)| !value.is_null());
    let ranked = members.filter_map(|(key, value)| {
        let plain = plain_heading(key);
        // A database's own `_id` or `_key` yields to an `id` or a `key`.
        Some(((keys.iter().position(|wanted| *wanted == plain)?, key.len()), value))
    });
    ranked.min_by_key(|(rank, _)| *rank).map(|(_, value)| value)
}

/// A value as a name. A list counts too: networkx writes the nodes of a grid as pairs.
pub(crate) fn as_text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()).filter(|text| !text.trim().is_empty()),
        Value::Number(_) | Value::Array(_) => Some(value.to_string()),
        _ => None,
    }
}

/// An object's members. One like `{"value": 5, "unit": "ms"}` counts as `5 ms`.
pub(crate) fn attributes(object: &Value) -> Attributes {
    let quantity =
        |value: &Value| Some(format!("{} {}", as_text(&value["value"])?, value["unit"].as_str()?));
    let members = object.as_object().into_iter().flatten();
    members
        .filter_map(|(key, value)| Some((key, as_text(value).or_else(|| quantity(value))?)))
        .collect()
}

/// Like [`attributes`], with those that many programs put in an object of their own.
pub(crate) fn attributes_with_nested(object: &Value) -> Attributes {
    let mut all = attributes(object);
    for key in ["data", "attributes", "attrs", "metadata", "properties", "vars", "labels"] {
        all.inherit(&attributes(&object[key]));
    }
    all
}
