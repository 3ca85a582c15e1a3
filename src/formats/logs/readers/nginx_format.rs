//! Lines as the user's own nginx `log_format` describes them. The keys are its variables.

use std::str::FromStr;

use super::{Line, Reader};
use crate::formats::error::quoted;
use crate::formats::logs::row::Row;

/// The one format that nginx has built in.
const COMBINED: &str = r#"$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent""#;

#[derive(Debug, Clone)]
pub(crate) struct NginxFormat {
    /// The text before the first variable.
    start: String,
    /// Each variable, with the text after it.
    variables: Vec<(String, String)>,
}

impl FromStr for NginxFormat {
    type Err = String;

    /// Takes the string itself, or the whole directive as it stands in `nginx.conf`.
    fn from_str(text: &str) -> Result<Self, String> {
        let text = if text == "combined" { COMBINED } else { text.trim() };
        let is_directive = text.starts_with("log_format") || text.starts_with('\'');
        let format = if is_directive { joined_strings(text) } else { text.replace("\\t", "\t") };
        let mut pieces = format.split('$');
        let start = pieces.next().unwrap_or_default().to_owned();
        let mut variables: Vec<(String, String)> = Vec::new();
        for piece in pieces {
            let is_of_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
            let (name, after) = match piece.strip_prefix('{') {
                Some(braced) => braced.split_once('}').ok_or("a ${ is not closed")?,
                None => piece.split_at(piece.find(|c| !is_of_name(c)).unwrap_or(piece.len())),
            };
            match variables.last_mut() {
                Some((last, between)) if between.is_empty() => {
                    *last = joined_name(last, name)?.to_owned();
                    *between = after.to_owned();
                }
                _ => variables.push((name.to_owned(), after.to_owned())),
            }
        }
        if variables.is_empty() {
            return Err("it has no variable like $request: put it in single quotes, so that the \
                        shell leaves it alone"
                .into());
        }
        Ok(Self { start, variables })
    }
}

/// The key for two variables that have nothing between them.
fn joined_name(first: &str, second: &str) -> Result<&'static str, String> {
    match (first, second) {
        ("uri" | "request_uri", "is_args" | "args" | "query_string") => Ok("request_uri"),
        ("host" | "http_host" | "server_name", "request_uri" | "uri") => Ok("host_and_target"),
        ("host_and_target", "is_args" | "args" | "query_string") => Ok("host_and_target"),
        _ => Err(format!("nothing tells ${first} from ${second}, which follows it at once")),
    }
}

/// The quoted strings of a directive, without their quotes and escapes.
fn joined_strings(directive: &str) -> String {
    let (mut format, mut quote, mut chars) = (String::new(), None, directive.chars());
    while let Some(c) = chars.next() {
        match (quote, c) {
            (None, '\'' | '"') => quote = Some(c),
            (None, '#') => drop(chars.find(|&c| c == '\n')),
            (None, _) => {}
            (Some(open), _) if c == open => quote = None,
            (Some(_), '\\') => format.extend(chars.next().map(|c| if c == 't' { '\t' } else { c })),
            (Some(_), _) => format.push(c),
        }
    }
    format
}

impl Reader for NginxFormat {
    fn name(&self) -> String {
        "the format of --nginx-format".into()
    }

    fn read(&mut self, line: &str, row: &mut Row) -> Line {
        self.take_apart(line, row).ok().into()
    }
}

impl NginxFormat {
    /// If the line does not match, it gives the number of variables that did and the text that is left.
    fn take_apart<'a>(&self, line: &'a str, row: &mut Row) -> Result<(), (usize, &'a str)> {
        let line = line.trim_end_matches(['\r', '\n']);
        let mut rest = line.strip_prefix(&self.start).ok_or((0, line))?;
        for (number, (name, after)) in self.variables.iter().enumerate() {
            let end = if after.is_empty() { Some(rest.len()) } else { end_of(name, rest, after) };
            let end = end.ok_or((number, rest))?;
            match rest[..end].find('/').filter(|_| name == "host_and_target") {
                Some(slash) => {
                    row.put("http_host", &rest[..slash]);
                    row.put("request_uri", &rest[slash..end]);
                }
                None => row.put(name, &rest[..end]),
            }
            rest = &rest[end + after.len()..];
        }
        Ok(())
    }

    /// Says where a line stops matching.
    pub(super) fn mismatch(&self, line: &str) -> String {
        let (number, rest) = self.take_apart(line, &mut Row::default()).err().unwrap_or((0, line));
        let (name, after) = &self.variables[number];
        let before = if number == 0 { &*self.start } else { "" };
        let expected = quoted(&format!("{before}${name}{after}"));
        format!(
            "it does not match --nginx-format, which has {expected} where it has {}",
            quoted(rest)
        )
    }
}

/// Where a variable's value ends. Some values have the text that follows them inside them too.
fn end_of(name: &str, text: &str, after: &str) -> Option<usize> {
    let least = match name {
        "time_local" => "03/Mar/2025:10:00:00 +0000".len(),
        "time_iso8601" => "2025-03-03T10:00:00".len(),
        "request" if after.starts_with(' ') => text.find(" HTTP/").map_or(0, |at| at + 1),
        _ => 0,
    };
    let first = *after.as_bytes().first()?;
    memchr::memchr_iter(first, text.as_bytes()).find(|&at| {
        let (value, rest) = text.as_bytes().split_at(at);
        // Lists of clients and of upstreams are joined by `, ` and ` : `.
        let is_in_list = after == " "
            && (value.ends_with(b",") || value.ends_with(b" :") || rest.starts_with(b" : "))
            && (name.starts_with("upstream_") || name.ends_with("forwarded_for"));
        let is_escaped = first == b'"' && value.ends_with(b"\\") && !value.ends_with(b"\\\\");
        at >= least && rest.starts_with(after.as_bytes()) && !is_in_list && !is_escaped
    })
}
