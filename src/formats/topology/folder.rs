//! A folder of NLSR configurations, in which other files are passed over.

use std::fs;
use std::path::{Path, PathBuf};

use super::format::{Format, Start};
use super::nlsr::Nlsr;
use super::raw::RawTopology;
use crate::formats::input::Text;
use crate::formats::{FileError, Input};

/// Enough for a copy of each router's `etc/ndn/nlsr.conf`. It also ends a circle of symbolic links.
const MAX_DEPTH: usize = 3;

/// Copies that editors and installers leave beside a configuration.
const SPARE_COPIES: [&str; 5] = ["~", ".bak", ".old", ".orig", ".sample"];

pub(super) fn read(folder: &Path, raw: &mut RawTopology) -> Result<(), FileError> {
    let mut files = Vec::new();
    list_files(folder, 0, &mut files)?;
    let mut passed_over = 0;
    for path in &files {
        let input = Input::File(path.clone());
        // A binary file is no configuration, but one that may not be opened could be.
        fs::File::open(path).map_err(|error| input.error(None, error))?;
        match Text::open(&input).ok().filter(|text| Nlsr.recognises(&Start::of(text))) {
            Some(text) => Nlsr.read(text, raw).map_err(|fault| fault.in_file(input.name()))?,
            None => passed_over += 1,
        }
    }
    if passed_over == files.len() {
        let cause = "it is a folder without NLSR configurations: name the topology's file";
        return Err(Input::File(folder.into()).error(None, cause));
    }
    if passed_over > 0 {
        raw.notes.insert(format!("{passed_over} files that are not NLSR's are passed over"));
    }
    Ok(())
}

/// In the order of their names.
fn list_files(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<(), FileError> {
    let mut paths: Vec<_> = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect())
        .map_err(|error| Input::File(folder.into()).error(None, error))?;
    paths.sort();
    for path in paths.into_iter().filter(|path| !is_hidden_or_spare(path)) {
        if path.is_file() {
            files.push(path);
        } else if path.is_dir() && depth < MAX_DEPTH {
            list_files(&path, depth + 1, files)?;
        }
    }
    Ok(())
}

fn is_hidden_or_spare(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with('.') || SPARE_COPIES.iter().any(|ending| name.ends_with(ending))
}
