//! Objects of several segments that never change, with a producer and a consumer for them.

use crate::nfd::ndn::codec::{Data, Interest, Name};
use crate::nfd::ndn::face::Answer;
use crate::nfd::ndn::fleet::Manager;
use crate::nfd::ndn::forwarder::Forwarder;
use crate::nfd::ndn::process::wait_until;
use crate::nfd::ndn::producer::Producer;

pub const SEGMENTS: u64 = 5;
pub const HOUR_MS: u64 = 3_600_000;

/// Its content is its name, over and over.
pub fn packet(name: impl Into<Name>) -> Data {
    let name = name.into();
    let content = name.to_string().bytes().cycle().take(4000).collect();
    let last_segment = name.segment().map(|_| SEGMENTS - 1);
    Data { name, content, last_segment, freshness_ms: Some(HOUR_MS), content_type: None }
}

/// Answers every name under `/video`. A name that ends in a version stands for its first segment.
pub fn producer(nfd: &Forwarder) -> Producer {
    Producer::start(nfd, &["/video"], |interest, _| {
        let name = interest.name.to_string();
        let is_object = name.rsplit('/').next().is_some_and(|last| last.starts_with("v="));
        Some(packet(if is_object { format!("{name}/seg=0") } else { name }).into())
    })
}

/// Whether every segment arrives as it was produced. Each is asked for up to three times.
pub fn arrives(nfd: &Forwarder, object: &str) -> bool {
    let mut face = nfd.face();
    (0..SEGMENTS).map(|segment| packet(format!("{object}/seg={segment}"))).all(|data| {
        let interest = || Interest { lifetime_ms: Some(500), ..Interest::new(data.name.clone()) };
        (0..3).any(|_| face.ask(&interest()) == Answer::unmarked(&data))
    })
}

/// Pins an object at a router, and waits until all routers know that it is held.
pub fn pin(manager: &Manager, object: &str, router: &str) {
    manager.json(&format!("pin {object} --router {router}"));
    manager.json("recompute");
    wait_until("the replicas are fetched", || {
        let status = manager.json("status");
        status["replicas_held"] == status["replicas"]
            && status["routers_in_sync"] == status["routers_connected"]
            && manager.copies(object).iter().any(|holder| holder == router)
    });
}
