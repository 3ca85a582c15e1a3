//! XML, one element at a time. No entity that a file defines is ever expanded: using one is an
//! error.

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use super::check_nesting;
use super::stream::Stream;
use crate::formats::input::Text;
use crate::formats::topology::attributes::Attributes;
use crate::formats::topology::format::{Fault, Start, fault};

/// More text than this is a picture or the like, and is not kept.
const MAX_TEXT: usize = 4096;

/// Names are without their namespace prefixes.
pub(crate) struct Element {
    pub(crate) name: String,
    pub(crate) line: Option<u64>,
    /// The XML attributes of its tag.
    tag: Vec<(String, String)>,
    text: String,
    /// What its tag says of a node or a link. A format adds what its children say.
    pub(crate) attributes: Attributes,
}

impl Element {
    fn open(start: &BytesStart, line: Option<u64>) -> Result<Self, Fault> {
        let mut tag = Vec::new();
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute.or_else(|error| fault(line, error))?;
            let value = unescape(&attribute.value).or_else(|error| fault(line, error))?;
            tag.push((attribute.key.as_ref().to_owned(), value.into_owned()));
        }
        let attributes = tag.iter().map(|(key, value)| (key, value)).collect();
        let name = start.local_name().as_ref().to_owned();
        Ok(Self { name, line, tag, text: String::new(), attributes })
    }

    /// An XML attribute, unless it is blank.
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        let (_, value) =
            self.tag.iter().rev().find(|(known, _)| known.eq_ignore_ascii_case(key))?;
        Some(value.as_str()).filter(|value| !value.trim().is_empty())
    }

    /// The text that is directly inside it.
    pub(crate) fn text(&self) -> &str {
        self.text.trim()
    }

    fn add_text(&mut self, text: &str) {
        let text = if self.text.is_empty() { text.trim_start() } else { text };
        self.text += &text[..text.floor_char_boundary(MAX_TEXT - self.text.len())];
    }
}

/// The name of the outermost element, if the file is XML and has it near its start.
pub(crate) fn root(start: &Start) -> Option<String> {
    if !start.first_line().starts_with('<') {
        return None;
    }
    let mut reader = Reader::from_str(start.text);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) | Event::Empty(tag) => return Some(tag.local_name().as_ref().into()),
            Event::Eof => return None,
            _ => {}
        }
    }
}

/// Calls `read` as each element closes, with those that are still open around it.
pub(crate) fn for_each_element(
    text: Text,
    mut read: impl FnMut(Element, &mut [Element]) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let mut reader = Reader::from_reader(Stream::new(text));
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut buffer) = (Vec::<Element>::new(), Vec::new());
    loop {
        buffer.clear();
        let line = Some(reader.get_ref().line);
        let event = reader.read_event_into(&mut buffer).or_else(|error| fault(line, error))?;
        match (event, open.last_mut()) {
            (Event::Start(tag), _) => {
                check_nesting(open.len(), "elements", line)?;
                open.push(Element::open(&tag, line)?);
            }
            (Event::End(_), _) => {
                if let Some(element) = open.pop() {
                    read(element, &mut open)?;
                }
            }
            (Event::Text(text), Some(element)) => element.add_text(&text),
            (Event::CData(text), Some(element)) => element.add_text(&text),
            (Event::GeneralRef(name), Some(element)) => {
                let entity = format!("&{};", &*name);
                element.add_text(&unescape(&entity).or_else(|error| fault(line, error))?);
            }
            (Event::Eof, Some(last)) => {
                return fault(last.line, format!("<{:.40}> is never closed", last.name));
            }
            (Event::Eof, None) => return Ok(()),
            _ => {}
        }
    }
}
