//! Header fields: those that nginx, the agent and its peers use among themselves, and helpers.

use http::{HeaderMap, HeaderName, HeaderValue, header};

macro_rules! fields {
    ($($(#[$meaning:meta])* $constant:ident = $name:literal;)+) => {
        $($(#[$meaning])* pub(crate) const $constant: HeaderName = HeaderName::from_static($name);)+
    };
}

fields! {
    /// The fingerprint of nginx's configuration.
    CONFIG = "x-icn-config";
    /// Which of nginx's locations a request comes from.
    MODE = "x-icn-mode";
    SITE = "x-icn-site";
    TARGET = "x-icn-target";
    /// nginx's cache key.
    KEY = "x-icn-key";
    /// The slice with which a user's request began.
    FIRST = "x-icn-first";
    /// The user's own `Range`.
    USER_RANGE = "x-icn-range";
    /// The user's own method. nginx turns a HEAD into a GET.
    METHOD = "x-icn-method";
    UPGRADE = "x-icn-upgrade";
    /// What a peer asks for, and its proof that it is one.
    ASK = "x-icn-ask";
    PROOF = "x-icn-proof";
    /// The origin has failed a peer, so its request must not be shed.
    LAST_RESORT = "x-icn-last-resort";
    /// Makes a router of release 0.1 refuse a request instead of passing it to the origin.
    VIA = "x-icn-via";
    /// Tells a peer that an answer is the origin's, and how far away that is.
    FROM_ORIGIN = "x-icn-origin";
    /// Names the router whose copy served an answer.
    HOLDER = "x-icn-holder";
    /// Of a storable answer: the second at which its age was zero, the age at which it goes stale,
    /// and its content's key. They share a field because nginx parses each for every hit.
    COPY = "x-icn-copy";
    /// The request has something that only the origin can judge.
    PASS = "x-icn-pass";
    NO_STORE = "x-icn-no-store";
    ACCEL_BUFFERING = "x-accel-buffering";
    ACCEL_EXPIRES = "x-accel-expires";
    ACCEL_REDIRECT = "x-accel-redirect";
    CDN_CACHE_CONTROL = "cdn-cache-control";
    FORWARDED_FOR = "x-forwarded-for";
}

/// These concern one connection, whatever its `Connection` field lists (RFC 9110, section 7.6.1).
const HOP_BY_HOP: [&str; 6] =
    ["connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade"];

/// A field's first value, or nothing if it has none that is text.
pub(crate) fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> &str {
    headers.get(name).and_then(|value| str::from_utf8(value.as_bytes()).ok()).unwrap_or_default()
}

pub(crate) fn number(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<u64> {
    text(headers, name).parse().ok()
}

/// Sets a field to text that was made from other fields, numbers and checked settings.
pub(crate) fn set(headers: &mut HeaderMap, name: HeaderName, text: impl AsRef<str>) {
    if let Ok(value) = HeaderValue::from_bytes(text.as_ref().as_bytes()) {
        headers.insert(name, value);
    }
}

/// The members of a list field, in lower case. A comma within quotes separates none.
pub(crate) fn members(headers: &HeaderMap, name: HeaderName) -> Vec<String> {
    let mut members = Vec::new();
    for value in headers.get_all(name) {
        let mut is_quoted = false;
        let parts = value.as_bytes().split(|&byte| {
            is_quoted ^= byte == b'"';
            byte == b',' && !is_quoted
        });
        let parts = parts.map(<[u8]>::trim_ascii).filter(|part| !part.is_empty());
        members.extend(parts.map(|part| String::from_utf8_lossy(part).to_ascii_lowercase()));
    }
    members
}

/// Removes what concerns one connection, and what only this plane may say. A message's order of
/// fields is kept.
pub(crate) fn keep_end_to_end(headers: &mut HeaderMap) {
    let listed = members(headers, header::CONNECTION);
    let is_passed = |name: &str| {
        !HOP_BY_HOP.contains(&name)
            && !listed.iter().any(|member| member == name)
            && !name.starts_with("x-icn-")
            && (!name.starts_with("x-accel-") || name == ACCEL_BUFFERING)
    };
    let passed = headers.iter().filter(|(name, _)| is_passed(name.as_str()));
    *headers = passed.map(|(name, value)| (name.clone(), value.clone())).collect();
}

#[cfg(test)]
pub(crate) fn parse(lines: &str) -> HeaderMap {
    let field = |line: &str| {
        line.split_once(": ").map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
    };
    lines.lines().filter_map(field).collect()
}
