//! Links without a header: two routers on each line, and perhaps a latency or networkx's
//! attributes. Three words of which the last is a bare number are Rocketfuel's format.

use super::attributes::Attributes;
use super::format::{Fault, Format, Start, fault};
use super::latency::Latency;
use super::raw::RawTopology;
use super::syntax::lines::{Line, for_each_line, has_content, is_number};
use super::syntax::rows::{DELIMITERS, SPACES, cells, is_measure, without_comment};
use crate::formats::error::quoted;
use crate::formats::input::Text;

pub(super) struct EdgeList;

impl Format for EdgeList {
    fn name(&self) -> &'static str {
        "edge-list"
    }

    fn recognises(&self, start: &Start) -> bool {
        separator(start).is_some()
    }

    fn is_bare(&self) -> bool {
        true
    }

    fn read(&self, text: Text, raw: &mut RawTopology) -> Result<(), Fault> {
        let separator = separator(&Start::of(&text)).unwrap_or(SPACES);
        let (mut first, mut like_header) = (None, None);
        for_each_line(text, |line| {
            if is_empty_row(line.text) {
                return Ok(());
            }
            let Some(row) = Row::of(line.text, separator) else {
                return line.malformed(&["router", "router", "5ms"].join(&separator.to_string()));
            };
            let latency = row.latency(line, raw)?;
            raw.link(&row.ends[0], &row.ends[1], latency, line.number)?;
            if let Rest::Attributes(attributes) = &row.rest {
                raw.limit_last_link(attributes.limit(None, line.number)?);
            }
            if first.is_some() && row.ends == ["a", "b"] && matches!(row.rest, Rest::Nothing) {
                like_header = like_header.or(line.number);
            }
            first.get_or_insert((row, line.number));
            Ok(())
        })?;
        if let Some(line) = like_header.filter(|_| raw.neighbours("a").all(|other| other == "b")) {
            raw.warnings.insert(format!(
                "line {line} is taken for a link from a to b: if it is the header, remove the lines above it"
            ));
        }
        first.map_or(Ok(()), |(row, line)| row.confirm_as_first(raw, line))
    }
}

/// The first separator at which the first lines are all links.
fn separator(start: &Start) -> Option<char> {
    DELIMITERS.into_iter().chain([SPACES]).find(|&separator| {
        start.first_lines_are(|line| is_empty_row(line) || Row::of(line, separator).is_some())
            && !start.first_lines_are(is_empty_row)
    })
}

/// For a file that no format has recognised: if most of its first lines are links, refuses the first
/// that is not.
pub(super) fn stray_line(start: &Start) -> Result<(), Fault> {
    let lines = (1..).zip(start.all_lines().map(str::trim));
    let lines: Vec<_> =
        lines.filter(|(_, line)| has_content(line) && !is_empty_row(line)).take(20).collect();
    for separator in DELIMITERS {
        let (links, strays): (Vec<_>, Vec<_>) =
            lines.iter().partition(|(_, line)| Row::of(line, separator).is_some());
        let Some(&&(number, line)) = strays.first() else { continue };
        let may_be_header = number == lines[0].0 && !line.ends_with(char::is_numeric);
        if links.len() >= strays.len() && !may_be_header {
            let cause = format!(
                "it looks like links without a header, but {} is not two routers and perhaps a latency",
                quoted(line)
            );
            return fault(Some(number), cause);
        }
    }
    Ok(())
}

/// As a spreadsheet saves one.
fn is_empty_row(line: &str) -> bool {
    line.trim_matches(DELIMITERS).is_empty()
}

struct Row {
    ends: [String; 2],
    rest: Rest,
}

enum Rest {
    Nothing,
    Measure(String),
    Attributes(Attributes),
}

