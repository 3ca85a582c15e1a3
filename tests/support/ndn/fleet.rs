//! A manager and its agents. They run outside the forwarders' namespaces, on loopback.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU8, Ordering};

use serde_json::Value;

use super::forwarder::Forwarder;
use super::process::{Running, output, wait_until};

/// The program, with arguments split at spaces. `PROGRAM` names another build.
fn program(folder: &Path, arguments: &str) -> Command {
    let path = std::env::var_os("PROGRAM").unwrap_or(env!("CARGO_BIN_EXE_icn-manager").into());
    let mut command = Command::new(std::path::absolute(path).unwrap());
    command.current_dir(folder).args(arguments.split_whitespace()).env_clear();
    command
}

/// An address that is free, on a part of loopback from which no port is handed out to clients.
fn free_address() -> String {
    static TAKEN: AtomicU8 = AtomicU8::new(0);
    let host = format!("127.75.{}.1:0", TAKEN.fetch_add(1, Ordering::Relaxed));
    TcpListener::bind(host).unwrap().local_addr().unwrap().to_string()
}

/// Shows the end of a log when a test fails, before its folder goes.
fn show_on_failure(log: &Path) {
    if std::thread::panicking() {
        let text = fs::read_to_string(log).unwrap_or_default();
        let lines: Vec<_> = text.lines().collect();
        eprintln!("{}:\n{}", log.display(), lines[lines.len().saturating_sub(8)..].join("\n"));
    }
}

pub struct Manager {
    pub process: Running,
    address: String,
    folder: tempfile::TempDir,
}

impl Manager {
    /// It has no topology, and `config` is TOML. The prefix's origin is `cost` hops behind a router.
    /// The name `first` under the prefix fits no router, so it can be asked for without a trace.
    pub fn start(prefix: &str, router: &str, cost: u64, config: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = |name| folder.path().join(name);
        let rows = format!("{prefix},{router},{cost},\n{prefix}/first,{router},{cost},1000000\n");
        fs::write(file("catalog.csv"), format!("content,origin,origin_cost,size\n{rows}")).unwrap();
        fs::write(file("icn.toml"), config).unwrap();
        let serve = "serve --listen 127.0.0.1:0 --catalog catalog.csv --config icn.toml";
        let mut command = program(folder.path(), &format!("{serve} --format json"));
        command.stdout(Stdio::piped()).stderr(File::create(file("serve.log")).unwrap());
        let (mut process, mut line) = (Running::start(&mut command), String::new());
        BufReader::new(process.0.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let ready: Value = serde_json::from_str(&line).unwrap_or_else(|_| {
            panic!("no manager: {}", fs::read_to_string(file("serve.log")).unwrap())
        });
        Self { address: ready["listen"].as_str().unwrap().into(), process, folder }
    }

    /// An operator's command, which prints JSON.
    pub fn command(&self, arguments: &str) -> Command {
        let arguments = format!("{arguments} --manager {} --format json", self.address);
        program(self.folder.path(), &arguments)
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&output(&mut self.command(arguments))).unwrap()
    }

    /// One row of `routers`.
    pub fn router(&self, name: &str) -> Value {
        let routers = self.json("routers");
        let row = routers.as_array().unwrap().iter().find(|row| row["router"] == name);
        row.cloned().unwrap_or_default()
    }

    /// Runs epochs until every router is in the table, this far from the origin of a content that
    /// nobody holds. That shows which links the agents have announced.
    #[track_caller]
    pub fn await_distances(&self, content: &str, distances: &[(&str, f64)]) {
        wait_until("the agents have found each other", || {
            let is_planned = self.command("recompute").output().unwrap().status.success();
            let found = self.command(&format!("locate {content}")).output().unwrap().stdout;
            let found: Value = serde_json::from_slice(&found).unwrap_or_default();
            let rows = found["routers"].as_array().map_or(&[][..], Vec::as_slice);
            let is_known = |&(router, cost): &(&str, f64)| {
                rows.iter().any(|row| row["router"] == router && row["cost"] == cost)
            };
            is_planned && distances.iter().all(is_known)
        });
        wait_until("all have the table", || {
            self.json("status")["routers_in_sync"] == distances.len()
        });
    }

