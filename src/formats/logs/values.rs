//! The values of HTTP as logs write them: addresses, hosts, request lines, statuses and ranges.

use std::net::{IpAddr, SocketAddr};

use crate::formats::Amount;
use crate::formats::numbers::{self, NumberStyle, is_digits};

/// With the operations of key-value and block traces.
const METHODS: [&str; 14] = [
    "GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PATCH", "CONNECT", "PURGE", "PROPFIND",
    "GETS", "SET", "READ", "WRITE",
];

pub(super) fn is_method(text: &str) -> bool {
    METHODS.iter().any(|method| method.eq_ignore_ascii_case(text))
}

pub(super) fn is_read(method: &str) -> bool {
    ["GET", "GETS", "READ"].iter().any(|read| read.eq_ignore_ascii_case(method.trim_ascii()))
}

/// From `200`, `200 OK`, `TCP_HIT/200` or a spreadsheet's `200.0`. It is zero where no answer was sent.
pub(super) fn status(text: &str) -> Option<u16> {
    match text.trim_start_matches("HTTP ").split([' ', '.', ',']).next()?.rsplit('/').next()? {
        "-" | "-1" | "0" | "000" => Some(0),
        code => code.parse().ok().filter(|code| (100..1000).contains(code)),
    }
}

/// Whether values under a key that does not say so are statuses: all are in use, and some succeed.
pub(super) fn are_statuses(values: &[String]) -> bool {
    let codes = || values.iter().map(|value| status(value));
    codes()
        .all(|code| matches!(code, Some(0 | 101 | 200..=208 | 300..=308 | 400..=451 | 499..=530)))
        && codes().any(|code| matches!(code, Some(200 | 206 | 304)))
}

pub(super) fn is_path(text: &str) -> bool {
    text.starts_with('/') || split_url(text).is_some()
}

pub(super) fn is_request_line(text: &str) -> bool {
    request_line(text).is_some_and(|(method, target)| is_method(method) && is_path(target))
}

/// Whether this is like `[error]` in the log that nginx and Apache keep of themselves.
pub(super) fn has_log_level(line: &str) -> bool {
    let start = line[..line.floor_char_boundary(120)].to_lowercase();
    let levels =
        ["emerg]", "alert]", "crit]", "error]", "warn]", "notice]", "info]", "level=debug"];
    levels.iter().any(|level| start.contains(level))
}

/// From `1200`, `1,200` or `1.2 kB`. Some servers write -1 for a size that they do not know.
#[inline]
pub(super) fn bytes(text: &str, style: NumberStyle) -> Option<u64> {
    match numbers::number(text, style, true) {
        Ok(number) => Some(number as u64).filter(|&whole| whole as f64 == number || number < 0.0),
        Err(_) => text.parse().ok().map(Amount::units),
    }
}

/// The method and the target of `GET /a HTTP/1.1`. Old logs have spaces in targets, and no version.
pub(super) fn request_line(text: &str) -> Option<(&str, &str)> {
    let (method, rest) = text.split_once(' ')?;
    let version = rest.rsplit_once(' ').filter(|(_, last)| last.starts_with("HTTP/"));
    Some((method, version.map_or(rest, |(target, _)| target).trim()))
}

/// The first of a list of clients, as `X-Forwarded-For` has them.
pub(super) fn first_client(text: &str) -> &str {
    text.split([',', ' ']).next().unwrap_or_default().trim_matches('"')
}

/// An address, perhaps with a port, brackets or a zone.
pub(super) fn address(text: &str) -> Option<IpAddr> {
    let address = text.parse().or_else(|_| text.parse().map(|socket: SocketAddr| socket.ip()));
    let address = address.ok().or_else(|| {
        let bare = text.trim_matches(['[', ']']).split('%').next()?;
        // HAProxy puts a port after an IPv6 address with no brackets.
        let (before, port) = bare.rsplit_once(':')?;
        bare.parse().ok().or_else(|| before.parse().ok().filter(|_| is_digits(port)))
    });
    address.map(|address: IpAddr| address.to_canonical())
}

pub(super) fn without_port(host: &str) -> &str {
    host.rsplit_once(':').filter(|(_, port)| is_digits(port)).map_or(host, |(host, _)| host)
}

/// Whether this is a name like `www.example.org`, perhaps with a port.
pub(super) fn is_domain(text: &str) -> bool {
    let host = without_port(text);
    let is_top = |label: &str| label.len() > 1 && label.starts_with(char::is_alphabetic);
    host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
        && host.rsplit_once('.').is_some_and(|(_, last)| is_top(last))
}

/// A client without the port that differs from one connection to the next.
pub(super) fn without_client_port(client: &str) -> &str {
    let bare = without_port(client);
    if bare.ends_with(']') || !bare.contains(':') { bare } else { client }
}

/// Whether a host tells one site from another. An address or nginx's `_` does not.
pub(super) fn is_site(host: &str) -> bool {
    !matches!(host, "" | "-" | "_" | "localhost")
        && !host.contains(':')
        && !host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
}

/// `http://host:port` and what follows it.
pub(super) fn split_url(text: &str) -> Option<(&str, &str)> {
    let rest = text.strip_prefix("http")?;
    let rest = rest.strip_prefix("://").or_else(|| rest.strip_prefix("s://"))?;
    Some(text.split_at(text.len() - rest.len() + rest.find('/').unwrap_or(rest.len())))
}

/// The host of `http://host:port`, or of `host:port`.
pub(super) fn bare_host(text: &str) -> &str {
    without_port(text.rsplit('/').next().unwrap_or(text)).trim_end_matches('.')
}

/// What a `Range` or a `Content-Range` header says.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct ByteRange {
    pub(super) start: Option<u64>,
    pub(super) total: Option<u64>,
}

/// From `bytes=0-99`, `bytes 0-99/1000`, `0-99` or `0`.
pub(super) fn byte_range(text: &str) -> Option<ByteRange> {
    // Traces have this for "no range".
    if text == "-1" {
        return None;
    }
    let text = text.trim_start_matches("bytes").trim_start_matches([' ', '=']);
    let (span, total) = text.split_once('/').unwrap_or((text, ""));
    let (start, end) = span.split_once('-').unwrap_or((span, ""));
    let range = ByteRange { start: start.parse().ok(), total: total.parse().ok() };
    (range != ByteRange::default() || is_digits(end)).then_some(range)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_found_in_every_dress() {
        for text in ["192.0.2.7", "192.0.2.7:443", "::ffff:192.0.2.7", "::ffff:192.0.2.7:40000"] {
            assert_eq!(address(text), "192.0.2.7".parse().ok(), "{text}");
        }
        for text in ["fe80::1", "[fe80::1]", "[fe80::1]:443", "fe80::1%0", "fe80::1:40000"] {
            assert_eq!(address(text), "fe80::1".parse().ok(), "{text}");
        }
        assert_eq!(["10:00:00", "host:80", "0.002", "-"].map(address), [None; 4]);
    }

    #[test]
    fn a_range_gives_its_start_and_the_size_of_the_whole() {
        let read = |text| byte_range(text).map(|range| (range.start, range.total));
        assert_eq!(read("bytes 5-9/100"), Some((Some(5), Some(100))));
        assert_eq!(read("bytes=5-"), Some((Some(5), None)));
        assert_eq!(read("bytes=-500"), Some((None, None)));
        assert_eq!(read("near"), None);
    }
}
