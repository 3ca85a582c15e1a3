//! Results on standard output: as a table for people, as JSON, or as CSV.

use std::io::{self, BufWriter, Write};

use anyhow::Result;
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use crate::formats::{Cell, inert_cell, inert_json, write_row};
pub(super) use crate::formats::{percent, printable, thousands, time};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, clap::ValueEnum)]
pub(super) enum Format {
    #[default]
    Table,
    Json,
    Csv,
}

/// A column of the table for people: its heading, and the JSON key that fills it.
pub(super) type Column = (&'static str, &'static str);

impl Format {
    /// Prints one JSON object. People get `lines`, as labels and values.
    pub(super) fn record(self, record: &Value, lines: &[(&str, String)]) -> Result<()> {
        match self {
            Self::Json => print(|out| writeln!(out, "{}", inert_json(&format!("{record:#}")))),
            Self::Csv => self.list(std::slice::from_ref(record), &[]),
            Self::Table => print(|out| {
                let width = lines.iter().map(|(label, _)| label.width()).max().unwrap_or(0);
                lines.iter().try_for_each(|(label, text)| {
                    writeln!(out, "{label:width$}  {}", printable(text))
                })
            }),
        }
    }

    /// Prints JSON objects that have the same keys. People get `columns`.
    pub(super) fn list(self, rows: &[Value], columns: &[Column]) -> Result<()> {
        print(|out| match self {
            Self::Json => {
                writeln!(out, "{}", inert_json(&serde_json::to_string_pretty(rows)?))
            }
            Self::Csv => write_csv(out, rows, columns, true),
            Self::Table => {
                let mut table = TextTable::new(columns);
                for row in rows {
                    table.widen(row);
                }
                writeln!(out, "{}", table.heading())?;
                rows.iter().try_for_each(|row| writeln!(out, "{}", table.line(row)))
            }
        })
    }
}

/// Writes a file, with an error that names it.
pub(super) fn save(
    path: &std::path::Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let written = std::fs::File::create(path)
        .map(BufWriter::new)
        .and_then(|mut file| write(&mut file).and_then(|()| file.flush()));
    anyhow::Context::with_context(written, || format!("cannot write {}", path.display()))
}

pub(super) fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    write(&mut out)?;
    Ok(out.flush()?)
}

/// Whether the error only means that the output went to something like `head`, which had enough.
pub(super) fn reader_left(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == io::ErrorKind::BrokenPipe)
}

fn write_csv(
    out: &mut dyn Write,
    rows: &[Value],
    columns: &[Column],
    with_header: bool,
) -> io::Result<()> {
    let keys: Vec<&str> = match rows.first().and_then(Value::as_object) {
        Some(first) => first.keys().map(String::as_str).collect(),
        None => columns.iter().map(|(_, key)| *key).collect(),
    };
    if with_header {
        write_row(out, keys.iter().map(|key| Cell::Text(key)))?;
    }
    rows.iter().try_for_each(|row| {
        let texts: Vec<_> = keys
            .iter()
            .map(|key| (inert_cell(&plain(&row[key])).into_owned(), row[key].is_number()))
            .collect();
        write_row(
            out,
            texts.iter().map(
                |(text, is_number)| if *is_number { Cell::Number(text) } else { Cell::Text(text) },
            ),
        )
    })
}

fn plain(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join("; "),
        other => other.to_string(),
    }
}

/// Prints rows as they come: JSON has one object a line, and columns are as wide as their headings.
pub(super) struct Rows {
    format: Format,
    table: TextTable<'static>,
    started: bool,
}

impl Rows {
    pub(super) fn new(format: Format, columns: &'static [Column]) -> Self {
        Self { format, table: TextTable::new(columns), started: false }
    }

