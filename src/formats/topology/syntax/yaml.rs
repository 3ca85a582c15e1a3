//! YAML, read as JSON is: one member of a list or a mapping at a time.

use super::json::{Members, for_each_member};
use super::stream::Stream;
use crate::formats::input::Text;
use crate::formats::topology::format::{Fault, fault};
use crate::formats::topology::raw::MAX_LINKS;

/// Reads the members of a file's outermost value.
pub(crate) fn read_members(text: Text, members: &mut impl Members) -> Result<(), Fault> {
    let options = serde_saphyr::options! {
        // `no`, `y` and `007` are names.
        strict_booleans: true,
        leading_zero_numbers_as_strings: true,
        with_snippet: false,
        // The limits on what aliases may expand to stay. Many nodes may share one anchor.
        budget: serde_saphyr::budget! {
            max_events: MAX_LINKS,
            max_nodes: MAX_LINKS,
            enforce_alias_anchor_ratio: false,
        },
    };
    serde_saphyr::with_deserializer_from_reader_with_options(Stream::new(text), options, |yaml| {
        for_each_member(yaml, members).map(drop)
    })
    .or_else(|error| {
        let line = error.location().map(|location| location.line());
        fault(line, error.render_with_formatter(&serde_saphyr::UserMessageFormatter))
    })
}
