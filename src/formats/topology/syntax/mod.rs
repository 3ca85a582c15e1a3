//! The notations that several formats share. Each reads a file piece by piece.

pub(super) mod header;
pub(super) mod json;
pub(super) mod lines;
pub(super) mod rows;
pub(super) mod scanner;
mod stream;
pub(super) mod xml;
pub(super) mod yaml;

use super::format::{Fault, fault};

/// How deep elements, lists or subgraphs may be nested. Real files need five levels.
const MAX_NESTING: usize = 100;

/// Refuses to open one more level inside `depth` others, if that is too many.
pub(super) fn check_nesting(depth: usize, what: &str, line: Option<u64>) -> Result<(), Fault> {
    if depth >= MAX_NESTING {
        return fault(line, format!("{what} are nested more than {MAX_NESTING} deep"));
    }
    Ok(())
}