    pub(super) fn print(&mut self, row: &Value) -> Result<()> {
        let first = !std::mem::replace(&mut self.started, true);
        print(|out| match self.format {
            Format::Json => writeln!(out, "{}", inert_json(&row.to_string())),
            Format::Csv => write_csv(out, std::slice::from_ref(row), &[], first),
            Format::Table if first => {
                writeln!(out, "{}\n{}", self.table.heading(), self.table.line(row))
            }
            Format::Table => writeln!(out, "{}", self.table.line(row)),
        })
    }
}

/// Lays out rows in aligned columns, for people to read.
struct TextTable<'a> {
    columns: &'a [Column],
    widths: Vec<usize>,
    is_text: Vec<bool>,
}

impl<'a> TextTable<'a> {
    fn new(columns: &'a [Column]) -> Self {
        let widths = columns.iter().map(|(heading, _)| heading.width()).collect();
        Self { columns, widths, is_text: vec![false; columns.len()] }
    }

    fn widen(&mut self, row: &Value) {
        for (i, (_, key)) in self.columns.iter().enumerate() {
            self.widths[i] = self.widths[i].max(cell(key, &row[key]).width());
            self.is_text[i] |= !(row[key].is_number() || row[key].is_null());
        }
    }

    fn heading(&self) -> String {
        self.align(self.columns.iter().map(|(heading, _)| (*heading).to_owned()))
    }

    fn line(&self, row: &Value) -> String {
        self.align(self.columns.iter().map(|(_, key)| cell(key, &row[key])))
    }

    fn align(&self, cells: impl Iterator<Item = String>) -> String {
        let padded = cells.enumerate().map(|(i, cell)| {
            let padding = " ".repeat(self.widths[i].saturating_sub(cell.width()));
            if self.is_text[i] { cell + &padding } else { padding + &cell }
        });
        padded.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    }
}

fn cell(key: &str, value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Array(items) if items.is_empty() => "-".into(),
        Value::Bool(yes) => if *yes { "yes" } else { "no" }.into(),
        Value::Number(number) => match (number.as_u64(), number.as_f64().unwrap_or_default()) {
            (Some(whole), _) => thousands(whole),
            (None, ratio) if key.ends_with("ratio") || key.ends_with("load") => percent(ratio),
            (None, many) if key.starts_with("requests") || key == "saving" => format!("{many:.1}"),
            (None, rate) if key.ends_with("rate") && rate >= 1000.0 => {
                thousands(rate.round() as u64)
            }
            (None, tiny) if tiny != 0.0 && tiny.abs() < 0.01 && !key.ends_with("cost") => {
                format!("{tiny:.2e}")
            }
            (None, real) => format!("{real:.4}"),
        },
        other => printable(&plain(other)).into_owned(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn numbers_align_right_text_aligns_left_and_escapes_stay_text() {
        let rows = [
            json!({"name": "東京", "n": 1200, "hit_ratio": 0.5}),
            json!({"name": "a\x1b[2J", "n": null}),
        ];
        let mut table = TextTable::new(&[("name", "name"), ("n", "n"), ("hits", "hit_ratio")]);
        rows.iter().for_each(|row| table.widen(row));
        assert_eq!(table.heading(), "name            n   hits");
        assert_eq!(table.line(&rows[0]), "東京        1,200  50.0%");
        assert_eq!(table.line(&rows[1]), "a\\u{1b}[2J      -      -");
    }

    #[test]
    fn neither_csv_nor_json_can_steer_a_terminal() {
        let rows = [json!({"name": "a\x1b[2J\u{9b}\u{202e}\r\tb\n"})];
        let mut csv = Vec::new();
        write_csv(&mut csv, &rows, &[], false).unwrap();
        assert_eq!(String::from_utf8(csv).unwrap(), "\"a\\u{1b}[2J\\u{9b}\\u{202e}\\r\tb\n\"\n");
        let json = inert_json(&rows[0].to_string()).into_owned();
        assert!(json.bytes().all(|byte| byte.is_ascii_graphic()), "{json}");
        assert_eq!(serde_json::from_str::<Value>(&json).unwrap(), rows[0]);
    }
}
