//! The W3C extended format of IIS, CloudFront and others. A line `#Fields: date time c-ip …` names
//! the columns of the lines after it.

use super::words::Words;
use super::{Line, Reader};
use crate::formats::logs::row::Row;
use crate::formats::logs::values::{address, is_method};

/// How CloudFront's lines start, which lose their header on the way through many tools.
const CLOUDFRONT: &str = "date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem \
    sc-status cs(Referer) cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type \
    x-edge-request-id x-host-header";

#[derive(Default)]
pub(super) struct W3c {
    fields: Vec<String>,
    /// From `#Date`, for lines that have only a time.
    date: String,
    is_cloudfront: bool,
    is_header_assumed: bool,
}

impl Reader for W3c {
    fn name(&self) -> String {
        format!("W3C extended{}", if self.is_cloudfront { " (CloudFront)" } else { "" })
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        let line = line.trim_ascii();
        if let Some(directive) = line.strip_prefix('#') {
            self.follow(directive);
            return Line::Comment;
        }
        if self.fields.is_empty() && is_of_cloudfront(line) {
            self.follow(&format!("Fields: {CLOUDFRONT}"));
            self.is_header_assumed = true;
        }
        let is_whole = if line.contains('\t') {
            self.put(line.split('\t').map(|value| value.trim_matches('"')), row)
        } else {
            self.put(Words(line), row)
        };
        is_whole.then_some(()).into()
    }
}

impl W3c {
    fn follow(&mut self, directive: &str) {
        match directive.split_once(':') {
            Some((name, fields)) if name.trim().eq_ignore_ascii_case("fields") => {
                self.fields = fields.split_ascii_whitespace().map(str::to_owned).collect();
                self.is_cloudfront = self.fields.iter().any(|field| field == "x-edge-location");
                self.is_header_assumed = false;
            }
            Some(("Date" | "Start-Date", time)) => {
                self.date = time.split_ascii_whitespace().next().unwrap_or_default().to_owned();
            }
            _ => {}
        }
    }

    /// Says whether there is a value for each field, and no more.
    fn put<'a>(&self, mut values: impl Iterator<Item = &'a str>, row: &mut Row) -> bool {
        if !self.date.is_empty() {
            row.put("date", &self.date);
        }
        for field in &self.fields {
            let Some(value) = values.next() else { return false };
            // CloudFront percent-encodes what the client sent once more.
            if self.is_cloudfront && field.starts_with("cs-uri") && value.contains("%25") {
                row.put(field, &value.replace("%25", "%"));
            } else {
                row.put(field, value);
            }
        }
        !self.fields.is_empty() && (self.is_header_assumed || values.next().is_none())
    }
}

fn is_of_cloudfront(line: &str) -> bool {
    let values: Vec<_> = line.split('\t').collect();
    values.len() >= 16
        && values[0].len() == 10
        && address(values[4]).is_some()
        && is_method(values[5])
}
