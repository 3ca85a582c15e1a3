//! Common and Combined Log Format, as Apache, nginx, Varnish, Traffic Server, Traefik and many
//! others write it, behind any prefix:
//!
//! `client ident user [10/Oct/2000:13:55:36 -0700] "GET /x HTTP/1.0" 200 2326 "referer" "agent"`

use super::words::{Words, around_time};
use super::{Line, Reader};
use crate::formats::logs::row::Row;
use crate::formats::logs::values::{self, is_digits, is_domain, without_port};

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
    let (between, rest) = before_request(rest)?;
    // The request may have quotes of its own. The one that ends it is followed by the status.
    let (request, status, tail) = memchr::memchr_iter(b'"', rest.as_bytes()).find_map(|end| {
        let mut tail = Words(rest[end + 1..].strip_prefix(' ')?);
        let status =
            tail.next().filter(|word| (word.len() == 3 && is_digits(word)) || *word == "-")?;
        Some((&rest[..end], status, tail))
    })?;
    // A line that was cut short has the next one joined to it.
    if memchr::memchr_iter(b']', rest.as_bytes()).any(|at| rest[at..].starts_with("] \"GET ")) {
        return None;
    }
    let (client, host) = client_and_host(before);
    row.put("remote_addr", client);
    row.put("vhost", host.or_else(|| Words(between).find(|word| is_domain(word))).unwrap_or(""));
    row.put("time_local", time);
    row.put("request", request);
    row.put("status", status);
    put_tail(tail, row);
    Some(())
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

/// Finds the client, and the virtual host if there is one, in what stands before the time.
fn client_and_host(text: &str) -> (&str, Option<&str>) {
    if let Some(only) = text.strip_suffix(" - - ")
        && only.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
    {
        return (only, None);
    }
    let mut words: Vec<_> = text.split_ascii_whitespace().collect();
    // Syslog's tag ends in a colon, and Compose's in a bar.
    let is_tag = |word: &&str| *word == "|" || (word.ends_with(':') && !word.ends_with("::"));
    let tags = words[..words.len().saturating_sub(2)].iter().rposition(is_tag);
    words.drain(..tags.map_or(0, |last| last + 1));
    if let Some(first) = words.first_mut() {
        *first = without_file_name(first);
    }
    for word in &mut words {
        *word = word.trim_matches(['"', ',']);
    }
    let is_address = |word: &str| values::address(word).is_some();
    let has_port = |word: &str| word.matches(':').count() == 1 && without_port(word) != word;
    // Apache's `vhost_combined` starts with `host:port`, whatever the host is.
    let has_vhost = words.len() >= 4 && has_port(words[0]) && words[1] != "-";
    let skipped = usize::from(has_vhost);
    let client = (words.iter().skip(skipped).position(|word| is_address(word)))
        .or_else(|| words.iter().skip(skipped + 1).position(|word| *word == "-"))
        .map_or(words.len().saturating_sub(3), |at| skipped + at);
    let host = match words[..] {
        [host, ..] if client == 1 && (has_vhost || is_domain(host)) => Some(host),
        // lighttpd has it in the place of the ident.
        [_, host, _] if is_domain(host) => Some(host),
        [_, .., host] if client == 0 && words.len() > 3 && is_domain(host) => Some(host),
        _ => None,
    };
    (words.get(client).unwrap_or(&""), host)
}

/// Takes off the `access.log:` or `access.log:17:` that grep puts before a line.
fn without_file_name(word: &str) -> &str {
    let is_whole = |word: &str| {
        values::address(word.trim_matches(['"', ','])).is_some()
            || !without_port(word).contains(':')
    };
    let suffixes = std::iter::successors(Some(word), |word| Some(word.split_once(':')?.1));
    suffixes.take(3).find(|suffix| is_whole(suffix)).unwrap_or(word)
}
