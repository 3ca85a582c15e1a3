//! NDN names. In the table a name is its URI, in the one form that gives the same bytes back.

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use super::tlv::{self, Element};

/// The type of a whole name. Those of its components follow.
pub(crate) const NAME: u64 = 7;

pub(crate) const IMPLICIT_DIGEST: u64 = 1;
pub(crate) const PARAMETERS_DIGEST: u64 = 2;
pub(crate) const GENERIC: u64 = 8;
const KEYWORD: u64 = 32;
const SEGMENT: u64 = 50;
pub(crate) const VERSION: u64 = 54;

/// The keyword that follows an unversioned name in version discovery (RDR).
const METADATA: &[u8] = b"metadata";

/// Components that are written as a word and a decimal number.
const NUMBERED: [(u64, &str); 5] =
    [(SEGMENT, "seg"), (52, "off"), (VERSION, "v"), (56, "t"), (58, "seq")];

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// The value of a Name element.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub(crate) struct Name(pub(crate) Vec<u8>);

impl Name {
    pub(crate) fn of(words: &[&str]) -> Self {
        Self(words.iter().flat_map(|word| tlv::element(GENERIC, word.as_bytes())).collect())
    }

    pub(crate) fn from_uri(uri: &str) -> Option<Self> {
        let path = uri.strip_prefix("ndn:").unwrap_or(uri).strip_prefix('/')?;
        let components = path.split_terminator('/').map(component_from_uri);
        Some(Self(components.collect::<Option<Vec<_>>>()?.concat()))
    }

    pub(crate) fn with(&self, component: &[u8]) -> Self {
        Self([&self.0, component].concat())
    }

    pub(crate) fn with_segment(&self, segment: u64) -> Self {
        self.with(&tlv::number(SEGMENT, segment))
    }

    pub(crate) fn is_prefix_of(&self, other: &Self) -> bool {
        other.0.starts_with(&self.0)
    }

    pub(crate) fn components(&self) -> impl Iterator<Item = Element<'_>> {
        tlv::elements(&self.0)
    }

    /// The name less its last component.
    pub(crate) fn parent(&self) -> Self {
        let last = self.components().last().map_or(0, |last| last.whole.len());
        Self(self.0[..self.0.len() - last].into())
    }

    /// The name that asks for the versions of this one.
    pub(crate) fn with_metadata(&self) -> Self {
        self.with(&tlv::element(KEYWORD, METADATA))
    }

    /// The name whose versions this one asks or tells of, if it is part of version discovery.
    pub(crate) fn discovers(&self) -> Option<Self> {
        let is_keyword = |c: Element| c.kind == KEYWORD && c.value == METADATA;
        let before = self.components().position(is_keyword)?;
        self.prefixes().nth(before).map(|prefix| Self(prefix.into()))
    }

    /// The bytes of each prefix, from the empty one to the whole name.
    pub(crate) fn prefixes(&self) -> impl Iterator<Item = &[u8]> {
        let ends = tlv::elements(&self.0).scan(0, |end, component| {
            *end += component.whole.len();
            Some(*end)
        });
        std::iter::once(0).chain(ends).map(|end| &self.0[..end])
    }

    /// The name less its last component, if that is of this kind, and the component's value.
    pub(crate) fn split_last(&self, kind: u64) -> Option<(Self, &[u8])> {
        let last = tlv::elements(&self.0).last().filter(|last| last.kind == kind)?;
        Some((Self(self.0[..self.0.len() - last.whole.len()].into()), last.value))
    }

    /// Whether its components are whole, of valid types, and in their shortest encoding. Any other
    /// name prints as a URI that is another name's, or nobody's.
    fn has_uri(&self) -> bool {
        let valid = tlv::elements(&self.0).filter(|component| {
            (1..=u64::from(u16::MAX)).contains(&component.kind) && component.is_shortest()
        });
        valid.map(|component| component.whole.len()).sum::<usize>() == self.0.len()
    }

    /// The object that a packet of this name is part of, and its segment if it has any. Version
    /// discovery, whatever depends on parameters, and a name that has no URI are part of none.
    pub(crate) fn object(&self) -> Option<(Self, Option<u64>)> {
        let is_special = |c: Element| {
            matches!(c.kind, IMPLICIT_DIGEST | PARAMETERS_DIGEST)
                || (c.kind == KEYWORD && c.value == METADATA)
        };
        if !self.has_uri() || tlv::elements(&self.0).any(is_special) {
            return None;
        }
        match self.split_last(SEGMENT) {
            Some((object, segment)) => Some((object, Some(tlv::to_number(segment)?))),
            None => Some((self.clone(), None)),
        }
    }
}

/// The number in a segment component.
pub(crate) fn segment_number(component: &[u8]) -> Option<u64> {
    tlv::find_number(component, SEGMENT)
}

fn component_from_uri(text: &str) -> Option<Vec<u8>> {
    let (kind, text) = match text.split_once('=') {
        None => (GENERIC, text),
        Some((word, rest)) => match NUMBERED.iter().find(|(_, known)| *known == word) {
            Some(&(kind, _)) => return Some(tlv::number(kind, rest.parse().ok()?)),
            None => (word.parse::<u16>().ok().filter(|&kind| kind > 0)?.into(), rest),
        },
    };
    let text = if text.bytes().all(|byte| byte == b'.') { text.get(3..)? } else { text };
    Some(tlv::element(kind, &percent_decode_str(text).collect::<Vec<_>>()))
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str("/");
        }
        for Element { kind, value, whole } in tlv::elements(&self.0) {
            let word = NUMBERED.iter().find(|(known, _)| *known == kind);
            let number = tlv::to_number(value)
                .filter(|&number| word.is_some() && tlv::number(kind, number) == whole);
            let dots = if value.iter().all(|&byte| byte == b'.') { "..." } else { "" };
            match word.zip(number) {
                Some(((_, word), number)) => write!(f, "/{word}={number}")?,
                None if kind == GENERIC => write!(f, "/{dots}{}", percent_encode(value, ESCAPED))?,
                None => write!(f, "/{kind}={dots}{}", percent_encode(value, ESCAPED))?,
            }
        }
        Ok(())
    }
}
