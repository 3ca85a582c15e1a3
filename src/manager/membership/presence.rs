//! Which routers can be heard, and what each says that it holds. Only the standing is stored.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Notice;
use super::rate::RateMeter;
use crate::manager::{Change, Manager, Refusal, State};
use crate::model::{Feedback, Fill, Health, Name, PrefetchProgress, Timestamp, Version};

/// The longest reason for a NACK or a problem that is kept, in bytes.
const MAX_REASON: usize = 500;

/// Routers wait up to 3 s between two attempts to connect.
const RECONNECTION_TIME: Duration = Duration::from_secs(5);

fn shortened(reason: &str) -> &str {
    &reason[..reason.floor_char_boundary(MAX_REASON)]
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(crate) enum Standing {
    #[default]
    Up,
    /// Others stop sending to it, but it keeps its share.
    Unreachable,
    /// It has been silent for so long that its replicas are placed elsewhere.
    Down,
}

/// One stream of one router. A later stream for the same router makes it void.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct StreamId {
    pub(crate) router: Name,
    serial: u64,
}

/// What the manager knows of one router's connection. None of it survives a restart.
#[derive(Debug, Clone, Default)]
pub(crate) struct Presence {
    pub(crate) last_heard: Option<Timestamp>,
    /// Where its silence is counted from. A time in which the manager could not listen is left out.
    pub(super) silent_since: Timestamp,
    pub(crate) stream: Option<u64>,
    pub(crate) version: Option<Version>,
    pub(crate) fill: Fill,
    pub(crate) has_sent_heartbeat: bool,
    pub(crate) refusal: Option<String>,
    pub(crate) health: Health,
    /// The last purge that it has confirmed, if it takes purges.
    pub(crate) purged: Option<u64>,
    pub(crate) prefetched: PrefetchProgress,
    pub(crate) rate_meter: RateMeter,
    /// Whether its hello named a table of this generation that the store does not know.
    holds_unknown_table: bool,
    pub(super) has_reported: bool,
    /// The reports that it skipped, or that this store lacks.
    pub(crate) gap: Option<Notice<u64>>,
    /// Its report numbers went back.
    pub(crate) went_back: Option<Notice<()>>,
}

pub(crate) struct Presences {
    /// One for each member.
    pub(crate) routers: BTreeMap<Name, Presence>,
    pub(crate) last_tick: Timestamp,
    pub(super) last_mass_silence: Option<Timestamp>,
    pub(crate) started: Timestamp,
    streams_opened: u64,
}

impl Presences {
    pub(crate) fn new(state: &State, now: Timestamp) -> Self {
        let presence = Presence { silent_since: now, ..Presence::default() };
        let routers = state.members.keys().map(|name| (name.clone(), presence.clone())).collect();
        Self { routers, last_tick: now, last_mass_silence: None, started: now, streams_opened: 0 }
    }

    pub(super) fn of(&mut self, stream: &StreamId) -> Option<&mut Presence> {
        self.routers
            .get_mut(&stream.router)
            .filter(|presence| presence.stream == Some(stream.serial))
    }
}

impl Manager {
    /// Opens a stream for a router that holds `version`, with that table's digest if it sent one.
    pub(crate) fn connect(
        &mut self,
        router: &str,
        version: Option<Version>,
        digest: Option<u64>,
        now: Timestamp,
    ) -> Result<StreamId, Refusal> {
        self.member(router)?;
        self.check_rate(router, 0, now)?;
        let holds_unknown_table =
            version.is_some_and(|held| self.is_missing_from_store(held, digest));
        self.presences.streams_opened += 1;
        let serial = self.presences.streams_opened;
        let presence = self.presences.routers.entry(router.into()).or_default();
        *presence = Presence {
            stream: Some(serial),
            version,
            fill: presence.fill,
            rate_meter: presence.rate_meter,
            holds_unknown_table,
            has_reported: presence.has_reported,
            gap: presence.gap,
            went_back: presence.went_back,
            ..Presence::default()
        };
        if holds_unknown_table {
            self.start_generation_if_old_copy(now);
        }
        self.heard_from(router, now);
        let router = Name::from(router);
        self.directory.subscribe(&router, &[]);
        self.update_subscription(&router, version);
        Ok(StreamId { router, serial })
    }

