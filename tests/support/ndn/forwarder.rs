//! One real NFD. It listens on every address, so it has a network namespace of its own, and
//! applications outside reach it through its Unix socket.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use super::codec::Interest;
use super::face::{Answer, Face};
use super::process::{Running, output, wait_until};

pub const PORT: u16 = 6363;

pub struct Forwarder {
    pub name: String,
    /// Its configuration is written from this and the next two, at each start and reload.
    pub store_packets: usize,
    /// Lines of a prefix and its strategy.
    pub strategies: String,
    /// The files of the certificates that may command it. With none, everyone may.
    pub trusted: Vec<PathBuf>,
    /// Whether it and its tools use the keys that `ndnsec` keeps in its folder, or have none.
    pub has_keys: bool,
    nfd: Option<Running>,
    /// Keeps the namespace alive, until its input closes.
    holder: Running,
    folder: tempfile::TempDir,
}

/// A block of NFD's and NLSR's configuration format.
pub fn section(name: &str, body: &str) -> String {
    format!("{name}\n{{\n{body}\n}}\n")
}

/// The value of `key=` in a line that `nfdc` prints.
pub fn field<'a>(line: &'a str, key: &str) -> &'a str {
    let value = line.split_whitespace().find_map(|word| word.strip_prefix(key)?.strip_prefix('='));
    value.unwrap_or_else(|| panic!("no {key} in {line}"))
}

impl Forwarder {
    pub fn start(name: &str, store_packets: usize) -> Self {
        let mut forwarder = Self::stopped(name, store_packets);
        forwarder.restart();
        forwarder
    }

    /// The namespace and the folder, with no NFD yet.
    pub fn stopped(name: &str, store_packets: usize) -> Self {
        let mut unshare = Command::new("unshare");
        unshare.args(["-n", "sh", "-c", "ip link set lo up && echo && exec cat"]);
        let mut holder = Running::start(unshare.stdin(Stdio::piped()).stdout(Stdio::piped()));
        let ready = holder.0.stdout.as_mut().unwrap().read_exact(&mut [0]);
        ready.expect("the right to make a network namespace");
        Self {
            name: name.into(),
            store_packets,
            strategies: String::new(),
            trusted: Vec::new(),
            has_keys: false,
            nfd: None,
            holder,
            folder: tempfile::tempdir().unwrap(),
        }
    }

    /// The new NFD has no faces and no routes.
    pub fn restart(&mut self) {
        self.kill();
        self.write_config();
        let log = File::create(self.folder().join("nfd.log")).unwrap();
        let mut nfd = Running::start(self.inside("nfd").args(["-c", "nfd.conf"]).stderr(log));
        wait_until("NFD answers", || {
            let log = || fs::read_to_string(self.folder().join("nfd.log")).unwrap();
            assert!(!nfd.has_ended(), "nfd does not run: {}", log());
            UnixStream::connect(self.socket()).is_ok()
                && self.tool("nfdc").args(["route", "list"]).output().unwrap().status.success()
        });
        self.nfd = Some(nfd);
    }

    pub fn kill(&mut self) {
        self.nfd = None;
    }

    pub fn reload(&self) {
        self.write_config();
        self.nfd.as_ref().expect("NFD runs").signal(Signal::SIGHUP);
    }

    fn write_config(&self) {
        let faces = [
            section("unix", &format!("path {}", self.socket().display())),
            section("tcp", &format!("port {PORT}\nenable_v6 no")),
            section("udp", &format!("port {PORT}\nenable_v6 no\nmcast no")),
        ];
        let strategies = section("strategy_choice", &self.strategies);
        let config = [
            section("log", "default_level WARN"),
            section("tables", &format!("cs_max_packets {}\n{strategies}", self.store_packets)),
            section("face_system", &faces.concat()),
            section("authorizations", &self.authorizations()),
            section("rib", &section("localhost_security", &self.rib_security())),
        ];
        fs::write(self.folder().join("nfd.conf"), config.concat()).unwrap();
    }

