//! Envoy's default format, and Istio's, which has more fields:
//!
//! `[2016-04-15T20:17:00.310Z] "GET /x HTTP/2" 200 - 0 154 226 100 "10.0.35.28" "agent" "id"
//! "authority" "10.0.2.1:80"`

use super::words::{Words, around_time};
use super::{Line, Reader};
use crate::formats::logs::row::Row;
use crate::formats::numbers::is_digits;

const AFTER_FLAGS: [&str; 9] = [
    "bytes_received",
    "bytes_sent",
    "duration",
    "upstream_service_time",
    "x_forwarded_for",
    "user_agent",
    "request_id",
    "authority",
    "upstream_host",
];

const OF_ISTIO: [&str; 4] =
    ["upstream_cluster", "upstream_local_address", "downstream_local_address", "peer_address"];

pub(super) struct Envoy;

impl Reader for Envoy {
    fn name(&self) -> String {
        "Envoy's default format".into()
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        read(line, row).unwrap_or(Line::Stray)
    }
}

fn read(line: &str, row: &mut Row) -> Option<Line> {
    let (_, time, rest) = around_time(line)?;
    if rest.starts_with('[') {
        return Some(Line::Message);
    }
    let mut words = Words(rest.starts_with(" \"").then_some(rest)?);
    let (request, status) = (words.next()?, words.next().filter(|word| is_digits(word))?);
    words.next().filter(|flags| !is_digits(flags))?;
    // Istio has up to three words on how the request ended.
    let mut words = words.skip_while(|word| !is_digits(word));
    let rest: Vec<_> = words.by_ref().take(AFTER_FLAGS.len()).collect();
    let is_whole =
        rest.len() == AFTER_FLAGS.len() && !rest.iter().any(|word| word.starts_with('"'));
    if !is_whole || !rest[..3].iter().all(|word| is_digits(word)) {
        return None;
    }
    row.put_all(&["start_time", "request", "response_code"], [time, request, status]);
    row.put_all(&AFTER_FLAGS, rest.iter().copied());
    let istio: Vec<_> = words.take(OF_ISTIO.len()).collect();
    row.put_all(&OF_ISTIO, istio.iter().copied());
    let forwarded = Some(rest[4]).filter(|client| *client != "-");
    row.put("client", forwarded.or(istio.get(3).copied()).unwrap_or_default());
    Some(if request == "- - -" { Line::Message } else { Line::Fields })
}