    /// One router's word is not enough against the others', so most connected routers must agree.
    /// Just after a start, those that may still connect count against it.
    pub(super) fn start_generation_if_old_copy(&mut self, now: Timestamp) {
        let presences = self.presences.routers.values();
        let connected = presences.clone().filter(|router| router.stream.is_some());
        let witnesses = connected.clone().filter(|router| router.holds_unknown_table).count();
        if witnesses == 0 || self.store_is_old_copy.is_some() {
            return;
        }
        let is_early = now.since(self.presences.started) < RECONNECTION_TIME;
        let voters = if is_early { presences.count() } else { connected.count() };
        if 2 * witnesses > voters {
            self.store_is_old_copy = Some(Notice::new((), now));
            let generation = now.0.max(self.state.generation.saturating_add(1));
            self.record(Change::Generation(generation), now);
        }
    }

    /// Whether this store's own generation made a table that the store does not know: the sign of
    /// a data folder that was copied back.
    fn is_missing_from_store(&self, held: Version, digest: Option<u64>) -> bool {
        let table = self.state.deployment.as_ref().map(|deployment| &deployment.table);
        let is_unknown = table.is_none_or(|table| {
            held > table.version
                || (held == table.version && digest.is_some_and(|d| d != table.digest()))
        });
        held.generation == self.state.generation && is_unknown
    }

    pub(crate) fn feedback(&mut self, stream: &StreamId, feedback: Feedback, now: Timestamp) {
        let Some(presence) = self.presences.of(stream) else { return };
        match feedback {
            Feedback::Ack(version) => {
                presence.version = Some(version);
                presence.refusal = None;
                presence.holds_unknown_table = false;
                self.update_subscription(&stream.router, Some(version));
            }
            Feedback::Nack { version, reason } => {
                let reason = shortened(&reason);
                presence.refusal = Some(format!("it refused epoch {}: {reason}", version.epoch));
            }
            Feedback::News(news) => self.record_news(&stream.router, news, now),
            Feedback::Fill(fill) => (presence.fill, presence.has_sent_heartbeat) = (fill, true),
            Feedback::Purged { number, removed } => {
                presence.purged = Some(number);
                self.purged_copies = self.purged_copies.wrapping_add(removed);
            }
            Feedback::Prefetched(progress) => presence.prefetched = progress,
            Feedback::Health(health) => {
                let problem = health.problem.as_deref().map(|problem| shortened(problem).into());
                presence.health = Health { problem, ..health };
            }
            Feedback::Inflows(inflows) => self.record_inflows(&stream.router, &inflows, now),
            Feedback::Sizes(sizes) => self.record_sizes(&stream.router, sizes, now),
        }
        self.heard_from(&stream.router, now);
    }

    /// Closes a stream, and says whether it was still the router's current one.
    pub(crate) fn disconnect(&mut self, stream: &StreamId) -> bool {
        let Some(presence) = self.presences.of(stream) else { return false };
        presence.stream = None;
        self.directory.subscribe(&stream.router, &[]);
        self.unlist_if_gone(&stream.router);
        true
    }

    /// A router whose forwarder is down is unreachable at once, and goes down as a silent one does.
    pub(super) fn heard_from(&mut self, router: &str, now: Timestamp) -> &mut Presence {
        let presence = self.presences.routers.get(router);
        let is_serving = presence.is_none_or(|presence| !presence.health.is_forwarder_down);
        if let Some(member) = self.state.members.get(router) {
            let standing =
                if is_serving { Standing::Up } else { member.standing.max(Standing::Unreachable) };
            if standing != member.standing {
                self.record(Change::Standing { router: router.to_owned(), standing }, now);
            }
        }
        let presence = self.presences.routers.entry(router.into()).or_default();
        presence.last_heard = Some(now);
        if is_serving {
            presence.silent_since = now;
        }
        presence
    }

    /// A number that changes whenever [`unreachable`](Self::unreachable) does.
    pub(crate) fn liveness(&self) -> u64 {
        self.liveness
    }

    /// The routers that no request should be sent to.
    pub(crate) fn unreachable(&self) -> impl Iterator<Item = &str> {
        let members = self.state.members.iter();
        members
            .filter(|(name, member)| {
                member.standing != Standing::Up || self.state.steering.drained.contains(*name)
            })
            .map(|(router, _)| &**router)
    }
}
