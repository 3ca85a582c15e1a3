//! A trace without a header: a name on each line, or columns such as `time id size`. What the
//! columns are is judged from their values, unless the user has named them.

use super::table::{DELIMITERS, Splitter};
use super::{Line, Reader};
use crate::formats::logs::fields::{Field, NamedField};
use crate::formats::logs::row::{Row, mostly};
use crate::formats::logs::times::{PLAUSIBLE_DATES, TimeFormat};
use crate::formats::logs::values::{self, is_path};
use crate::formats::numbers::{NumberStyle, is_digits};

pub(super) struct Trace {
    /// There is none if a line is one name.
    splitter: Option<Splitter>,
    keys: Vec<String>,
    /// The fewest cells that a line may have.
    width: usize,
    is_guessed: bool,
    /// Whether the names of a list are paths, so that other lines are stray.
    has_paths: bool,
}

impl Trace {
    pub(super) fn find(lines: &[&str], named: &[NamedField]) -> Option<Self> {
        let is_row = |line: &&&str| !line.trim().is_empty() && !is_comment(line);
        let lines: Vec<_> = lines.iter().filter(is_row).map(|line| line.trim()).collect();
        let is_named = named.iter().any(|named| Field::NAMING.contains(&named.field));
        let is_url = |line: &str| is_path(line) && !line.contains([' ', '\t']);
        let has_sizes = mostly(&lines, |line| line.rsplit(',').next().is_some_and(is_digits));
        let names = Self {
            splitter: None,
            keys: vec!["content".into()],
            width: 1,
            is_guessed: false,
            has_paths: false,
        };
        if mostly(&lines, is_url) && !has_sizes && !is_named {
            return Some(Self { has_paths: true, ..names });
        }
        let traces = DELIMITERS.into_iter().filter_map(|delimiter| {
            let columns = columns(&lines, delimiter)?;
            let numbered = (1..=columns.len()).map(|number| format!("column{number}"));
            let keys = if is_named { numbered.collect() } else { guess(&columns)? };
            let splitter = Some(Splitter::at(delimiter));
            Some(Self {
                splitter,
                keys,
                width: columns.len(),
                is_guessed: !is_named,
                has_paths: false,
            })
        });
        let is_name = |line: &str| !line.contains(|c: char| c.is_control() || " ,;|<{".contains(c));
        // The first of the widest.
        traces.rev().max_by_key(|trace| trace.width).or(mostly(&lines, is_name).then_some(names))
    }
}

/// The values of each column, if most lines have the same number of them, and more than one.
fn columns(lines: &[&str], delimiter: u8) -> Option<Vec<Vec<String>>> {
    let mut splitter = Splitter::at(delimiter);
    let mut rows: Vec<Vec<String>> = (lines.iter())
        .filter_map(|line| {
            let cells = splitter.split(line).ok()?;
            Some(cells.clone().take(width_of(cells)).map(str::to_owned).collect())
        })
        .collect();
    let mut widths: Vec<_> = rows.iter().map(Vec::len).collect();
    widths.sort_unstable();
    let mut width = *widths.get(widths.len() / 2).filter(|&&width| width > 1)?;
    // IBM's traces have two more columns for a range.
    if rows.iter().all(|row| row.get(1).is_some_and(|cell| cell.starts_with("REST."))) {
        width = 3;
        rows.iter_mut().for_each(|row| row.truncate(3));
    }
    rows.retain(|row| row.len() == width);
    let column = |at: usize| rows.iter().map(|row| row[at].clone()).collect();
    (2 * rows.len() > lines.len()).then(|| (0..width).map(column).collect())
}

/// A spreadsheet's `#N/A` or `#VALUE!` is none.
fn is_comment(line: &str) -> bool {
    line.starts_with('#')
        && !["#N/A", "#VALUE!", "#REF!", "#DIV/0!"].iter().any(|e| line.starts_with(e))
}

/// Less the empty cells that some programs end each row with.
fn width_of<'a>(cells: impl Iterator<Item = &'a str>) -> usize {
    cells.enumerate().filter(|(_, cell)| !cell.is_empty()).last().map_or(0, |(at, _)| at + 1)
}

/// What a column's values look like.
#[derive(Clone, Copy, PartialEq)]
enum Look {
    Time,
    Number,
    Address,
    Method,
    Operation,
    Path,
    Word,
}

