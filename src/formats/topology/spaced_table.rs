//! A table with spaces between its columns, below a header like `src dst delay`.

use super::attributes::Attributes;
use super::format::{Fault, Format, Start};
use super::raw::RawTopology;
use super::syntax::header::Header;
use super::syntax::lines::for_each_line;
use super::syntax::rows::{SPACES, cells, without_comment};
use crate::formats::csv::plain_heading;
use crate::formats::input::Text;

/// Headings that show `a b` to be a header, and no link. A latency does so too.
const NO_ROUTERS: [&str; 6] = ["weight", "cost", "metric", "bandwidth", "bw", "capacity"];

pub(super) struct SpacedTable;

impl Format for SpacedTable {
    fn name(&self) -> &'static str {
        "edge-list"
    }

    fn recognises(&self, start: &Start) -> bool {
        header(start).is_some()
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        let Some(header) = header(&Start::of(&text)) else { return Ok(()) };
        let latency = header.latency();
        for (column, heading) in header.headings.iter().enumerate() {
            if latency.is_none() && !header.ends.contains(&column) {
                raw.notes.insert(format!("the column {heading:.40} is not taken for a latency"));
            }
        }
        for_each_line(text, |line| {
            let row = cells(without_comment(line.text), SPACES);
            if line.number <= Some(header.lines_above as u64 + 1) || row == header.headings {
                return Ok(());
            } else if !fits(&row, &header) {
                return line.malformed(&header.headings.join(" "));
            }
            let latency = match latency.filter(|(column, _)| *column < row.len()) {
                Some((column, key)) => Some(key.interpret(line.latency(&row[column])?)),
                None => None,
            };
            raw.link(&row[header.ends[0]], &row[header.ends[1]], latency, line.number)?;
            let attributes = Attributes::from_iter(header.headings.iter().zip(&row));
            raw.limit_last_link(attributes.limit(None, line.number)?);
            Ok(())
        })?;
        header.warn_if_in_doubt(raw);
        Ok(())
    }
}

/// Any sentence may have the words `from` and `to`, so the header must be the first line that is no
/// comment, or above it, and the first row must fit it.
fn header(start: &Start) -> Option<Header> {
    let header = Header::find(start, &[SPACES])?;
    let is_heading = |cell: &String| NO_ROUTERS.contains(&plain_heading(cell).as_str());
    let mut rows = start.lines().map(|line| cells(without_comment(line), SPACES));
    let first_row = rows.find(|row| *row != header.headings)?;
    let has_title =
        start.all_lines().take(header.lines_above).any(|line| line.trim() == start.first_line());
    let is_header = !header.is_only_letters() || header.headings.iter().any(is_heading);
    (is_header && !has_title && first_row.len() == header.headings.len()).then_some(header)
}

/// An empty cell cannot be seen, so a row has all its cells, or only its ends.
fn fits(row: &[String], header: &Header) -> bool {
    row.len() == header.headings.len() || (row.len() == 2 && header.ends == [0, 1])
}
