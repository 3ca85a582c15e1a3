//! Files that people take for topologies, or give in place of one by mistake. Some have the shape of
//! a list of links, and would be misread as one.

use std::collections::HashSet;

use super::format::Start;
use super::syntax::lines::is_number;
use super::syntax::rows::{DELIMITERS, SPACES, cells, is_measure};
use super::syntax::{json, xml};
use crate::formats::csv::{CONTENT, TIME, plain_heading};

const REQUEST_LOG: &str = "a request log, which belongs after --requests";
const CONVERT: &str = "convert it to GraphML or to a list of links";
const LIST_LINKS: &str = "write one link a line, below the header a,b[,latency_ms]";

/// Formats of graphs that are not read, by how their first line starts, in lower case.
const OTHER_FORMATS: [(&[&str], &str); 7] = [
    (&["%%matrixmarket"], "a Matrix Market file"),
    (&["*vertices", "*network"], "a Pajek network"),
    (&["p edge ", "p sp ", "p max ", "p min "], "a DIMACS graph"),
    (&["nodedef>"], "a GDF graph"),
    (&["leda.graph"], "a LEDA graph"),
    (&["(tlp "], "a Tulip graph"),
    (
        &["graph lr", "graph td", "graph tb", "flowchart ", "@startuml"],
        "a Mermaid or PlantUML diagram",
    ),
];

/// What the file looks like, and what to do about it.
pub(super) fn describe(start: &Start) -> Option<String> {
    if let Some(root) = xml::root(start) {
        return Some(match root.as_str() {
            "gexf" => format!("a GEXF graph: {CONVERT}"),
            "html" => "a web page: download the raw file".into(),
            "mxfile" | "svg" => format!("a drawing: {LIST_LINKS}"),
            _ => format!("XML with the root <{root:.40}>, which is not GraphML, SNDlib or FNSS"),
        });
    } else if let Some(format) = other_format(start) {
        return Some(format!("{format}: {CONVERT}"));
    } else if is_json_log(start) || is_text_log(start) {
        return Some(REQUEST_LOG.into());
    } else if is_labelled_matrix(start) || tables(start).any(|rows| is_matrix(&rows)) {
        return Some(format!("an adjacency matrix: {LIST_LINKS}"));
    }
    by_keywords(start)
        .or_else(|| tables(start).find_map(|rows| by_header(&rows[0])).map(str::to_owned))
        .or_else(|| tables(start).find_map(|rows| by_columns(&rows)))
}

fn other_format(start: &Start) -> Option<&'static str> {
    // DIMACS has comments that start with a `c`.
    let without_dimacs_comments =
        start.lines().find(|line| *line != "c" && !line.starts_with("c "));
    let firsts = [start.lines_with_comments().next(), without_dimacs_comments];
    firsts.into_iter().flatten().find_map(|line| {
        let line = line.trim().to_lowercase();
        let known =
            OTHER_FORMATS.iter().find(|(starts, _)| starts.iter().any(|s| line.starts_with(s)));
        known.map(|(_, format)| *format)
    })
}

/// JSON whose first record has a time and a URL, and nothing of a graph.
pub(super) fn is_json_log(start: &Start) -> bool {
    let head = start.text[..start.text.floor_char_boundary(2048)].to_lowercase();
    let keys: Vec<_> = head.split("\":").filter_map(|part| part.rsplit('"').next()).collect();
    let has_key =
        |parts: &[&str]| keys.iter().any(|key| parts.iter().any(|part| key.contains(part)));
    json::is_json(start)
        && (has_key(&["time", "date", "msec"]) || keys.contains(&"ts"))
        && has_key(&["uri", "url", "request", "path", "content"])
        && !["\"nodes\"", "\"links\"", "\"edges\"", "\"target\"", "\"graph\""]
            .iter()
            .any(|key| start.text.contains(key))
}

fn is_text_log(start: &Start) -> bool {
    let has_method = |line: &str| line.split([' ', '\t', '"', ',']).any(|word| word == "GET");
    start.text.contains("#Fields:") || start.lines().take(20).any(has_method)
}