fn look(values: &[String], is_first: bool) -> Look {
    let times: Vec<_> =
        values.iter().filter_map(|value| TimeFormat::Any.read(value, NumberStyle::PLAIN)).collect();
    let falls = times.windows(2).filter(|two| two[1] < two[0]).count();
    let is_number = mostly(values, |value| value.parse::<f64>().is_ok());
    let is_dated = times.len() > 1 && times.iter().all(|time| PLAUSIBLE_DATES.contains(time));
    let is_time = 2 * times.len() > values.len()
        && (!is_number || ((is_first || is_dated) && 4 * falls <= times.len()));
    let looks = [
        (is_time, Look::Time),
        (is_number, Look::Number),
        (mostly(values, |value| values::address(value).is_some()), Look::Address),
        (mostly(values, values::is_method), Look::Method),
        (mostly(values, |value| value.starts_with("REST.")), Look::Operation),
        (mostly(values, is_path), Look::Path),
    ];
    looks.into_iter().find_map(|(fits, look)| fits.then_some(look)).unwrap_or(Look::Word)
}

/// The keys of the columns, for the shapes that published traces have.
fn guess(columns: &[Vec<String>]) -> Option<Vec<String>> {
    use Look::{Address, Method, Number, Operation, Path, Time, Word};
    let mut looks: Vec<_> = columns.iter().map(|values| look(values, false)).collect();
    // Small numbers are times only in the first column of a trace that has no dates.
    if !looks.contains(&Time) {
        looks[0] = look(&columns[0], true);
    }
    let is_status = |at: usize| {
        let is_code = |value: &str| values::status(value).is_some_and(|code| code < 600);
        columns[at].iter().all(|value| is_code(value)) && columns[at].iter().any(|v| v == "200")
    };
    let keys = match looks[..] {
        // IBM's object store.
        [Time, Operation, _] => {
            vec!["time_ms", "operation", "object_id", "object_size", "range_start", "range_end"]
        }
        // Twitter's cache clusters.
        [Time, _, Number, Number, _, Method, Number] => {
            vec!["time", "key", "key_size", "value_size", "client_id", "operation", "ttl"]
        }
        // Wikipedia's upload servers.
        [Time, Number, Word, Number, Number] => vec!["time", "object_id", "type", "size", "ttfb"],
        [Time, Number | Word] => vec!["time", "object_id"],
        [Time, Number | Word, Number] => vec!["time", "object_id", "size"],
        // With the next request or another feature, as libCacheSim and LRB have it.
        [Time, Number, Number, Number] => vec!["time", "object_id", "size", "feature"],
        [Time, Word, Word] if !mostly(&columns[1], |word| word.contains(' ')) => {
            vec!["time", "router", "content"]
        }
        [Number | Word, Time] => vec!["object_id", "time"],
        [Number | Word, Time, Number] => vec!["object_id", "time", "size"],
        [Number, Number] => vec!["object_id", "size"],
        _ if looks.contains(&Path) => {
            let key = |(at, look): (usize, &Look)| match look {
                Time => "time",
                Address => "client",
                Method => "method",
                Path => "url",
                Number if is_status(at) => "status",
                Number => "size",
                _ if mostly(&columns[at], values::is_domain) => "host",
                Word | Operation => "router",
            };
            looks.iter().enumerate().map(key).collect()
        }
        _ => return None,
    };
    let is_clear = (1..keys.len()).all(|at| !keys[..at].contains(&keys[at]));
    is_clear.then(|| keys.into_iter().map(str::to_owned).collect())
}

impl Reader for Trace {
    fn name(&self) -> String {
        if self.splitter.is_some() { "a trace without a header" } else { "a list of names" }.into()
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        if is_comment(line) {
            return Line::Comment;
        }
        let Some(splitter) = &mut self.splitter else {
            row.put(&self.keys[0], line.trim());
            return (!self.has_paths || is_path(line.trim())).then_some(()).into();
        };
        let Ok(cells) = splitter.split(line) else { return Line::Stray };
        if cells.len() < self.width || width_of(cells.clone()) > self.keys.len() {
            return Line::Stray;
        }
        for (key, cell) in self.keys.iter().zip(cells) {
            let method = cell.strip_prefix("REST.").and_then(|rest| rest.strip_suffix(".OBJECT"));
            row.put(key, method.unwrap_or(cell));
        }
        Line::Fields
    }

    fn doubt(&self) -> Option<String> {
        self.is_guessed.then(|| {
            format!(
                "it has no header, and its columns are taken to be {}. If they are not, name them \
                 by number, as in --fields time=1,content=2",
                self.keys.join(", ")
            )
        })
    }
}