    /// The routers that say that they have a content.
    pub fn copies(&self, content: &str) -> Vec<String> {
        serde_json::from_value(self.json(&format!("locate {content}"))["copies"].take()).unwrap()
    }
}

impl Drop for Manager {
    fn drop(&mut self) {
        show_on_failure(&self.folder.path().join("serve.log"));
    }
}

/// What an agent is told. It is never told its peers.
#[derive(Clone, Copy)]
pub struct Settings<'a> {
    pub prefixes: &'a [&'a str],
    pub capacity: usize,
    pub unit: &'a str,
    pub is_tuned: bool,
    /// Further lines of the `[nfd]` section.
    pub more: &'a str,
}

impl<'a> Settings<'a> {
    pub const fn of(prefixes: &'a [&'a str]) -> Self {
        Self { prefixes, capacity: 100, unit: "1 MiB", is_tuned: true, more: "" }
    }
}

/// An agent has its forwarder's name, and its files are in its forwarder's folder.
pub struct Agent {
    pub process: Running,
    http: String,
    folder: PathBuf,
}

impl Agent {
    /// Returns once it has reached the manager, and is the first hop for its prefixes.
    pub fn start(forwarder: &Forwarder, manager: &Manager, settings: Settings) -> Self {
        let before: Vec<_> = settings.prefixes.iter().map(|p| forwarder.next_hops(p)).collect();
        let agent = Self::spawn(forwarder, manager, settings);
        wait_until("the agent has a manager", || agent.metric("manager_connected") == Some(1.0));
        agent.await_forwarder();
        for (prefix, before) in settings.prefixes.iter().zip(before) {
            wait_until("the agent has its route", || {
                forwarder.next_hops(prefix).iter().any(|hop| !before.contains(hop))
            });
        }
        agent
    }

    pub fn spawn(forwarder: &Forwarder, manager: &Manager, settings: Settings) -> Self {
        let Settings { prefixes, capacity, unit, is_tuned, more } = settings;
        let (folder, http) = (forwarder.folder().to_owned(), free_address());
        let config = format!(
            "router = '{}'\nmanager = '{}'\ncapacity = {capacity}\nunit = '{unit}'\n\
             data_dir = 'agent'\nhttp = '{http}'\n\
             [nfd]\nsocket = 'nfd.sock'\nprefixes = {prefixes:?}\ntune_forwarder = {is_tuned}\n{more}",
            forwarder.name, manager.address
        );
        fs::write(folder.join("agent.toml"), config).unwrap();
        let log = File::options().create(true).append(true).open(folder.join("agent.log"));
        let mut command = program(&folder, "agent --config agent.toml");
        let process = Running::start(command.stdout(Stdio::null()).stderr(log.unwrap()));
        Self { process, http, folder }
    }

    #[track_caller]
    pub fn await_forwarder(&self) {
        wait_until("the agent has a forwarder", || self.metric("forwarder_connected") == Some(1.0));
    }

    pub fn certificate(&self) -> PathBuf {
        self.folder.join("agent/nfd.ndncert")
    }

    /// A series of `/metrics`, if the agent answers and has it.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let client = ureq::Agent::config_builder().proxy(None).build().new_agent();
        let mut page = client.get(format!("http://{}/metrics", self.http)).call().ok()?;
        let (page, start) =
            (page.body_mut().read_to_string().ok()?, format!("icn_agent_{series} "));
        page.lines().find_map(|line| line.strip_prefix(&start))?.parse().ok()
    }

    /// The requests that it has sent to a `replica` of its own, a `holder` or the `origin`.
    #[track_caller]
    pub fn sent(&self, to: &str) -> u64 {
        self.metric(&format!("requests_total{{to=\"{to}\"}}")).expect("the agent runs") as u64
    }

    #[track_caller]
    pub fn used_units(&self) -> u64 {
        self.metric("used_units").expect("the agent runs") as u64
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        show_on_failure(&self.folder.join("agent.log"));
    }
}
