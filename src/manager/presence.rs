//! Which routers can be heard, and what each says that it holds. None of this is stored, except
//! that a router is down.

use std::collections::BTreeMap;

use super::{Change, Manager, Refusal, State};
use crate::model::{Fill, Name, Timestamp, Version};

/// The longest reason for a NACK that is kept, in bytes.
const MAX_REASON: usize = 500;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Up,
    /// Others stop sending to it, but it keeps its share.
    Unreachable,
    /// Its share is placed anew.
    Down,
}

/// One stream of one router. A later stream for the same router makes it void.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StreamId {
    pub(crate) router: Name,
    serial: u64,
}

/// What a router says on its stream.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Feedback {
    Ack(Version),
    Nack { version: Version, reason: String },
    Fill(Fill),
}

#[derive(Debug, Clone, Default)]
pub(super) struct Presence {
    pub(super) last_heard: Option<Timestamp>,
    /// Where its silence is counted from. A time in which the manager could not listen is left out.
    silent_since: Timestamp,
    pub(super) unreachable: bool,
    pub(super) stream: Option<u64>,
    pub(super) version: Option<Version>,
    pub(super) fill: Fill,
    pub(super) refusal: Option<String>,
}

pub(super) struct Presences {
    pub(super) routers: BTreeMap<Name, Presence>,
    last_tick: Timestamp,
    streams_opened: u64,
    /// Rises whenever the set of unreachable routers changes.
    liveness: u64,
}

impl Presences {
    pub(super) fn new(state: &State, now: Timestamp) -> Self {
        let presence =
            |down| Presence { silent_since: now, unreachable: down, ..Presence::default() };
        let routers =
            state.members.iter().map(|(name, m)| (name.clone(), presence(m.down))).collect();
        Self { routers, last_tick: now, streams_opened: 0, liveness: 0 }
    }

    fn of(&mut self, stream: &StreamId) -> Option<&mut Presence> {
        self.routers
            .get_mut(&stream.router)
            .filter(|presence| presence.stream == Some(stream.serial))
    }
}

impl Manager {
    /// Opens a stream for a router that holds `version`.
    pub(crate) fn connect(
        &mut self,
        router: &str,
        version: Option<Version>,
        now: Timestamp,
    ) -> Result<StreamId, Refusal> {
        self.member(router)?;
        self.presences.streams_opened += 1;
        let serial = self.presences.streams_opened;
        let presence = self.heard_from(router, now);
        (presence.stream, presence.version, presence.refusal) = (Some(serial), version, None);
        Ok(StreamId { router: router.into(), serial })
    }

    pub(crate) fn feedback(&mut self, stream: &StreamId, feedback: Feedback, now: Timestamp) {
        let Some(presence) = self.presences.of(stream) else { return };
        match feedback {
            Feedback::Ack(version) => (presence.version, presence.refusal) = (Some(version), None),
            Feedback::Nack { version, reason } => {
                let reason = &reason[..reason.floor_char_boundary(MAX_REASON)];
                presence.refusal = Some(format!("it refused epoch {}: {reason}", version.epoch));
            }
            Feedback::Fill(fill) => presence.fill = fill,
        }
        self.heard_from(&stream.router, now);
    }

    /// Closes a stream, and says whether it was still the router's current one.
    pub(crate) fn disconnect(&mut self, stream: &StreamId) -> bool {
        self.presences.of(stream).map(|presence| presence.stream = None).is_some()
    }

    pub(super) fn heard_from(&mut self, router: &str, now: Timestamp) -> &mut Presence {
        if self.state.members.get(router).is_some_and(|member| member.down) {
            self.record(Change::Standing { router: router.to_owned(), down: false }, now);
        }
        let presence = self.presences.routers.entry(router.into()).or_default();
        self.presences.liveness += u64::from(std::mem::take(&mut presence.unreachable));
        (presence.last_heard, presence.silent_since) = (Some(now), now);
        presence
    }

    /// Lets time pass, and returns the routers whose standing fell. Call it several times within
    /// each heartbeat interval: a longer gap is taken for a stall of the manager itself.
    pub(crate) fn tick(&mut self, now: Timestamp) -> Vec<(Name, Standing)> {
        let gap = now.since(std::mem::replace(&mut self.presences.last_tick, now));
        let stalled = gap > self.settings.heartbeat_interval();
        let mut fallen = Vec::new();
        for (router, presence) in &mut self.presences.routers {
            if stalled {
                presence.silent_since = now.min(presence.silent_since + gap);
            }
            let silence = now.since(presence.silent_since);
            if silence >= self.settings.unreachable_after && !presence.unreachable {
                presence.unreachable = true;
                self.presences.liveness += 1;
                fallen.push((router.clone(), Standing::Unreachable));
            }
            if silence >= self.settings.down_after && !self.state.members[router].down {
                fallen.push((router.clone(), Standing::Down));
            }
        }
        for (router, _) in fallen.iter().filter(|(_, standing)| *standing == Standing::Down) {
            self.record(Change::Standing { router: router.to_string(), down: true }, now);
        }
        fallen
    }

    /// A number that changes whenever [`unreachable`](Self::unreachable) does.
    pub(crate) fn liveness(&self) -> u64 {
        self.presences.liveness
    }

    /// The routers that no request should be sent to.
    pub(crate) fn unreachable(&self) -> impl Iterator<Item = &str> {
        let routers = self.presences.routers.iter();
        routers.filter(|(_, presence)| presence.unreachable).map(|(router, _)| &**router)
    }
}
