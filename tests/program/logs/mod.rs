//! Request logs, as `log`, `plan` and `simulate` read them.

mod assumed;
mod expected;
mod formats;
mod lines;
mod meaning;
mod untidy;
mod variants;

use serde_json::Value;

use self::lines::{Access, OF_SERVERS};
use crate::harness::{Folder, project};

/// 2025-03-03 at 10:00 UTC.
const START: i64 = 1_740_996_000;

const ACCESS: Access = Access {
    second: START,
    client: "192.0.2.7",
    method: "GET",
    path: "/v/a",
    status: 200,
    bytes: 512,
};

fn inputs() -> Folder {
    Folder::copy_of(&project().join("tests/inputs"))
}

fn combined(access: Access) -> String {
    OF_SERVERS[0].line(access)
}

/// What `log` says of one file.
fn understood(log: impl AsRef<[u8]>, options: &str) -> Value {
    let folder = inputs();
    folder.write("the.log", log);
    folder.json(&format!("log the.log {options}"))
}

/// The names of the first requests.
fn names(understood: &Value) -> Vec<&str> {
    let requests = understood["first_requests"].as_array().unwrap();
    requests.iter().map(|request| request["content"].as_str().unwrap()).collect()
}

#[track_caller]
fn assert_warns(understood: &Value, warning: &str) {
    let all = understood["warnings"].as_array().unwrap();
    assert!(all.iter().any(|text| text.as_str().unwrap().contains(warning)), "{all:?}");
}

/// The results and the warnings of a command that succeeds.
#[track_caller]
fn run(folder: &Folder, arguments: &str) -> (Value, String) {
    let output = folder.command(&format!("{arguments} --format json")).output().unwrap();
    let warnings = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{arguments}: {warnings}");
    (serde_json::from_slice(&output.stdout).unwrap(), warnings)
}