impl Row {
    fn of(line: &str, separator: char) -> Option<Self> {
        let line = without_comment(line).trim_end();
        let (line, dictionary) = match line.strip_suffix('}').and_then(|line| line.split_once('{'))
        {
            Some((ends, dictionary)) => (ends, Some(dictionary)),
            None => (line, None),
        };
        let mut cells = cells(line, separator).into_iter();
        let ends = [cells.next()?, cells.next()?];
        let rest = match (cells.next(), dictionary) {
            (None, None) => Rest::Nothing,
            (None, Some(dictionary)) => Rest::Attributes(python_attributes(dictionary)?),
            // Among words, a bare number could be a weight or a third router.
            (Some(cell), None)
                if is_measure(&cell) && !(separator == SPACES && is_number(&cell)) =>
            {
                Rest::Measure(cell)
            }
            _ => return None,
        };
        // A delimiter at the edge of a name shows that the line has been split at the wrong one.
        let is_name = |end: &String| !end.is_empty() && end.trim_matches(DELIMITERS) == end;
        (cells.next().is_none() && ends.iter().all(is_name)).then_some(Self { ends, rest })
    }

    fn latency(&self, line: Line, raw: &mut RawTopology) -> Result<Option<Latency>, Fault> {
        match &self.rest {
            Rest::Nothing => Ok(None),
            Rest::Attributes(attributes) => attributes.latency(line.number),
            Rest::Measure(cell) => {
                let latency = line.latency(cell)?;
                if !latency.has_unit() {
                    let warning = "it has no header, so the third column is taken for a latency in ms: if it is one, start the file with a,b,latency_ms";
                    raw.warnings.insert(warning.into());
                }
                Ok(Some(latency))
            }
        }
    }

    /// Refuses the file if its first row may be a title, a header or a count of nodes and links.
    fn confirm_as_first(&self, raw: &RawTopology, line: Option<u64>) -> Result<(), Fault> {
        let [a, b] = &self.ends;
        let doubt = if !matches!(self.rest, Rest::Nothing) {
            return Ok(());
        } else if let (Ok(nodes), Ok(links)) = (a.parse::<usize>(), b.parse::<usize>()) {
            let is_only_here = |end: &&String| raw.neighbours(end).nth(1).is_none();
            let nodes_below =
                raw.node_count().saturating_sub(self.ends.iter().filter(is_only_here).count());
            if nodes < nodes_below || links < 2 || links != raw.link_count() - 1 {
                return Ok(());
            }
            format!(
                "{a} and {b} may be the numbers of nodes and links: if so, remove the line; if not"
            )
        } else {
            // In a network, one end of a link has other links too.
            let is_short = |end: &String| end.len() <= 2 || end.contains(char::is_numeric);
            if self.ends.iter().any(|end| raw.neighbours(end).nth(1).is_some())
                || (raw.link_count() == 1 && self.ends.iter().all(is_short))
            {
                return Ok(());
            }
            format!(
                "no column \"a\", and no other link has {} or {}, so this looks like a title or a header that is not known",
                quoted(a),
                quoted(b)
            )
        };
        fault(line, format!("{doubt}: start the file with the headings `source` and `target`"))
    }
}

/// What stands between the braces of a Python dictionary, like `'delay': '5ms', 'via': [1, 2]`.
fn python_attributes(dictionary: &str) -> Option<Attributes> {
    let (mut depth, mut quote) = (0_usize, None);
    let items = dictionary.split(|character| {
        match (quote, character) {
            (Some(open), _) => quote = Some(open).filter(|&open| open != character),
            (None, '\'' | '"') => quote = Some(character),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth = depth.saturating_sub(1),
            (None, ',') => return depth == 0,
            _ => {}
        }
        false
    });
    let mut attributes = Attributes::default();
    for item in items.filter(|item| !item.trim().is_empty()) {
        let (key, value) = item.split_once(':')?;
        let value = value.trim();
        // NumPy's numbers are written like `np.float64(2.5)`.
        let number =
            value.strip_prefix("np.").and_then(|call| call.strip_suffix(')')?.split_once('('));
        if value != "None" {
            let value = number.map_or(value, |(_, number)| number);
            attributes.set(key.trim().trim_matches(['\'', '"']), value.trim_matches(['\'', '"']));
        }
    }
    Some(attributes)
}
