//! What a program did to its files, from the record that strace keeps of its system calls.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;

use crate::harness::{Folder, Process, eventually, program};

const CALLS: &str = "trace=open,openat,write,pwrite64,ftruncate,fsync,fdatasync,mkdir,mkdirat,\
                     rename,renameat,renameat2,unlink,unlinkat,rmdir";
const FILE: &str = "trace";

#[derive(Debug)]
pub enum Call {
    Open {
        path: PathBuf,
        descriptor: u64,
        flags: String,
    },
    /// Without an offset, it goes where the descriptor stands.
    Write {
        path: PathBuf,
        descriptor: u64,
        offset: Option<usize>,
        bytes: Vec<u8>,
    },
    Truncate {
        path: PathBuf,
        length: usize,
    },
    /// It covers the calls that had ended when it began, which are the first `after`.
    Sync {
        path: PathBuf,
        after: usize,
    },
    MakeFolder(PathBuf),
    Rename {
        from: PathBuf,
        to: PathBuf,
    },
    Remove(PathBuf),
}

pub struct Event {
    /// When it began, in seconds since the Unix epoch.
    pub at: f64,
    pub call: Call,
}

/// The program under strace. The process that starts is the program itself.
pub fn traced(folder: &Folder, arguments: &str) -> Command {
    let mut command = Command::new("strace");
    command.current_dir(folder.path());
    command
        .args(["-D", "-f", "-y", "-xx", "-ttt", "-s", "67108864", "-e", CALLS, "-A", "-o", FILE]);
    command.arg(program()).args(arguments.split_whitespace());
    command
}

/// Stops a traced process, and waits until its record is complete.
pub fn stop(folder: &Folder, process: &mut Process, signal: Signal) {
    let start = format!("{} ", process.id());
    if signal == Signal::SIGKILL {
        freeze(folder, process);
    }
    process.stop(signal);
    eventually("strace has seen the end", || {
        let tail =
            Command::new("tail").args(["-c", "200", FILE]).current_dir(folder.path()).output();
        let tail = String::from_utf8(tail.unwrap().stdout).unwrap();
        tail.lines().any(|line| line.starts_with(&start) && line.ends_with("+++")).then_some(())
    });
}

/// Halts every thread between two calls. strace cannot tell what a call did if it is killed halfway.
fn freeze(folder: &Folder, process: &Process) {
    process.signal(Signal::SIGSTOP);
    eventually("strace has seen every thread stop", || {
        let mut grep = Command::new("grep");
        let found = grep.args(["-F", "stopped by SIGSTOP", FILE]).current_dir(folder.path());
        let found = String::from_utf8(found.output().unwrap().stdout).unwrap();
        let stopped: Vec<_> = found.lines().filter_map(|line| line.split(' ').next()).collect();
        let mut threads = fs::read_dir(format!("/proc/{}/task", process.id())).unwrap();
        threads
            .all(|thread| stopped.iter().any(|id| thread.as_ref().unwrap().file_name() == *id))
            .then_some(())
    });
}

/// The calls that succeeded on paths under `root`, in the order in which they ended.
pub fn read(folder: &Folder, root: &Path) -> Vec<Event> {
    let working_folder = folder.path().canonicalize().unwrap();
    let mut events = Vec::new();
    let mut unfinished = HashMap::new();
    for line in BufReader::new(File::open(folder.path().join(FILE)).unwrap()).lines() {
        let line = line.unwrap();
        let (thread, rest) = line.split_once(' ').unwrap();
        let (at, text) = rest.trim_start().split_once(' ').unwrap();
        let at: f64 = at.parse().unwrap();
        if let Some(start) = text.strip_suffix(" <unfinished ...>") {
            unfinished.insert(thread.to_owned(), (at, events.len(), start.to_owned()));
            continue;
        }
        let (at, after, text) = if text.starts_with("<...") {
            let Some((at, after, start)) = unfinished.remove(thread) else { continue };
            (at, after, start + text.split_once("resumed>").unwrap().1)
        } else {
            (at, events.len(), text.to_owned())
        };
        let call =
            parse(&text, after, &working_folder).filter(|call| call.path().starts_with(root));
        events.extend(call.map(|call| Event { at, call }));
    }
    fs::remove_file(folder.path().join(FILE)).unwrap();
    events
}

impl Call {
    fn path(&self) -> &Path {
        match self {
            Self::Open { path, .. }
            | Self::Write { path, .. }
            | Self::Truncate { path, .. }
            | Self::Sync { path, .. }
            | Self::MakeFolder(path)
            | Self::Rename { from: path, .. }
            | Self::Remove(path) => path,
        }
    }
}

fn parse(text: &str, after: usize, working_folder: &Path) -> Option<Call> {
    let (name, rest) = text.split_once('(')?;
    let (arguments, result) = rest.rsplit_once(" = ")?;
    let arguments: Vec<_> =
        arguments.trim_end().strip_suffix(')')?.split(',').map(str::trim).collect();
    let number = |text: &str| text.split('<').next()?.parse::<u64>().ok();
    let outcome = number(result)?;
    let named = |at: usize| Some(working_folder.join(path_in(arguments[at])?));
    let relative = |at: usize| Some(path_in(arguments[at])?.join(path_in(arguments[at + 1])?));
    Some(match name {
        "open" | "openat" => {
            let flags = arguments.iter().find(|argument| argument.starts_with("O_"))?;
            Call::Open { path: path_in(result)?, descriptor: outcome, flags: (*flags).into() }
        }
        "write" | "pwrite64" => Call::Write {
            path: named(0)?,
            descriptor: number(arguments[0])?,
            offset: arguments.get(3).map(|offset| offset.parse().unwrap()),
            bytes: unescape(arguments[1].trim_matches('"'))?[..outcome as usize].into(),
        },
        "ftruncate" => Call::Truncate { path: named(0)?, length: arguments[1].parse().unwrap() },
        "fsync" | "fdatasync" => Call::Sync { path: named(0)?, after },
        "mkdir" => Call::MakeFolder(named(0)?),
        "mkdirat" => Call::MakeFolder(relative(0)?),
        "rename" => Call::Rename { from: named(0)?, to: named(1)? },
        "renameat" | "renameat2" => Call::Rename { from: relative(0)?, to: relative(2)? },
        "unlink" | "rmdir" => Call::Remove(named(0)?),
        "unlinkat" => Call::Remove(relative(0)?),
        _ => return None,
    })
}

/// The path in a string, or the one that follows a descriptor. A file without a name has none.
fn path_in(argument: &str) -> Option<PathBuf> {
    let text = match argument.split_once('<') {
        Some((_, path)) => path.strip_suffix('>')?,
        None => argument.trim_matches('"'),
    };
    Some(String::from_utf8(unescape(text)?).ok()?.into())
}

/// strace writes every byte as `\x` and two digits.
fn unescape(text: &str) -> Option<Vec<u8>> {
    let (text, mut at) = (text.as_bytes(), 0);
    if text.len() % 4 != 0 || text.first().is_some_and(|&first| first != b'\\') {
        return None;
    }
    let digit = |c: u8| if c <= b'9' { c - b'0' } else { c - b'a' + 10 };
    let mut bytes = Vec::with_capacity(text.len() / 4);
    while at < text.len() {
        bytes.push(digit(text[at + 2]) << 4 | digit(text[at + 3]));
        at += 4;
    }
    Some(bytes)
}
