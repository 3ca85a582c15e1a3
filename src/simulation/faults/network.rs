//! The network between the manager and its routers.
//!
//! gRPC keeps the messages of one stream in order. This network does not even do that, except
//! under `adaptive`: news relies on that order, and on a loss ending the stream.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::RngExt;

use super::{ROUTERS, STEP, World};
use crate::manager::ExcerptRequest;
use crate::model::{Registration, ReportNumber, Timestamp, Version};
use crate::wire::{Encoded, v1};

#[derive(Clone)]
pub(super) enum ToManager {
    Register(Registration),
    Report(Vec<v1::ReportRequest>),
    Hello(Option<(Version, u64)>, Option<ExcerptRequest>),
    Feedback(v1::FollowRequest),
    Closed,
}

#[derive(Clone)]
pub(super) enum ToRouter {
    Registered,
    Counted(ReportNumber),
    NumberReused(ReportNumber),
    Messages(Vec<Encoded>),
    Closed,
}

/// A message up to the manager or down to a router, with the number of the router's connection.
#[derive(Clone)]
pub(super) enum Packet {
    Up(u64, ToManager),
    Down(u64, ToRouter),
}

#[derive(Default)]
pub(super) struct Network {
    /// Each packet with its time of arrival, and the router that sends or receives it.
    in_flight: Vec<(Timestamp, usize, Packet)>,
    cut_off_until: [Timestamp; ROUTERS.len()],
    /// Until then all that a router sends is held up, though its stream stays open.
    stalled_until: [Timestamp; ROUTERS.len()],
    /// The streams that keep their order, by router and connection.
    streams: BTreeMap<(usize, u64), OrderedStream>,
}

#[derive(Default)]
struct OrderedStream {
    /// When its last message arrives, in each direction.
    last_up: Timestamp,
    last_down: Timestamp,
    is_broken: bool,
}

impl OrderedStream {
    /// When a packet arrives, if it does. It overtakes none, and none arrives after one that is lost.
    fn carry(&mut self, packet: &Packet, earliest: Timestamp, is_lost: bool) -> Option<Timestamp> {
        self.is_broken |= is_lost;
        let last = match packet {
            Packet::Up(..) => &mut self.last_up,
            Packet::Down(..) => &mut self.last_down,
        };
        *last = earliest.max(*last);
        (!self.is_broken).then_some(*last)
    }
}

impl World {
    /// Now and then cuts some of the routers off, for longer than it takes to go down.
    pub(super) fn maybe_partition(&mut self) {
        if self.injects_fault(0.006) {
            let until =
                self.now + self.scenario.settings.down_after + STEP * self.rng.random_range(2..30);
            for cut_off_until in &mut self.network.cut_off_until {
                if self.rng.random_bool(0.5) {
                    *cut_off_until = until;
                }
            }
        }
    }

    pub(super) fn send(&mut self, router: usize, mut packet: Packet) {
        if self.injects_fault(0.002) {
            self.network.cut_off_until[router] = self.now + STEP * self.rng.random_range(2..30);
        }
        let is_cut_off = self.has_faults && self.now < self.network.cut_off_until[router];
        match &mut packet {
            Packet::Up(_, ToManager::Report(chunks)) if self.injects_fault(0.05) => {
                drop(chunks.pop())
            }
            // An update without its entries, which only the digest gives away.
            Packet::Down(_, ToRouter::Messages(messages))
                if messages.len() > 2 && self.injects_fault(0.05) =>
            {
                drop(messages.remove(1))
            }
            _ => {}
        }
        if self.scenario.is_adaptive() && self.injects_fault(0.001) {
            self.network.stalled_until[router] = self.now + STEP * self.rng.random_range(2..30);
        }
        let earliest = match packet {
            Packet::Up(..) => self.now.max(self.network.stalled_until[router]),
            Packet::Down(..) => self.now,
        };
        match packet {
            Packet::Up(connection, ToManager::Hello(..) | ToManager::Feedback(_))
            | Packet::Down(connection, ToRouter::Messages(_))
                if self.scenario.is_adaptive() =>
            {
                let is_lost = is_cut_off || self.injects_fault(0.005);
                let arrival = earliest + self.delay(0.02);
                let stream = self.network.streams.entry((router, connection)).or_default();
                if let Some(arrival) = stream.carry(&packet, arrival, is_lost) {
                    self.network.in_flight.push((arrival, router, packet));
                }
            }
            _ if is_cut_off || self.injects_fault(0.04) => {}
            _ => {
                for _ in 0..1 + u32::from(self.injects_fault(0.06)) {
                    let arrival = earliest + self.delay(0.1);
                    self.network.in_flight.push((arrival, router, packet.clone()));
                }
            }
        }
    }

    fn delay(&mut self, chance: f64) -> Duration {
        STEP * if self.injects_fault(chance) { self.rng.random_range(1..20) } else { 0 }
    }

    pub(super) fn deliveries(&mut self) -> Vec<(usize, Packet)> {
        self.network
            .in_flight
            .extract_if(.., |(at, ..)| *at < self.now)
            .map(|(_, router, packet)| (router, packet))
            .collect()
    }
}
