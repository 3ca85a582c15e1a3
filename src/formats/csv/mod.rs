//! Delimited text: its cells, a reader that finds columns by name, and the product's own files.

mod cells;
mod files;
mod reader;

pub(crate) use self::cells::{Cell, Fault, split_plain, split_quoted, without_guard, write_row};
pub(crate) use self::files::{
    Capacities, read_capacities, read_catalog, read_demand, read_moves, read_placement,
    write_assignment, write_replicas,
};
pub(crate) use self::reader::{
    CONTENT, Column, CsvReader, END_A, END_B, LATENCY, MAX_LOAD, MAX_ROW_LINES, MAX_TITLE_LINES,
    ROUTER, TIME, declared_delimiter, plain_heading,
};