fn by_keywords(start: &Start) -> Option<String> {
    let has_line = |test: fn(&str) -> bool| start.lines().take(50).any(test);
    let has_arrow = |line: &str| {
        line.split_whitespace().any(|word| matches!(word, "--" | "->" | "<->" | "-->" | "-"))
    };
    let has_key = |line: &str| {
        line.split_whitespace()
            .next()
            .is_some_and(|word| word.ends_with(':') && !word.contains('{'))
    };
    Some(if start.text.starts_with("version https://git-lfs") {
        "a pointer of Git LFS: fetch the file with `git lfs pull`".into()
    } else if start.first_line().starts_with("```") {
        "Markdown: remove the lines with ``` around the topology".into()
    } else if start.first_line().starts_with(['{', '[']) && start.text.contains("\":") {
        "JSON below a comment, which JSON does not allow: remove the comment".into()
    } else if has_line(|line| line.starts_with("from mininet") || line.contains(".addLink(")) {
        format!("a script for Mininet: {LIST_LINKS}")
    } else if start.lines().take(20).any(has_key) {
        format!("YAML that is no lab of containerlab, or lists of neighbours: {LIST_LINKS}")
    } else if start.first_lines_are(has_arrow) {
        "links with arrows between their ends: write them as DOT, like `graph { a -- b }`".into()
    } else if has_line(|line| line == "{" || line.ends_with(" {")) {
        "a configuration, but not NLSR's with `general` and `neighbors`".into()
    } else if is_trivial_graph_format(start) {
        format!("the Trivial Graph Format: {CONVERT}")
    } else {
        return None;
    })
}

/// Numbered nodes with their labels, then a lone `#`, then links between numbers.
fn is_trivial_graph_format(start: &Start) -> bool {
    let mut lines = start.lines_with_comments().map(str::trim);
    let is_node = |line: &str| {
        line.split_once(' ')
            .is_some_and(|(id, label)| is_number(id) && !label.starts_with(char::is_numeric))
    };
    lines.next().is_some_and(is_node) && lines.find(|line| !is_node(line)) == Some("#")
}

/// The first rows, as split at each separator that all of them have.
fn tables<'a>(start: &'a Start) -> impl Iterator<Item = Vec<Vec<String>>> + 'a {
    DELIMITERS.into_iter().chain([SPACES]).filter_map(|separator| {
        // Not trimmed, since the corner of a matrix is an empty cell.
        let lines = start.lines_with_comments().filter(|line| !line.starts_with(['#', '%']));
        let rows: Vec<_> = lines.take(20).map(|line| cells(line, separator)).collect();
        let is_split = |row: &Vec<String>| row.len() > 1 && !row[0].ends_with(DELIMITERS);
        (!rows.is_empty() && rows.iter().all(is_split)).then_some(rows)
    })
}

/// A square of numbers that has zeros on its diagonal, or only zeros and ones, or is symmetric.
fn is_matrix(rows: &[Vec<String>]) -> bool {
    let width = rows[0].len();
    let is_value = |cell: &String| cell.parse::<f64>().is_ok() || cell == "-";
    if rows.len() != width.min(20)
        || !rows.iter().all(|row| row.len() == width && row.iter().all(is_value))
    {
        return false;
    }
    let is = |cell: &String, value: f64| cell.parse() == Ok(value);
    let places = || (0..rows.len()).flat_map(|y| (0..rows.len()).map(move |x| (y, x)));
    width > 3
        || (0..width).all(|at| is(&rows[at][at], 0.0))
        || rows.iter().flatten().all(|cell| is(cell, 0.0) || is(cell, 1.0))
        || (width == 3 && places().all(|(y, x)| rows[y][x] == rows[x][y]) && !has_three_links(rows))
}

/// Whether three rows are as good a list of links: none is a loop, and no two are the same link.
fn has_three_links(rows: &[Vec<String>]) -> bool {
    let links = rows.iter().filter(|row| row[0] != row[1]);
    let links = links.map(|row| [(&row[0]).min(&row[1]), (&row[0]).max(&row[1])]);
    links.collect::<HashSet<_>>().len() == 3
}

/// A table whose rows start with the headings of its columns, in their order, and go on with numbers.
pub(super) fn is_labelled_matrix(start: &Start) -> bool {
    DELIMITERS.into_iter().chain([SPACES]).any(|separator| {
        let mut rows = start.lines().take(20).map(|line| cells(line, separator));
        let (headings, rows) = (rows.next().unwrap_or_default(), rows.collect::<Vec<_>>());
        let is_row = |(name, row): (&String, &Vec<String>)| {
            row.first() == Some(name)
                && row[1..].iter().all(|cell| cell.is_empty() || cell == "-" || is_measure(cell))
        };
        // The corner may have a heading, or be empty, or be left out.
        [0, 1].into_iter().filter_map(|corner| headings.get(corner..)).any(|names| {
            (names.len() > 2 || (names.len() == 2 && headings[0].is_empty()))
                && rows.len() == names.len().min(19)
                && names.iter().zip(&rows).all(is_row)
        })
    })
}