    fn authorizations(&self) -> String {
        let privileges = section("privileges", "faces\nfib\ncs\nstrategy-choice");
        let authorize = |file: &Path| {
            section("authorize", &format!("certfile {}\n{privileges}", file.display()))
        };
        if self.trusted.is_empty() {
            return authorize(Path::new("any"));
        }
        self.trusted.iter().map(|file| authorize(file)).collect()
    }

    fn rib_security(&self) -> String {
        if self.trusted.is_empty() {
            return section("trust-anchor", "type any");
        }
        let signer = section("key-locator", "type name\nregex ^<>*$");
        let checker =
            section("checker", &format!("type customized\nsig-type ecdsa-sha256\n{signer}"));
        let anchor = |file: &PathBuf| {
            section("trust-anchor", &format!("type file\nfile-name {}", file.display()))
        };
        section("rule", &format!("id commands\nfor interest\n{checker}"))
            + &self.trusted.iter().map(anchor).collect::<String>()
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn socket(&self) -> PathBuf {
        self.folder().join("nfd.sock")
    }

    /// The id of a process in its namespace.
    pub fn namespace(&self) -> u32 {
        self.holder.0.id()
    }

    /// An NDN application that uses this forwarder.
    pub fn tool(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.folder()).env("HOME", self.folder());
        command.env("NDN_CLIENT_TRANSPORT", format!("unix://{}", self.socket().display()));
        if self.has_keys {
            command.env("NDN_CLIENT_PIB", "pib-sqlite3:").env("NDN_CLIENT_TPM", "tpm-file:");
        } else {
            command.env("NDN_CLIENT_PIB", "pib-memory:").env("NDN_CLIENT_TPM", "tpm-memory:");
        }
        command
    }

    /// A program that runs in its namespace.
    pub fn inside(&self, program: &str) -> Command {
        let mut command = self.tool("nsenter");
        command.args(["-n", "-t", &self.namespace().to_string(), program]);
        command
    }

    /// NFD answers a request for a list with the same bytes for up to a second.
    #[track_caller]
    pub fn nfdc(&self, arguments: &str) -> String {
        output(self.tool("nfdc").args(arguments.split(' ')))
    }

    /// Makes a key with `ndnsec`, and returns the file of its self-signed certificate. The first key
    /// is the default.
    pub fn make_key(&mut self, identity: &str) -> PathBuf {
        let mut generate = vec!["key-gen", identity];
        generate.extend(self.has_keys.then_some("--not-default"));
        self.has_keys = true;
        let file = self.folder().join(format!("{}.ndncert", identity.replace('/', "_")));
        fs::write(&file, output(self.tool("ndnsec").args(generate))).unwrap();
        file
    }

    pub fn face(&self) -> Face {
        Face::connect(&self.socket())
    }

    /// Asks as a new consumer.
    pub fn ask(&self, interest: &Interest) -> Answer {
        self.face().ask(interest)
    }

    /// The faces in the FIB's entry for exactly this prefix, cheapest first.
    pub fn next_hops(&self, prefix: &str) -> Vec<u64> {
        let fib = self.nfdc("fib list");
        let entry = fib.lines().find(|line| line.split_whitespace().next() == Some(prefix));
        let hops = entry.unwrap_or_default().split("faceid=").skip(1);
        hops.map(|hop| hop.split(' ').next().unwrap().parse().unwrap()).collect()
    }

    /// `flags` are further words for `nfdc route add`.
    pub fn route(&self, prefix: &str, face: u64, flags: &str) {
        self.nfdc(format!("route add prefix {prefix} nexthop {face} {flags}").trim_end());
    }

    pub fn store_capacity(&self) -> usize {
        field(&self.nfdc("cs info"), "capacity").parse().unwrap()
    }

    /// The strategy that is chosen for exactly this prefix.
    pub fn strategy(&self, prefix: &str) -> Option<String> {
        let list = self.nfdc("strategy list");
        let choice = list.lines().find(|line| field(line, "prefix") == prefix)?;
        Some(field(choice, "strategy").into())
    }
}
