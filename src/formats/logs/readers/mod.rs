//! The formats of logs, one to a file. A reader only takes a line apart into keys and values.
//! What those mean is decided in one place for all, by the [`Layout`](super::layout::Layout).

mod combined;
mod envelope;
mod envoy;
mod haproxy;
mod json;
mod json_array;
mod load_balancer;
mod nginx_format;
mod oracle_general;
mod recognition;
mod s3;
mod squid;
mod table;
mod trace;
mod w3c;
mod who;
mod words;

pub(crate) use self::nginx_format::NginxFormat;
pub(super) use self::recognition::{Opened, Recognised, open};
use super::row::Row;
use crate::formats::numbers::NumberStyle;

/// What a line has turned out to be.
#[derive(Debug, PartialEq)]
pub(super) enum Line {
    /// Its keys and values are in the row.
    Fields,
    /// The same, but the last are missing.
    Short,
    /// A comment, a directive or a header.
    Comment,
    /// Something that the server says of itself, or of a connection without a request.
    Message,
    /// A quoted cell goes on in the next line.
    Unfinished,
    /// It is not in this format.
    Stray,
}

impl From<Option<()>> for Line {
    fn from(parsed: Option<()>) -> Self {
        parsed.map_or(Self::Stray, |()| Self::Fields)
    }
}

pub(super) trait Reader: Send {
    /// The format's name, to follow the words "is not".
    fn name(&self) -> String;

    /// Takes a line that is not blank, with its line end.
    fn read(&mut self, line: &str, row: &mut Row) -> Line;

    fn number_style(&self) -> NumberStyle {
        NumberStyle::PLAIN
    }

    /// Whether this may be a forward proxy's log, whose contents are named by their whole URLs.
    fn may_be_of_a_proxy(&self) -> bool {
        false
    }

    /// What the reader had to guess or leave aside, as a warning.
    fn doubt(&self) -> Option<String> {
        None
    }
}
