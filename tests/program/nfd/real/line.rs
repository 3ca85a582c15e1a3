//! Three forwarders in a line, with routes that lead to the last.

use crate::nfd::ndn::codec::{Data, Interest};
use crate::nfd::ndn::fleet::{Agent, Manager, Settings};
use crate::nfd::ndn::forwarder::Forwarder;
use crate::nfd::ndn::link::Link;
use crate::nfd::ndn::process::wait_until;
use crate::nfd::ndn::producer::Producer;

pub const NAMES: [&str; 3] = ["edge", "middle", "core"];
pub const EDGE: usize = 0;
pub const MIDDLE: usize = 1;
pub const CORE: usize = 2;

/// So few that requests also reach an agent that leaves the Content Store alone.
pub const STORE_PACKETS: usize = 4;

pub const VIDEO: Settings = Settings::of(&["/video"]);

/// Epochs run only when a test calls for one.
const CONFIG: &str = "[epoch]\ndebounce = '1h'\n[routers]\nreport_interval = '100ms'";

pub struct Line {
    pub nfds: [Forwarder; 3],
    /// From each forwarder to the next.
    pub links: [Link; 2],
}

pub struct Fleet {
    pub agents: [Agent; 3],
    pub manager: Manager,
}

/// A manager for `/video`, whose origin is four hops behind a router.
pub fn manager(origin: &str) -> Manager {
    Manager::start("/video", origin, 4, CONFIG)
}

impl Line {
    pub fn udp() -> Self {
        Self::over("udp4")
    }

    pub fn over(scheme: &str) -> Self {
        let nfds = NAMES.map(|name| Forwarder::start(name, STORE_PACKETS));
        let links = [EDGE, MIDDLE].map(|near| Link::new(scheme, &nfds[near], &nfds[near + 1]));
        let line = Self { nfds, links };
        line.route("/video", "cost 10");
        line
    }

    pub fn route(&self, prefix: &str, flags: &str) {
        for (nfd, link) in self.nfds.iter().zip(&self.links) {
            nfd.route(prefix, link.faces[0], flags);
        }
    }

    /// Starts an agent beside each forwarder, and waits until they have found each other.
    pub fn manage(&self, settings: Settings) -> Fleet {
        let manager = manager(NAMES[CORE]);
        let agents = std::thread::scope(|scope| {
            let manager = &manager;
            let start = |nfd| scope.spawn(move || Agent::start(nfd, manager, settings));
            self.nfds.each_ref().map(start).map(|starting| starting.join().unwrap())
        });
        if settings.is_tuned {
            wait_until("all are tuned", || self.nfds.iter().all(|nfd| nfd.store_capacity() == 1));
        }
        self.make_first_request(&manager);
        manager.await_distances("/video/none", &[("edge", 6.0), ("middle", 5.0), ("core", 4.0)]);
        Fleet { agents, manager }
    }

    /// There is no table before one is reported.
    fn make_first_request(&self, manager: &Manager) {
        let name = "/video/first";
        let _producer = Producer::start(&self.nfds[CORE], &[name], move |_, _| {
            Some(Data::new(name, "").into())
        });
        wait_until("it is answered", || self.nfds[EDGE].ask(&Interest::new(name)).data().is_some());
        wait_until("it is reported", || manager.json("status")["requests_total"] != 0);
    }
}
