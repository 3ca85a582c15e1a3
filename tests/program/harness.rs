//! Starting the program, and reading what it says.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

pub const NETWORK: &str = "--topology links.csv --routers routers.csv --catalog catalog.csv";

/// Far longer than anything takes: it only turns a hang into a failure.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// A folder to run the program in.
pub struct Folder(TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With a copy of every file in `source`.
    pub fn copy_of(source: &Path) -> Self {
        let folder = Self::empty();
        for file in fs::read_dir(source).unwrap().map(Result::unwrap) {
            folder.write(file.file_name().to_str().unwrap(), fs::read(file.path()).unwrap());
        }
        folder
    }

    pub fn example() -> Self {
        Self::copy_of(&project().join("examples/network"))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path().join(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path().join(name)).unwrap()
    }

    /// The program, with arguments split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(program());
        command.current_dir(self.path()).args(arguments.split_whitespace()).env_clear();
        command
    }

    pub fn stdout(&self, arguments: &str) -> String {
        stdout_of(&mut self.command(arguments))
    }

    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.stdout(&format!("{arguments} --format json"))).unwrap()
    }

    /// Asserts that the program fails in order, and names `cause`.
    #[track_caller]
    pub fn fails(&self, arguments: &str, cause: &str) {
        let output = self.command(arguments).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(matches!(output.status.code(), Some(1 | 2)), "{arguments}: {output:?}");
        assert!(message.contains(cause), "{arguments}: no {cause:?} in {message}");
    }

    /// Starts a daemon on a free port, with its log in `serve.log`.
    pub fn serve(&self, arguments: &str) -> Daemon {
        self.serve_at("127.0.0.1:0", arguments)
    }

    pub fn serve_at(&self, address: &str, arguments: &str) -> Daemon {
        self.launch(self.command(&format!("serve --listen {address} --format json {arguments}")))
    }

    /// Starts a command that ends in `serve --format json`.
    pub fn launch(&self, mut command: Command) -> Daemon {
        let log = File::options().create(true).append(true).open(self.path().join("serve.log"));
        let mut process = Process::start(command.stderr(log.unwrap()));
        let ready =
            process.line().unwrap_or_else(|| panic!("no daemon: {}", self.read("serve.log")));
        let address = |key| ready[key].as_str().unwrap_or_default().to_owned();
        Daemon { address: address("listen"), http: address("http"), process }
    }
}

/// The program under test. `PROGRAM` names another build, to see whether a test fails on it.
pub fn program() -> PathBuf {
    std::env::var_os("PROGRAM").unwrap_or(env!("CARGO_BIN_EXE_icn-manager").into()).into()
}

/// Every file in a folder and below it, by its relative path.
pub fn files_under(root: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let (mut files, mut folders) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else if path.is_file() {
                files.insert(path.strip_prefix(root).unwrap().into(), fs::read(&path).unwrap());
            }
        }
    }
    files
}

pub fn copy_tree(from: &Path, to: &Path) {
    for (path, bytes) in files_under(from) {
        fs::create_dir_all(to.join(&path).parent().unwrap()).unwrap();
        fs::write(to.join(path), bytes).unwrap();
    }
}

pub fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// An address that stays free while its server is down. Each has its own part of loopback, from
/// which no port is handed out.
pub fn own_address() -> String {
    static TAKEN: AtomicU8 = AtomicU8::new(1);
    let [.., high, low] = std::process::id().to_be_bytes();
    format!("127.{}.{low}.{}:17450", 1 + high % 250, TAKEN.fetch_add(1, Ordering::Relaxed))
}

/// A path that an opt-in test needs from the environment.
pub fn required(variable: &str) -> PathBuf {
    let path = std::env::var_os(variable).unwrap_or_else(|| panic!("this test needs {variable}"));
    std::path::absolute(path).unwrap()
}

#[track_caller]
pub fn stdout_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// A child that is killed when the test ends.
pub struct Process {
    child: Child,
    stdout: Option<BufReader<ChildStdout>>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        Self { stdout: child.stdout.take().map(BufReader::new), child }
    }

    /// The next line of output as JSON, or nothing if the process ends or takes too long.
    pub fn line(&mut self) -> Option<Value> {
        let (mut stdout, (sender, receiver)) = (self.stdout.take()?, std::sync::mpsc::channel());
        std::thread::spawn(move || {
            let mut line = String::new();
            drop(stdout.read_line(&mut line));
            drop(sender.send((stdout, line)));
        });
        let (stdout, line) = receiver.recv_timeout(PATIENCE).ok()?;
        self.stdout = Some(stdout);
        serde_json::from_str(&line).ok()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        eventually("the process ends", || self.child.try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}

pub struct Daemon {
    pub address: String,
    pub http: String,
    pub process: Process,
}

impl Daemon {
    /// The arguments, pointed at this daemon.
    pub fn at(&self, arguments: &str) -> String {
        format!("{arguments} --manager {}", self.address)
    }

    pub fn json(&self, arguments: &str) -> Value {
        Folder::empty().json(&self.at(arguments))
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        exchange(TcpStream::connect(&self.http).unwrap(), path, "Host: localhost")
    }

    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let (page, start) = (self.get("/metrics").1, format!("icn_manager_{series} "));
        page.lines().find_map(|line| line.strip_prefix(&start)).expect(series).parse().unwrap()
    }

    /// Waits until `status` has this value, and returns all of it.
    #[track_caller]
    pub fn wait_for(&self, key: &str, value: u64) -> Value {
        eventually(&format!("{key} is {value}"), || {
            Some(self.json("status")).filter(|s| s[key] == value)
        })
    }
}

#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn assert_close(value: &Value, expected: f64, tolerance: f64) {
    assert!((value.as_f64().unwrap() - expected).abs() <= tolerance, "{value} is not {expected}");
}

/// The sum of the last column of a CSV table.
pub fn total(table: &str) -> u64 {
    table.lines().skip(1).map(|line| line.rsplit(',').next().unwrap().parse::<u64>().unwrap()).sum()
}

/// The status and the whole text of the answer to a GET. `headers` are lines, with `Host`.
pub fn exchange(mut stream: impl Read + Write, path: &str, headers: &str) -> (u16, String) {
    write!(stream, "GET {path} HTTP/1.1\r\nConnection: close\r\n{headers}\r\n\r\n").unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    (answer[9..12].parse().unwrap(), answer)
}