/// The program's other tables.
fn by_header(row: &[String]) -> Option<&'static str> {
    let has = |names: &[&str]| row.iter().any(|cell| names.contains(&plain_heading(cell).as_str()));
    Some(if has(TIME) && has(CONTENT) {
        REQUEST_LOG
    } else if has(CONTENT) && has(&["origin"]) {
        "a catalog, which belongs after --catalog"
    } else if has(CONTENT) && has(&["count"]) {
        "a table of demand, which belongs after --demand"
    } else if has(&["router", "node"]) && has(&["capacity"]) {
        "a table of routers, which belongs after --routers"
    } else if has(&["network"]) && has(&["router"]) {
        "a table of clients, which belongs after --clients"
    } else if has(&["router"]) && has(&["content"]) {
        "a placement"
    } else {
        return None;
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Name,
    Whole,
    Measure,
    Time,
    Path,
}

impl Kind {
    fn of(cell: &str) -> Self {
        // Unix seconds from 1990 on, or a date like 2026-01-31.
        let is_date = cell
            .get(..10)
            .is_some_and(|date| date.parse::<jiff::civil::Date>().is_ok() && date.contains('-'));
        if is_date
            || cell.parse::<f64>().is_ok_and(|seconds| seconds.is_finite() && seconds > 6.3e8)
        {
            Self::Time
        } else if cell.parse::<u64>().is_ok() {
            Self::Whole
        } else if is_measure(cell) {
            Self::Measure
        } else if cell.starts_with('/') || cell.contains("://") {
            Self::Path
        } else {
            Self::Name
        }
    }

    /// The kind that a column has throughout. Measures may happen to be whole.
    fn of_column(rows: &[Vec<String>], column: usize) -> Option<Self> {
        let mut kinds = rows.iter().map(|row| Self::of(&row[column]));
        let first = kinds.next()?;
        kinds.try_fold(first, |known, kind| match (known, kind) {
            (Self::Whole, Self::Measure) | (Self::Measure, Self::Whole) => Some(Self::Measure),
            _ => (known == kind).then_some(kind),
        })
    }
}

/// In a list of links, the first two columns have the same kind of thing in them.
fn by_columns(rows: &[Vec<String>]) -> Option<String> {
    let firsts: HashSet<_> = rows.iter().map(|row| &row[0]).collect();
    let is_second_a_router = rows.iter().any(|row| firsts.contains(&row[1]));
    let is_list_of_things = rows.len() > 1 && firsts.len() == rows.len() && !is_second_a_router;
    let has_pairs = rows.iter().all(|row| row[0].contains(','));
    Some(match (Kind::of_column(rows, 0)?, Kind::of_column(rows, 1)?) {
        (Kind::Time, Kind::Time) => return None,
        (Kind::Time, _) | (Kind::Whole | Kind::Measure, Kind::Path) => REQUEST_LOG.into(),
        (Kind::Name, Kind::Path) => "a table of routers and contents, without its header".into(),
        (Kind::Name, Kind::Whole | Kind::Measure) if has_pairs => {
            format!("pairs of routers with numbers after them, as in Abilene's list: {LIST_LINKS}")
        }
        (Kind::Name | Kind::Path, Kind::Whole | Kind::Measure | Kind::Time)
        | (Kind::Whole, Kind::Measure | Kind::Name)
        | (Kind::Measure, Kind::Whole | Kind::Name)
            if is_list_of_things =>
        {
            format!(
                "a list of nodes or of requests, since its second column is not like its first: {LIST_LINKS}"
            )
        }
        _ => return None,
    })
}

/// For a file that no format has recognised: what its rows look like, if they have no header.
pub(super) fn describe_rows(start: &Start) -> Option<String> {
    let is_plain = |word: &str| word.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    let widths: HashSet<_> =
        start.lines().take(20).map(|line| line.split_whitespace().count()).collect();
    if start.first_lines_are(|line| line.split_whitespace().all(is_plain)) {
        if widths == HashSet::from([1]) {
            return Some(format!("a list of names: {LIST_LINKS}"));
        } else if widths.len() > 1 {
            return Some(format!("lists of neighbours, or rows below a title: {LIST_LINKS}"));
        }
    }
    tables(start).find(|rows| rows[0].len() > 3 && rows[0].iter().any(|cell| is_measure(cell))).map(|rows| {
        let width = rows[0].len();
        format!("a table of {width} columns without a header: add one that names a, b and latency_ms")
    })
}
