//! The real agent beside a scripted forwarder. These tests need no NFD.

mod fills;
mod forwarder;
mod holding;
mod neighbours;
mod relaying;
mod upgrade;
mod upkeep;

use std::fs::File;
use std::net::TcpStream;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use self::forwarder::{AGENT, Forwarder};
use super::ndn::codec::{Data, Frame, Interest, Name};
use crate::harness::{Daemon, Folder, Process, eventually, exchange};

/// Faces: a consumer's, and two that lead towards the producer of `/video`.
const USER: u64 = 260;
const UP: u64 = 261;
const BACKUP: u64 = 262;

const FILL_LIFETIME_MS: u64 = 2000;
const HOUR_MS: u64 = 3_600_000;

/// A manager that knows no links, with `/video` published at `a`.
fn manager() -> (Folder, Daemon) {
    let folder = Folder::empty();
    folder.write("catalog.csv", "content,origin,origin_cost\n/video,a,10\n");
    folder.write("icn.toml", "[epoch]\ndebounce = '100ms'\n[routers]\nreport_interval = '100ms'\n");
    let daemon = folder.serve("--catalog catalog.csv --config icn.toml");
    (folder, daemon)
}

struct Router {
    name: &'static str,
    folder: Folder,
    nfd: Forwarder,
    agent: Option<Process>,
    http: String,
}

impl Router {
    /// Its agent is not yet running.
    fn new(name: &'static str) -> Self {
        let folder = Folder::empty();
        let nfd = Forwarder::listen(&folder.path().join("nfd.sock"));
        nfd.tables().fib.insert("/video".into(), vec![(UP, 10), (BACKUP, 20)]);
        Self { name, folder, nfd, agent: None, http: String::new() }
    }

    /// The only router of a network.
    fn alone() -> (Self, (Folder, Daemon)) {
        let (mut router, manager) = (Self::new("a"), manager());
        router.start(&manager.1, "");
        (router, manager)
    }

    /// It has room for four units of 1 KiB. `settings` follow the line `[nfd]`.
    fn launch(&mut self, daemon: &Daemon, settings: &str) {
        let config = format!(
            "router = '{}'\nmanager = '{}'\ncapacity = 4\nunit = '1 KiB'\nhttp = '127.0.0.1:0'\n\
             [nfd]\nsocket = 'nfd.sock'\nprefixes = ['/video']\n{settings}",
            self.name, daemon.address
        );
        self.folder.write("agent.toml", config);
        let log = File::create(self.folder.path().join("agent.log")).unwrap();
        let mut agent = Process::start(
            self.folder.command("agent --config agent.toml --format json").stderr(log),
        );
        let ready =
            agent.line().unwrap_or_else(|| panic!("no agent: {}", self.folder.read("agent.log")));
        (self.http, self.agent) = (ready["http"].as_str().unwrap().into(), Some(agent));
    }

    fn start(&mut self, daemon: &Daemon, settings: &str) {
        self.launch(daemon, settings);
        self.await_metric("forwarder_connected", 1.0);
    }

    fn stop(&mut self) {
        assert!(self.agent.take().unwrap().stop(nix::sys::signal::Signal::SIGTERM).success());
    }

    fn trust_only_the_agents_certificate(&self) {
        let certificate = self.folder.read("icn-agent/nfd.ndncert").replace('\n', "");
        let key_info = Data::decode(&BASE64_STANDARD.decode(certificate).unwrap()).content;
        self.nfd.tables().trusted_key = Some(key_info[key_info.len() - 65..].into());
    }

    fn metric(&self, series: &str) -> f64 {
        let page =
            exchange(TcpStream::connect(&self.http).unwrap(), "/metrics", "Host: localhost").1;
        let found =
            page.lines().find_map(|line| line.strip_prefix(&format!("icn_agent_{series} ")));
        found.expect(series).parse().unwrap()
    }

    #[track_caller]
    fn await_metric(&self, series: &str, value: f64) {
        eventually(&format!("{series} is {value}"), || {
            (self.metric(series) == value).then_some(())
        });
    }

    /// Its row in `routers`.
    fn row(&self, daemon: &Daemon) -> Value {
        let rows = daemon.json("routers");
        rows.as_array()
            .unwrap()
            .iter()
            .find(|row| row["router"] == self.name)
            .cloned()
            .unwrap_or_default()
    }

    #[track_caller]
    fn await_problem(&self, daemon: &Daemon, words: &str) {
        eventually(words, || self.row(daemon)["problem"].as_str()?.contains(words).then_some(()));
        self.await_metric("forwarder_problem", 1.0);
    }

    /// The next packet that the agent sends, other than for a replica that an epoch has planned.
    #[track_caller]
    fn next(&self) -> Frame {
        eventually("the agent sends a packet", || {
            let mut tables = self.nfd.tables();
            tables.sent.retain(|sent| {
                sent.interest().is_none_or(|asked| asked.lifetime_ms != Some(FILL_LIFETIME_MS))
            });
            tables.sent.pop_front()
        })
    }

    /// What the agent does with an Interest.
    #[track_caller]
    fn ask_on(&self, face: u64, interest: &Interest) -> Frame {
        self.nfd.deliver(face, Frame::of(interest.encode()));
        self.next()
    }

    #[track_caller]
    fn ask(&self, interest: &Interest) -> Frame {
        self.ask_on(USER, interest)
    }

    /// Has the agent send an Interest on, and answers it.
    #[track_caller]
    fn pass(&self, interest: &Interest, data: &Data) {
        assert_eq!(self.ask(interest).next_hop_face, Some(UP), "{interest:?}");
        self.nfd.deliver(UP, Frame::of(data.encode()));
    }

    /// Asks for a packet, and supplies it, until the agent answers with it.
    #[track_caller]
    fn hold(&self, data: &Data) {
        eventually(&format!("{} is held", data.name), || {
            let sent = self.ask(&Interest::new(data.name.clone()));
            if sent.next_hop_face.is_some() {
                self.nfd.deliver(UP, Frame::of(data.encode()));
            }
            (sent.packet == data.encode()).then_some(())
        });
    }

    /// Waits until the agent is the first hop for a prefix, and returns the others.
    #[track_caller]
    fn await_first_hop(&self, prefix: &str) -> Vec<(u64, u64)> {
        eventually(&format!("the agent is first for {prefix}"), || {
            let hops = self.nfd.tables().fib[&Name::parse(prefix)].clone();
            hops.strip_prefix(&[(AGENT, 0)]).map(<[_]>::to_vec)
        })
    }
}

fn segment(object: &str, number: u64, last: u64, content: &str) -> Data {
    let name = format!("{object}/seg={number}");
    Data { freshness_ms: Some(HOUR_MS), last_segment: Some(last), ..Data::new(name, content) }
}

fn fresh(name: impl Into<Name>) -> Interest {
    Interest { must_be_fresh: true, ..Interest::new(name) }
}
