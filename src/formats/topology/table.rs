//! CSV with a header, and a link in each row.

use super::attributes::{ENDS, UNIT};
use super::bandwidth;
use super::format::{Fault, Format, Start, fault};
use super::latency::{Latency, LatencyKey, Unit};
use super::lookalikes::is_labelled_matrix;
use super::raw::RawTopology;
use super::syntax::header::Header;
use super::syntax::rows::{DELIMITERS, cells};
use crate::formats::csv::{self, CsvReader, LATENCY, MAX_LOAD, plain_heading};
use crate::formats::error::quoted;
use crate::formats::input::Text;
use crate::formats::{FileError, Rate};

const USAGE: &str = "a,b[,latency_ms][,max_load]";

/// In the order in which [`CsvReader`] tries them.
const USUAL_DELIMITERS: [char; 4] = [',', ';', '\t', '|'];

const LATENCY_COLUMN: usize = 2;
const UNIT_COLUMNS: [usize; 2] = [3, 4];
const MAX_LOAD_COLUMN: usize = 5;
const BANDWIDTH_COLUMN: usize = 6;

pub(super) struct Table;

impl Format for Table {
    fn name(&self) -> &'static str {
        "csv"
    }

    fn recognises(&self, start: &Start) -> bool {
        header(start).is_some() && !is_labelled_matrix(start)
    }

    fn read(&self, mut text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        let start = Start::of(&text);
        let Some(header) = header(&start) else { return lacking_header(&start) };
        if declared_delimiter(&start).is_none() {
            for _ in 0..header.lines_above {
                text.next_line()?;
            }
        }
        let key = header.latency().map(|(_, key)| key);
        let of_latency = key.map_or(LATENCY, LatencyKey::column);
        let columns = [ENDS[0], ENDS[1], of_latency, UNIT, &["unit"], MAX_LOAD, bandwidth::KEYS];
        let headings: Vec<_> = header.headings.iter().map(|text| plain_heading(text)).collect();
        let bandwidth_key = bandwidth::KEYS.iter().find(|key| headings.iter().any(|h| h == *key));
        // With an optional column in its usage, the reader warns of the columns that it ignores.
        let usage = if key.is_some() { "a,b,latency_ms" } else { USAGE };
        let mut reader = CsvReader::read(text, columns, 2, usage)?;
        while reader.advance()? {
            let latency = key.map(|key| latency(&reader, key)).transpose()?.flatten();
            raw.link(reader.get(0), reader.get(1), latency, Some(reader.text.line))?;
            let cell = reader.get(BANDWIDTH_COLUMN);
            let bytes = bandwidth_key.and_then(|key| bandwidth::bytes_per_second(key, cell, None));
            if let Some(key) = bandwidth_key.filter(|_| bytes.is_none() && !cell.is_empty()) {
                raw.warnings.insert(format!(
                    "the column {key:?} is ignored where it has no unit, as in 10Gbit/s; the header should be {USAGE}"
                ));
            }
            let stated = reader.rate(MAX_LOAD_COLUMN)?;
            raw.states_limits |= stated.is_some();
            raw.limit_last_link(stated.or(bytes.map(Rate::Bytes)));
        }
        // It would leave the links without their limits, and no other sign.
        let is_misspelt =
            |heading: &&String| (1..=2).contains(&strsim::levenshtein(heading, MAX_LOAD[0]));
        if let Some(heading) = headings.iter().find(is_misspelt).filter(|_| key.is_some()) {
            raw.warnings
                .insert(format!("the column {heading:?} is ignored; the header should be {USAGE}"));
        }
        header.warn_if_in_doubt(raw);
        Ok(())
    }
}

fn header(start: &Start) -> Option<Header> {
    match declared_delimiter(start) {
        Some(delimiter) => Header::find(start, &[delimiter]),
        None => Header::find(start, &USUAL_DELIMITERS),
    }
}

/// As in Excel's `sep=;`.
fn declared_delimiter(start: &Start) -> Option<char> {
    // Below a header, it would be a router's name.
    let header = Header::find(start, &USUAL_DELIMITERS);
    let mut above = start.all_lines().take(header.map_or(100, |header| header.lines_above));
    above.find_map(csv::declared_delimiter)
}

/// The unit is the cell's own, or else the heading's, or else that in a column of units.
fn latency(reader: &CsvReader<7>, key: LatencyKey) -> Result<Option<Latency>, FileError> {
    let cell = reader.get(LATENCY_COLUMN);
    let latency = if cell.ends_with(char::is_alphabetic) && cell.contains(char::is_numeric) {
        Some(Latency::parse(cell).map_err(|cause| reader.error(cause))?)
    } else {
        reader.measure(LATENCY_COLUMN)?.map(Latency::number)
    };
    let unit = match UNIT_COLUMNS.map(|column| reader.get(column)) {
        // It could be the unit of another column.
        ["", any] => Unit::parse(any).ok(),
        [unit, _] => Some(Unit::parse(unit).map_err(|cause| reader.error(cause))?),
    };
    Ok(latency.map(|latency| key.interpret(latency).or_in(unit)))
}

/// Why a file that has no other format is no table of links either.
pub(super) fn lacking_header<T>(start: &Start) -> Result<T, Fault> {
    let advice = format!(
        "the header should be {USAGE}, unless it is in a format that `icn-manager topology --help` lists"
    );
    let mut lines =
        (1..).zip(start.all_lines()).filter(|(_, line)| line.contains(char::is_alphanumeric));
    let Some(first) = lines.next() else { return fault(None, format!("it is empty: {advice}")) };
    let has_first_end = |(_, line): &(u64, &str)| {
        let mut headings = DELIMITERS.iter().flat_map(|&delimiter| cells(line, delimiter));
        headings.any(|heading| ENDS[0].contains(&plain_heading(&heading).as_str()))
            && !line.contains(char::is_numeric)
    };
    match [first].into_iter().chain(lines.take(50)).find(has_first_end) {
        Some((line, _)) => fault(Some(line), format!("no column \"b\": {advice}")),
        None => {
            let (line, text) = first;
            let is_table = DELIMITERS.iter().any(|&delimiter| cells(text, delimiter).len() > 1);
            let kind = if is_table { "a table" } else { "plain text" };
            let start = quoted(text.trim());
            let cause =
                format!("no column \"a\" in what looks like {kind}, from {start} on: {advice}");
            fault(Some(line), cause)
        }
    }
}
