//! A JSON object on each line, behind any prefix: nginx, Caddy, Traefik, Envoy, Cloudflare, Fastly
//! and others. Nested keys are joined by dots, and a list of values stands for its first.

use std::fmt::{self, Write};

use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::{Line, Reader};
use crate::formats::logs::row::Row;

/// A key that only one maker's logs have, and that maker.
const MAKERS: [(&str, &str); 7] = [
    ("\"http.log.access", "Caddy"),
    ("\"DownstreamStatus\"", "Traefik"),
    ("\"response_flags\"", "Envoy"),
    ("\"ClientRequest", "Cloudflare"),
    ("\"response_state\"", "Fastly"),
    ("\"x-edge-location\"", "CloudFront"),
    ("\"remote_addr\"", "nginx"),
];

#[derive(Default)]
pub(super) struct Json {
    maker: Option<&'static str>,
    lines: usize,
    /// How many lists the current value is in.
    lists: usize,
    key: String,
    number: String,
}

impl Reader for Json {
    fn name(&self) -> String {
        self.maker.map_or("JSON".into(), |maker| format!("JSON ({maker})"))
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        // A list that was written with an object on each line.
        let line = line.trim_ascii().trim_end_matches(',');
        let Some(start) = line.find("{\"").or_else(|| line.find('{')) else { return Line::Stray };
        let (prefix, object) = line.split_at(start);
        // A prefix with a quote is a line of another format, or one that was cut short.
        if prefix.contains('"') || !object.ends_with('}') {
            return Line::Stray;
        }
        self.lines += 1;
        if self.maker.is_none() && self.lines < 100 {
            self.maker = MAKERS.iter().find(|(key, _)| line.contains(key)).map(|maker| maker.1);
        }
        let is_read = self.flatten(object, row) || self.flatten(&repaired(object), row);
        if !prefix.is_empty() {
            // Caddy's console format has the time before a tab, and a container's before a space.
            let end = if prefix.contains('\t') { '\t' } else { ' ' };
            row.put("prefix_time", prefix.split(end).next().unwrap_or_default());
        }
        is_read.then_some(()).into()
    }
}

/// nginx fills in a template, and does not know JSON. It writes `\x22` without `escape=json`, and a
/// dash or nothing for a number that it lacks.
#[cold]
fn repaired(object: &str) -> String {
    let mut object = object.replace("\\x", "\\\\x");
    for lacking in ["\":-", "\": -", "\":", "\": "] {
        for end in [',', '}'] {
            object = object.replace(&format!("{lacking}{end}"), &format!("\":null{end}"));
        }
    }
    object
}

impl Json {
    fn flatten(&mut self, object: &str, row: &mut Row) -> bool {
        self.key.clear();
        let mut parser = serde_json::Deserializer::from_str(object);
        Value { json: self, row }.deserialize(&mut parser).and_then(|()| parser.end()).is_ok()
    }
}

/// Puts a value into the row, under the key that has been read so far.
struct Value<'a> {
    json: &'a mut Json,
    row: &'a mut Row,
}

impl Value<'_> {
    fn inner(&mut self) -> Value<'_> {
        Value { json: self.json, row: self.row }
    }

    fn put_number<E>(self, number: impl fmt::Display) -> Result<(), E> {
        self.json.number.clear();
        write!(self.json.number, "{number}").expect("a string takes any text");
        self.row.put(&self.json.key, &self.json.number);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Value<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Value<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        self.row.put(&self.json.key, text);
        Ok(())
    }

    fn visit_u64<E>(self, number: u64) -> Result<(), E> {
        self.row.put(&self.json.key, itoa::Buffer::new().format(number));
        Ok(())
    }

    fn visit_i64<E>(self, number: i64) -> Result<(), E> {
        self.put_number(number)
    }

    fn visit_f64<E>(self, number: f64) -> Result<(), E> {
        self.put_number(number)
    }

    fn visit_bool<E>(self, _: bool) -> Result<(), E> {
        Ok(())
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        self.row.put(&self.json.key, "");
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        self.json.lists += 1;
        let first = items.next_element_seed(self.inner());
        self.json.lists -= 1;
        if first?.is_some() {
            while items.next_element::<IgnoredAny>()?.is_some() {}
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<(), A::Error> {
        // The first of several objects must not pass for all of them.
        if self.json.lists > 0 {
            return IgnoredAny.visit_map(entries).map(drop);
        }
        let outer = self.json.key.len();
        while entries.next_key_seed(Key(&mut self.json.key))?.is_some() {
            entries.next_value_seed(self.inner())?;
            self.json.key.truncate(outer);
        }
        Ok(())
    }
}

/// Appends a key to those of the objects around it.
struct Key<'a>(&'a mut String);

impl<'de> DeserializeSeed<'de> for Key<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_str(self)
    }
}

impl Visitor<'_> for Key<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E>(self, key: &str) -> Result<(), E> {
        if !self.0.is_empty() {
            self.0.push('.');
        }
        self.0.push_str(key);
        Ok(())
    }
}
