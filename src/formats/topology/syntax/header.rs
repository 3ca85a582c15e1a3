//! Finds the header of a table of links, and tells it from a link between routers with names like
//! `a` and `b`, or `node1` and `node2`.

use super::lines::has_content;
use super::rows::{SPACES, cells, is_measure};
use crate::formats::csv::{END_A, END_B, LATENCY, MAX_TITLE_LINES, plain_heading};
use crate::formats::topology::attributes::ENDS;
use crate::formats::topology::format::Start;
use crate::formats::topology::latency::LatencyKey;
use crate::formats::topology::raw::RawTopology;

pub(crate) struct Header {
    /// How many lines are above it.
    pub(crate) lines_above: usize,
    pub(crate) separator: char,
    pub(crate) headings: Vec<String>,
    /// The columns of a link's two ends.
    pub(crate) ends: [usize; 2],
    is_comment: bool,
}

impl Header {
    /// The first line that names both ends, when it is split at one of the separators.
    pub(crate) fn find(start: &Start, separators: &[char]) -> Option<Self> {
        let lines = start.all_lines().enumerate();
        let lines = lines.filter(|(_, line)| line.contains(char::is_alphanumeric));
        let mut headers = lines.take(MAX_TITLE_LINES).filter_map(|(lines_above, line)| {
            let mut headers = separators.iter().filter_map(|&at| Self::of(line, at, lines_above));
            headers.find(|header| header.fits(start))
        });
        let first = headers.next()?;
        // A comment may describe the columns above the true header.
        let is_better =
            |header: &Self| first.is_comment && !header.is_comment && !header.is_only_letters();
        Some(headers.find(is_better).unwrap_or(first))
    }

    fn of(line: &str, separator: char, lines_above: usize) -> Option<Self> {
        let is_comment = line.trim_start().starts_with(['#', '%']) || line.starts_with("//");
        let line =
            if separator == SPACES { line.trim_start_matches(['#', '%', '/', ' ']) } else { line };
        let headings = cells(line, separator);
        let plain: Vec<_> = headings.iter().map(|heading| plain_heading(heading)).collect();
        let [a, b] = ENDS.map(|names| names.iter().find_map(|n| plain.iter().position(|h| h == n)));
        Some(Self { lines_above, separator, headings, ends: [a?, b?], is_comment })
    }

    /// The column of the latency, and what its heading says.
    pub(crate) fn latency(&self) -> Option<(usize, LatencyKey)> {
        let keys = self.headings.iter().enumerate().filter_map(|(column, heading)| {
            let is_usual = LATENCY.iter().position(|name| *name == plain_heading(heading));
            Some((is_usual.unwrap_or(usize::MAX), LatencyKey::of(heading)?, column))
        });
        keys.min().map(|(_, key, column)| (column, key))
    }

    /// Whether its ends are letters, and it has no latency to show that it is a header.
    pub(crate) fn is_only_letters(&self) -> bool {
        self.end_headings().iter().all(|end| end.len() == 1) && self.latency().is_none()
    }

    fn end_headings(&self) -> [&str; 2] {
        self.ends.map(|end| self.headings[end].as_str())
    }

    /// Whether it is CSV, with the headings that the program's other tables have for a link's ends.
    fn is_standard(&self) -> bool {
        let [a, b] = self.end_headings().map(plain_heading);
        self.separator != SPACES && END_A.contains(&a.as_str()) && END_B.contains(&b.as_str())
    }

    fn could_be_link(&self) -> bool {
        self.is_only_letters() || (!self.is_standard() && self.latency().is_none())
    }

    /// Warns if the rows below it have shown that it may have been a link.
    pub(crate) fn warn_if_in_doubt(&self, raw: &mut RawTopology) {
        let [a, b] = self.end_headings();
        if self.could_be_link()
            && raw.neighbours(a).chain(raw.neighbours(b)).next().is_some()
            && !raw.neighbours(a).any(|neighbour| neighbour == b)
        {
            let separator = self.separator;
            raw.warnings.insert(format!(
                "`{a}{separator}{b}` is taken for the header, though a router has such a name: if it is a link, put the header `source{separator}target` above it"
            ));
        }
    }

    fn fits(&self, start: &Start) -> bool {
        let rows = |lines: &mut dyn Iterator<Item = &str>| -> Vec<_> {
            let rows = lines.filter(|line| has_content(line.trim())).take(MAX_TITLE_LINES);
            rows.map(|line| cells(line, self.separator)).collect()
        };
        let below = rows(&mut start.all_lines().skip(self.lines_above + 1));
        if self.is_comment {
            // Above rows of words, a comment is of use only if it says that a number is a latency.
            let is_of_use = !self.separator.is_whitespace() || self.latency().is_some();
            return is_of_use
                && below.iter().find(|row| !row.is_empty()).is_none_or(|row| row.len() > 1);
        }
        if self.headings.iter().any(|cell| cell.starts_with("{'") || cell == "{}") {
            // It is a link with networkx's attributes, whose keys would pass for headings.
            return false;
        } else if !self.could_be_link() {
            return true;
        }
        let above = rows(&mut start.all_lines().take(self.lines_above));
        let is_router = |name: &String| {
            !is_measure(name)
                || below.iter().any(|row| row.iter().take(2).all(|cell| is_measure(cell)))
        };
        let is_named_again = |name: &String| {
            let mut others =
                below.iter().chain([&self.headings]).flat_map(|row| row.iter().take(2));
            !name.is_empty() && is_router(name) && others.any(|other| other == name)
        };
        let has_link_above =
            above.iter().any(|row| row.len() > 1 && row[..2].iter().any(is_named_again));
        let has_value = self.headings.iter().any(|cell| is_measure(cell) || cell.starts_with('{'));
        let is_other_link = |row: &Vec<String>| {
            *row != self.headings && row.iter().take(2).any(|end| self.headings.contains(end))
        };
        let has_link_below =
            !self.is_standard() && self.headings.len() == 2 && below.iter().any(is_other_link);
        !has_link_above && !has_link_below && !has_value
    }
}
