//! What a log can say of a request, and the user's word on where it says so.

use std::str::FromStr;

use crate::model::choices;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Field {
    Time,
    /// Goes with a time of day.
    Date,
    Router,
    /// A CDN's point of presence, which may be a router.
    Location,
    Client,
    Method,
    Host,
    /// A name, or a target with its query.
    Content,
    /// As in `GET /a?b HTTP/1.1`.
    Request,
    /// A target whose query may be in a field of its own.
    Path,
    Query,
    Status,
    /// What was sent, which may be a part of the content.
    Bytes,
    /// Of the whole content.
    Size,
    /// A `Range` or `Content-Range` header, or the offset of the first byte.
    Range,
}

choices!(Field, "field", {
    Time => "time",
    Date => "date",
    Router => "router",
    Location => "location",
    Client => "client",
    Method => "method",
    Host => "host",
    Content => "content",
    Request => "request",
    Path => "path",
    Query => "query",
    Status => "status",
    Bytes => "bytes",
    Size => "size",
    Range => "range",
});

impl Field {
    /// The fields that can name the content. The first that has a value does.
    pub(super) const NAMING: [Self; 3] = [Self::Content, Self::Request, Self::Path];
}

/// `FIELD=KEY`. The key may be a column's number, from 1, or empty for a field to be ignored.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct NamedField {
    pub(super) field: Field,
    pub(super) key: String,
}

impl FromStr for NamedField {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (field, key) =
            text.split_once('=').ok_or("write FIELD=KEY, as in content=request.uri or time=1")?;
        let field = field.trim().parse::<Field>().map_err(|error| error.to_string())?;
        Ok(Self { field, key: key.trim().to_owned() })
    }
}
