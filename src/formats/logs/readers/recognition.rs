//! Tells a log's format from its first lines. Each reader tries them, and the one that
//! understands the most is chosen.

use std::collections::HashSet;
use std::io::{self, BufRead, BufReader};

use super::combined::Combined;
use super::envelope::Envelope;
use super::envoy::Envoy;
use super::haproxy::HaProxy;
use super::json::Json;
use super::load_balancer::LoadBalancer;
use super::oracle_general::OracleGeneral;
use super::s3::S3;
use super::squid::Squid;
use super::table::Table;
use super::trace::Trace;
use super::w3c::W3c;
use super::{Line, Reader, json_array, oracle_general};
use crate::formats::bytes::Bytes;
use crate::formats::error::quoted;
use crate::formats::input::Text;
use crate::formats::logs::LogOptions;
use crate::formats::logs::layout::{Evidence, Layout};
use crate::formats::logs::row::{Row, Sample};
use crate::formats::logs::values::has_log_level;
use crate::formats::{FileError, Input};

const SAMPLE_LINES: usize = 200;

/// A reader that understands this many lines, with no fault, has no rival to fear.
const CONVINCING: usize = 20;

/// A log as text, with its format if it has a known one.
pub(in crate::formats::logs) struct Opened {
    pub(in crate::formats::logs) text: Text,
    pub(in crate::formats::logs) format: Result<Recognised, String>,
    pub(in crate::formats::logs) has_leading_zeros: bool,
}

pub(in crate::formats::logs) struct Recognised {
    pub(in crate::formats::logs) reader: Box<dyn Reader>,
    pub(in crate::formats::logs) row: Row,
    pub(in crate::formats::logs) sample: Sample,
    /// The header, and the lines above it.
    pub(in crate::formats::logs) lines_to_skip: usize,
    /// Which of the first lines are in the sample.
    understood: Vec<usize>,
}

/// The formats that need no header. Of two that understand a line, the first is the stricter.
fn line_readers() -> [Box<dyn Reader>; 8] {
    [
        Box::new(Json::default()),
        Box::new(S3),
        Box::new(HaProxy),
        Box::new(Envoy),
        Box::new(LoadBalancer),
        Box::new(Combined),
        Box::new(Squid::default()),
        Box::new(W3c::default()),
    ]
}

pub(in crate::formats::logs) fn open(
    input: &Input,
    options: &LogOptions,
) -> Result<Opened, FileError> {
    let failed = |error| input.error(None, error);
    let mut bytes = Bytes::open(input).map_err(failed)?;
    let is_oracle = oracle_general::fits(&bytes.head);
    let has_leading_zeros =
        !is_oracle && bytes.head.starts_with(&[0; 4]) && bytes.binary_kind().is_none();
    if is_oracle {
        bytes =
            Bytes::of(oracle_general::as_lines(bytes.reader), bytes.progress).map_err(failed)?;
    } else if has_leading_zeros {
        bytes = without_leading_zeros(bytes).map_err(failed)?;
    }
    let mut text = Text::of_log(input, bytes)?;
    if json_array::fits(text.ahead()) {
        let progress = text.progress.clone();
        let lines = Bytes::of(json_array::as_lines(text), progress).map_err(failed)?;
        text = Text::of_log(input, lines)?;
    }
    let lines: Vec<_> = text.lines_ahead().take(SAMPLE_LINES).collect();
    let format = match &options.nginx_format {
        _ if is_oracle => Ok(Recognised::by(Box::new(OracleGeneral), &lines, 0)),
        Some(format) => Some(Recognised::by(Box::new(format.clone()), &lines, 0))
            .filter(|tried| tried.sample.rows > 0 || first_of(&lines).is_none())
            .ok_or_else(|| format.mismatch(first_of(&lines).unwrap_or(""))),
        None => recognise(&lines, options),
    };
    let format = format.and_then(|format| format.check(options).map(|()| format));
    Ok(Opened { text, format, has_leading_zeros })
}

/// A log that is emptied while its server has it open starts again with a hole.
fn without_leading_zeros(bytes: Bytes) -> io::Result<Bytes> {
    let mut reader = BufReader::new(bytes.reader);
    loop {
        let zeros = reader.fill_buf()?.iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Bytes::of(Box::new(reader), bytes.progress);
        }
        reader.consume(zeros);
    }
}

