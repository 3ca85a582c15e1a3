//! HAProxy's `option httplog` and `option httpslog`, with or without syslog's prefix:
//!
//! `10.0.1.2:33317 [06/Feb/2009:12:14:14.655] fe be/s1 10/0/30/69/109 200 2750 - - ---- 1/1/1/1/0
//! 0/0 {captured|headers} "GET /index.html HTTP/1.1"`

use super::who::without_file_name;
use super::words::{Words, around_time};
use super::{Line, Reader};
use crate::formats::logs::row::Row;
use crate::formats::logs::values::{is_domain, without_port};

pub(super) struct HaProxy;

impl Reader for HaProxy {
    fn name(&self) -> String {
        "HAProxy's HTTP log".into()
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        let other = if line.contains("haproxy[") { Line::Message } else { Line::Stray };
        read(line.trim_ascii(), row).unwrap_or(other)
    }
}

fn read(line: &str, row: &mut Row) -> Option<Line> {
    let (before, time, rest) = around_time(line)?;
    let mut words = Words(rest);
    let (frontend, server, timers) = (words.next()?, words.next()?, words.next()?);
    match timers.matches('/').count() {
        4 if server.contains('/') => {}
        // `option tcplog`.
        2 => return Some(Line::Message),
        // An error of a connection, as in `frontend/bind: SSL handshake failure`.
        _ if frontend.contains('/') && frontend.ends_with(':') => return Some(Line::Message),
        _ => return None,
    }
    let (status, bytes) = (words.next()?, words.next()?);
    // Quotes in the request and in captures are escaped.
    let request = words
        .0
        .split_once(" \"")
        .and_then(|(captures, rest)| Some((captures, rest.split_once('"')?.0)));
    let Some((captures, request)) = request else { return Some(Line::Stray) };
    row.put(
        "client_ip",
        without_port(without_file_name(before.split_ascii_whitespace().next_back()?)),
    );
    row.put_all(
        &["time", "frontend", "backend", "status", "bytes_sent", "request"],
        [time, frontend, server, status, bytes.trim_start_matches('+'), request],
    );
    put_captures(captures, row);
    Some(Line::Fields)
}

/// Captured headers have no names, but a host and a range are known by their looks.
fn put_captures(text: &str, row: &mut Row) {
    const KEYS: [&str; 6] =
        ["capture1", "capture2", "capture3", "capture4", "capture5", "capture6"];
    let groups = text.split('{').skip(1).filter_map(|group| Some(group.split_once('}')?.0));
    for (key, value) in KEYS.into_iter().zip(groups.flat_map(|group| group.split('|'))) {
        row.put(key, value);
        if value.starts_with("bytes=") {
            row.put("range", value);
        } else if value.starts_with("bytes ") {
            row.put("content_range", value);
        } else if key == KEYS[0] && is_domain(value) {
            row.put("vhost", value);
        }
    }
}
