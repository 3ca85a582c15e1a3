//! Signs that a log has been misread, or is not what its user thinks.

use std::collections::HashSet;

use super::entry::Entry;
use super::report::Report;
use super::times::{YEAR, shown_span, shown_time};
use super::{Routing, TimeFormat, values};
use crate::formats::error::quoted;
use crate::formats::thousands;
use crate::model::Key;

/// With fewer requests than this, most oddities are chance.
const MANY: u64 = 100;

/// If none of this many contents is requested twice, the names are not looked at further.
const MAX_SEEN: usize = 100_000;

const LONGEST_SPAN: f64 = 5.0 * YEAR;

/// The days from 2000 to 2050, as spreadsheets count them.
const SPREADSHEET_DAYS: std::ops::Range<f64> = 36_526.0..54_789.0;

#[derive(Default)]
pub(super) struct Suspicions {
    pub(super) requests: u64,
    first_content: String,
    has_other_contents: bool,
    first_client: Option<u64>,
    has_other_clients: bool,
    seen: HashSet<u64, foldhash::fast::RandomState>,
    has_repeats: bool,
    /// The earliest time and the latest.
    pub(super) span: (f64, f64),
}

impl Suspicions {
    #[inline]
    pub(super) fn note(&mut self, entry: &Entry) {
        if self.requests == 0 {
            self.first_content.clone_from(&entry.name);
            (self.first_client, self.span) = (entry.client, (entry.time, entry.time));
        }
        self.requests += 1;
        self.span = (self.span.0.min(entry.time), self.span.1.max(entry.time));
        self.has_other_contents = self.has_other_contents || entry.name != self.first_content;
        self.has_other_clients |= entry.client != self.first_client;
        if !self.has_repeats {
            let key = Key::of(&entry.name).0;
            self.has_repeats = self.seen.contains(&key);
            self.seen.extend((self.seen.len() < MAX_SEEN).then_some(key));
        }
    }

    pub(super) fn of_clients(&self, routing: &Routing, report: &Report) -> Option<String> {
        let advice = match report.address_keys.first() {
            Some(key) => format!("If the real clients are in {key}, give --fields client={key}"),
            None => "If the log has the real clients elsewhere, give --fields client=KEY".into(),
        };
        let has_networks = routing.clients.as_ref().is_some_and(|clients| clients.has_networks());
        if has_networks && routing.looked_up > 0 && routing.fell_through == routing.looked_up {
            Some(format!("every client fell to the row for * in --clients. {advice}"))
        } else if self.requests >= MANY && self.first_client.is_some() && !self.has_other_clients {
            Some(format!("all requests come from one client, which may be a proxy. {advice}"))
        } else {
            None
        }
    }

    pub(super) fn of_contents(&self) -> Option<String> {
        let requests = thousands(self.requests);
        if self.requests >= 3 && !self.has_other_contents {
            let name = quoted(&self.first_content);
            Some(format!(
                "one content, {name}, has all {requests} requests. If that is the wrong field, \
                 give --fields content=KEY"
            ))
        } else if values::is_method(&self.first_content) {
            let name = quoted(&self.first_content);
            Some(format!("a content is named {name}, like a method: give --fields content=KEY"))
        } else if self.requests >= MANY && !self.has_repeats {
            Some(format!(
                "no content is requested twice in {requests} requests. If names have signatures, \
                 --agent-config can drop them; if that is the wrong field, give --fields content=KEY"
            ))
        } else {
            None
        }
    }

    pub(super) fn of_times(&self, format: &TimeFormat) -> Option<String> {
        let (first, last) = self.span;
        let is_in_days = SPREADSHEET_DAYS.contains(&first) && SPREADSHEET_DAYS.contains(&last);
        if last - first > LONGEST_SPAN {
            let (span, first, last) =
                (shown_span(last - first), shown_time(first), shown_time(last));
            Some(format!(
                "the requests span {span}, from {first} to {last}. If the times are in another \
                 unit, give --time-format"
            ))
        } else if self.requests >= 10 * MANY && first == last {
            Some(format!("all requests have one time, {}", shown_time(first)))
        } else if is_in_days && last - first < 400.0 && *format == TimeFormat::Any {
            Some(
                "the times are read as seconds, but look like a spreadsheet's dates. If they are, \
                 give --time-format days"
                    .into(),
            )
        } else {
            None
        }
    }
}