fn first_of<'a>(lines: &[&'a str]) -> Option<&'a str> {
    lines.iter().map(|line| line.trim()).find(|line| !line.is_empty() && !line.starts_with('#'))
}

fn recognise(lines: &[&str], options: &LogOptions) -> Result<Recognised, String> {
    let has_directive = lines.iter().any(|line| line.to_lowercase().starts_with("#fields:"));
    if has_directive {
        let w3c = Recognised::by(Box::new(W3c::default()), lines, 0);
        if w3c.sample.rows > 0 {
            return Ok(w3c);
        }
    }
    // A header can only be above the first line that has a format of its own.
    let mut readers = line_readers();
    let mut row = Row::default();
    let above = lines.iter().take_while(|line| {
        row.start(line);
        readers.iter_mut().all(|reader| reader.read(line, &mut row) != Line::Fields)
    });
    let above = above.count();
    if let Some((table, header)) =
        Table::find(lines, above, &options.fields).filter(|_| !has_directive)
    {
        table.check()?;
        return Ok(Recognised::by(Box::new(table), lines, header));
    }

    let is_json = lines.iter().any(|line| line.starts_with('{'));
    let wrapped = line_readers().into_iter().filter(|_| is_json);
    let readers = wrapped.map(|inner| Box::new(Envelope(inner)) as _).chain(line_readers());
    let mut best = Recognised::by(Box::new(Combined), &[], 0);
    let mut best_score = (false, 0);
    let mut unclaimed: HashSet<_> = (0..lines.len()).collect();
    for reader in readers {
        let tried = Recognised::by(reader, lines, 0);
        let is_usable = tried.sample.rows > 0 && tried.check(options).is_ok();
        // A lenient reader gets no credit for the lines that a stricter one has understood.
        let own = tried.understood.iter().filter(|line| unclaimed.contains(line)).count();
        if is_usable {
            unclaimed.retain(|line| tried.understood.binary_search(line).is_err());
        }
        let score = (is_usable, own);
        if score > best_score {
            (best, best_score) = (tried, score);
        }
        if best_score >= (true, lines.len().max(CONVINCING)) {
            break;
        }
    }
    let Some(first) = first_of(lines).filter(|_| best.sample.rows == 0) else { return Ok(best) };
    match Trace::find(lines, &options.fields) {
        Some(trace) => Ok(Recognised::by(Box::new(trace), lines, 0)),
        None => Err(diagnosis(first)),
    }
}

/// What an unknown log looks like, and what to do about it.
fn diagnosis(line: &str) -> String {
    let is_control = |c: char| c.is_control() && !c.is_whitespace() && c != '\x1b';
    let advice = if line.contains(is_control) {
        return "it is binary, and no oracleGeneral trace: save it as text".into();
    } else if line.starts_with('<') && line.contains(char::is_alphabetic) && line.ends_with('>') {
        "It looks like XML or HTML"
    } else if has_log_level(line) {
        "It looks like an error log, not an access log"
    } else {
        "Give the format with --nginx-format, or name its columns, as in --fields time=1,content=4"
    };
    format!("{} is in no known format of request logs. {advice}", quoted(line))
}

impl Recognised {
    fn by(mut reader: Box<dyn Reader>, lines: &[&str], lines_to_skip: usize) -> Self {
        let (mut row, mut sample) = (Row::default(), Sample::default());
        let mut understood = Vec::new();
        let numbered = lines.iter().enumerate().skip(lines_to_skip);
        for (number, line) in numbered.filter(|(_, line)| !line.trim().is_empty()) {
            row.start(line);
            if matches!(reader.read(line, &mut row), Line::Fields | Line::Short) {
                sample.add(&row, line);
                understood.push(number);
            }
        }
        Self { reader, row, sample, lines_to_skip, understood }
    }

    pub(in crate::formats::logs) fn evidence<'a>(
        &'a self,
        options: &'a LogOptions,
    ) -> Evidence<'a> {
        Evidence::of(&*self.reader, &self.row, &self.sample, options)
    }

    fn check(&self, options: &LogOptions) -> Result<(), String> {
        let evidence = self.evidence(options);
        if self.sample.rows == 0 { Ok(()) } else { Layout::choose(&evidence).check(&evidence) }
    }
}
