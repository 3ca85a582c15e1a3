//! Common and Combined Log Format, as Apache, nginx, Varnish, Traffic Server, Traefik and many
//! others write it, behind any prefix:
//!
//! `client ident user [10/Oct/2000:13:55:36 -0700] "GET /x HTTP/1.0" 200 2326 "referer" "agent"`

use super::who::Who;
use super::words::{Words, around_time};
use super::{Line, Reader};
use crate::formats::logs::row::Row;
use crate::formats::logs::values::{is_domain, is_request_line};
use crate::formats::numbers::is_digits;

const TAIL: [&str; 14] = [
    "http_referer",
    "http_user_agent",
    "extra1",
    "extra2",
    "extra3",
    "extra4",
    "extra5",
    "extra6",
    "extra7",
    "extra8",
    "extra9",
    "extra10",
    "extra11",
    "extra12",
];

pub(super) struct Combined;

impl Reader for Combined {
    fn name(&self) -> String {
        "Common or Combined Log Format".into()
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        read(line.trim_ascii(), row).into()
    }

    fn may_be_of_a_proxy(&self) -> bool {
        true
    }
}

fn read(line: &str, row: &mut Row) -> Option<()> {
    let (mut before, mut time, mut rest) = around_time(line)?;
    // A prefix may have a time in brackets too.
    if !rest.starts_with(" \"")
        && let Some(later) = around_time(rest).filter(|(between, ..)| !between.contains("\" "))
    {
        (before, time, rest) = later;
    }
    let (mut between, rest) = before_request(rest)?;
    let (request, status, tail) = match Words(between).last().filter(|word| is_status(word)) {
        // A widespread format of nginx's has the status first.
        Some(status) if !rest.starts_with('/') => {
            rest.split_once('"').map(|(request, tail)| (request, status, Words(tail)))?
        }
        // An old one has the quotes around the status.
        _ if is_request_line(between.trim_ascii()) => {
            let (status, tail) = rest.split_once('"').filter(|(status, _)| is_status(status))?;
            (std::mem::take(&mut between).trim_ascii(), status, Words(tail))
        }
        _ => up_to_status(rest)?,
    };
    // A line that was cut short has the next one joined to it.
    if memchr::memchr_iter(b']', rest.as_bytes()).any(|at| rest[at..].starts_with("] \"GET ")) {
        return None;
    }
    let mut who = Who::of(before);
    if !between.trim_ascii().is_empty() {
        who = who.or(Who::of(between), between);
    }
    row.put("remote_addr", who.client);
    row.put("remote_user", who.user);
    row.put("vhost", who.host.unwrap_or(""));
    row.put("time_local", time);
    row.put("request", request);
    row.put("status", status);
    put_tail(tail, row);
    Some(())
}

fn is_status(word: &str) -> bool {
    word.len() == 3 && is_digits(word)
}

/// The request may have quotes of its own. The one that ends it is followed by the status, or by
/// Traefik's dash for none.
fn up_to_status(text: &str) -> Option<(&str, &str, Words<'_>)> {
    memchr::memchr_iter(b'"', text.as_bytes()).enumerate().find_map(|(number, end)| {
        let mut tail = Words(text[end + 1..].strip_prefix([' ', '\t'])?);
        let is_none = |word: &str| word == "-" && number == 0 && text[..end].contains(" HTTP/");
        let status = tail.next().filter(|word| is_status(word) || is_none(word))?;
        Some((&text[..end], status, tail))
    })
}

/// Splits at the quote that opens the request, which is the first unless a host has quotes too.
fn before_request(text: &str) -> Option<(&str, &str)> {
    let mut quotes = memchr::memchr_iter(b'"', text.as_bytes());
    let mut start = quotes.next().filter(|&at| text[..at].ends_with([' ', '\t']))?;
    if Words(&text[start..]).next().is_some_and(is_domain) {
        start = quotes.nth(1).filter(|&at| text[..at].ends_with("\" ")).unwrap_or(start);
    }
    Some((&text[..start], &text[start + 1..]))
}

fn put_tail(mut tail: Words, row: &mut Row) {
    row.put("body_bytes_sent", tail.next().unwrap_or_default());
    for (key, word) in TAIL.iter().zip(tail) {
        row.put(key, word);
        if word.starts_with("bytes=") {
            row.put("http_range", word);
        } else if word.starts_with("bytes ") {
            row.put("content_range", word);
        } else if let Some(host) = word.strip_prefix("host=").filter(|_| key.starts_with("extra")) {
            row.put("vhost", host.trim_matches('"'));
        }
    }
}
