//! What a record says of a request. Method, status, host, range and size get their meaning here,
//! so it is the same in every format.

use super::fields::Field;
use super::layout::Layout;
use super::report::Reason;
use super::row::Row;
use super::values::{self, ByteRange};
use crate::model::{MAX_CONTENT_NAME, RouterId};

/// A request that a cache could have served.
#[derive(Debug, Default)]
pub(super) struct Entry {
    /// In seconds.
    pub(super) time: f64,
    pub(super) router: RouterId,
    /// A hash of the client's address, if the log has it.
    pub(super) client: Option<u64>,
    /// The site, if there is one, and then the target. A site is a host or `http://host:port`.
    pub(super) name: String,
    pub(super) site_length: u32,
    /// Whether the site is a part of the name even in a log that has no other.
    pub(super) is_verbatim: bool,
    pub(super) answer: Answer,
    /// The size of the whole content, if the log states it.
    pub(super) size: Option<u64>,
    pub(super) bytes_sent: Option<u64>,
    pub(super) has_unread_size: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Answer {
    /// The log has neither statuses nor ranges, so it has no parts either.
    #[default]
    Unknown,
    Whole,
    NotModified,
    /// With the offset of its first byte, if the log has it.
    Part(Option<u64>),
    /// The last bytes, wherever they start.
    Tail,
}

impl Entry {
    pub(super) fn site_and_target(&self) -> (&str, &str) {
        self.name.split_at(self.site_length as usize)
    }
}

/// A record's values, by field.
#[derive(Clone, Copy)]
pub(super) struct Values<'a> {
    pub(super) layout: &'a Layout,
    pub(super) row: &'a Row,
    pub(super) line: &'a str,
}

impl<'a> Values<'a> {
    /// A field's value, which may be a dash.
    #[inline(always)]
    pub(super) fn raw(self, field: Field) -> Option<&'a str> {
        self.layout.get(field, self.row, self.line)
    }

    #[inline(always)]
    pub(super) fn get(self, field: Field) -> Option<&'a str> {
        self.raw(field).filter(|value| *value != "-")
    }

    /// Fills in everything but the time, the router and the client.
    #[inline]
    pub(super) fn describe(self, entry: &mut Entry) -> Result<(), Reason> {
        if self.layout.has_only_names
            && let Some(name) = self.raw(Field::Content)
            && name.len() <= MAX_CONTENT_NAME
            && !name.starts_with("http")
        {
            entry.name.clear();
            entry.name.push_str(name);
            *entry = Entry { name: std::mem::take(&mut entry.name), ..Entry::default() };
            return Ok(());
        }
        self.describe_in_full(entry)
    }

    #[inline(never)]
    fn describe_in_full(self, entry: &mut Entry) -> Result<(), Reason> {
        let request = self.raw(Field::Request).map(|request| match values::request_line(request) {
            _ if values::is_path(request) => (None, request),
            Some((method, target)) => (Some(method), target),
            None => (Some(request), ""),
        });
        let method = self.raw(Field::Method).or(request.and_then(|(method, _)| method));
        if !method.is_none_or(values::is_read) {
            return Err(Reason::OtherMethod);
        }
        let status = match self.raw(Field::Status).map(values::status) {
            // It may be an upstream's, which has none for a hit.
            Some(None | Some(0)) if self.layout.inferred.contains(&Field::Status) => None,
            status => status.map(|status| status.ok_or(Reason::BadStatus)).transpose()?,
        };
        if !matches!(status, None | Some(200..300 | 304)) {
            return Err(Reason::Failed);
        }
        self.name(request.map(|(_, target)| target), entry)?;
        self.measure(status, entry);
        Ok(())
    }

    #[inline]
    fn name(self, requested: Option<&str>, entry: &mut Entry) -> Result<(), Reason> {
        // Only a table or a list of names can mean the name `-`.
        let content =
            self.raw(Field::Content).filter(|name| *name != "-" || self.layout.is_verbatim);
        let target = content.or(requested.filter(|target| !target.is_empty()));
        let target = target.or_else(|| self.get(Field::Path)).ok_or(Reason::BadName)?;
        let lacks_slash = self.layout.lacks_slashes && !target.starts_with('/');
        let name = &mut entry.name;
        name.clear();
        entry.is_verbatim = false;
        let (site, target) = match values::split_url(target) {
            Some((_, target)) if self.layout.ignores_hosts => {
                (None, if target.is_empty() { "/" } else { target })
            }
            Some((site, target)) if self.layout.keeps_schemes() => {
                entry.is_verbatim = self.layout.is_verbatim;
                name.push_str(site);
                (None, target)
            }
            Some((site, target)) => (Some(site), if target.is_empty() { "/" } else { target }),
            None => {
                (self.get(Field::Host).filter(|_| target.starts_with('/') || lacks_slash), target)
            }
        };
        if let Some(host) = site.map(values::bare_host).filter(|host| values::is_site(host)) {
            name.push_str(host);
            name.make_ascii_lowercase();
        }
        entry.site_length = name.len() as u32;
        if lacks_slash {
            name.push('/');
        }
        name.push_str(target);
        if let Some(query) = self.get(Field::Query).filter(|_| !target.contains('?')) {
            name.extend(["?", query.strip_prefix('?').unwrap_or(query)]);
        }
        if name.len() <= MAX_CONTENT_NAME { Ok(()) } else { Err(Reason::TooLong) }
    }

    #[inline]
    fn measure(self, status: Option<u16>, entry: &mut Entry) {
        let range = self.get(Field::Range).and_then(values::byte_range);
        entry.answer = match (status, range) {
            (Some(304), _) => Answer::NotModified,
            (Some(206) | None, Some(ByteRange { start: None, .. })) => Answer::Tail,
            (Some(206), _) | (None, Some(_)) => Answer::Part(range.and_then(|range| range.start)),
            (None, None) if !self.layout.has(Field::Range) => Answer::Unknown,
            _ => Answer::Whole,
        };
        let (size, bytes_sent) = (self.amount(Field::Size), self.amount(Field::Bytes));
        entry.has_unread_size = size.is_none() || bytes_sent.is_none();
        let above_zero = |amount: Option<u64>| amount.filter(|&bytes| bytes > 0);
        entry.size = above_zero(size).or(range.and_then(|range| range.total));
        entry.bytes_sent = above_zero(bytes_sent);
    }

    /// In bytes. It is zero if the log does not say, and nothing if what it says cannot be read.
    #[inline(always)]
    fn amount(self, field: Field) -> Option<u64> {
        self.get(field).map_or(Some(0), |text| values::bytes(text, self.layout.style))
    }
}
