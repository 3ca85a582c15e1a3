//! The variants of each format, and what is said of files that are in none.

mod dot;
mod graphs;
mod json;
mod lists;
mod lookalikes;
mod networks;

use super::{TopologyFile, inspect_topology};
use crate::formats::{FileError, Input};

fn try_read(text: &str) -> Result<TopologyFile, FileError> {
    inspect_topology(&Input::Bytes("file", text.as_bytes().into()))
}

#[track_caller]
fn read(text: &str) -> TopologyFile {
    try_read(text).unwrap_or_else(|error| panic!("{error}, in:\n{text}"))
}

/// Each link as `a~b`, with `=ms` unless it takes 1 ms, and then each router that has no link.
fn outline(file: &TopologyFile) -> String {
    let topology = &file.topology;
    let links = topology.links().map(|link| match link.latency_ms {
        1.0 => format!("{}~{}", link.a, link.b),
        ms => format!("{}~{}={ms}", link.a, link.b),
    });
    let routers = topology.routers();
    let unlinked = routers.ids().filter(|&id| topology.neighbours(id).next().is_none());
    links.chain(unlinked.map(|id| routers[id].to_string())).collect::<Vec<_>>().join(" ")
}

/// Each case is a text and its [`outline`]. Neither line ends nor a byte-order mark change that.
#[track_caller]
fn assert_read(format: &str, cases: &[(&str, &str)]) {
    for &(text, expected) in cases {
        let from_windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for text in [text, &from_windows, &text.replace('\n', "\r")] {
            let file = read(text);
            assert_eq!((file.format, &*outline(&file)), (format, expected), "{text:?}");
        }
    }
}

/// Each case is a text and a part of its error.
#[track_caller]
fn assert_refused(cases: &[(&str, &str)]) {
    for (text, cause) in cases {
        match try_read(text) {
            Ok(file) => panic!("{text:?} is read as {}: {}", file.format, outline(&file)),
            Err(error) => assert!(error.to_string().contains(cause), "{error}, in {text:?}"),
        }
    }
}

#[track_caller]
fn assert_warns(text: &str, part: &str) {
    let warnings = read(text).warnings;
    assert!(warnings.iter().any(|warning| warning.contains(part)), "{warnings:?}, in {text:?}");
}

#[test]
fn a_file_of_many_blocks_is_read_to_its_end_with_or_without_line_ends() {
    const LINKS: usize = 6000;
    type Link = fn(usize, usize) -> String;
    let formats: [(&str, Link, &str); 4] = [
        ("graph {", |a, b| format!("\"é{a}\" -- é{b} /* next */"), "}"),
        (
            "graph [ node [ id 0 ]",
            |a, b| format!("node [ id {b} ] edge [ source {a} target {b} ]"),
            "]",
        ),
        (
            r#"<graphml><graph><node id="0"/>"#,
            |a, b| format!(r#"<node id="{b}"/><edge source="{a}" target="{b}"/>"#),
            "</graph></graphml>",
        ),
        (r#"{"links":["#, |a, b| format!(r#"{{"source":{a},"target":{b}}},"#), "[0,1]]}"),
    ];
    for (head, link, tail) in formats {
        for gap in [" ", "\n"] {
            let links: Vec<_> = (0..LINKS).map(|a| link(a, a + 1)).collect();
            let topology = read(&[head, &links.join(gap), tail].join(gap)).topology;
            assert_eq!((topology.routers().len(), topology.links().len()), (LINKS + 1, LINKS));
        }
    }
}

#[test]
fn names_that_differ_only_in_case_stay_apart_with_a_warning() {
    for text in ["graph { Åre -- x -- åRE }", r#"{"links":[["Åre","x"],["x","åRE"]]}"#] {
        assert_eq!(read(text).topology.routers().len(), 3);
        assert_warns(text, r#""Åre" and "åRE" differ only in case"#);
    }
    assert_eq!(read("graph { p -- q }").warnings, [""; 0]);
}
