//! What to send a router next.

use super::{Deployment, RecentTables, Transfer};
use crate::model::{Feedback, Version};

/// What the hello of a router that takes excerpts says.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct ExcerptRequest {
    /// What it holds is an excerpt, and not a whole table.
    pub(crate) holds_excerpt: bool,
    pub(crate) unfinished: Option<Unfinished>,
}

/// An update that broke off.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Unfinished {
    pub(crate) version: Version,
    pub(crate) base: Option<Version>,
    /// The checksum of all its bytes, and how many of them the router has.
    pub(crate) checksum: u64,
    pub(crate) received: u64,
}

/// How a router that takes excerpts is brought up to date.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct ExcerptTransfer {
    pub(crate) version: Version,
    /// There is none for a snapshot.
    pub(crate) base: Option<Version>,
    pub(crate) unfinished: Option<Unfinished>,
}

/// The manager's side of one stream. It has at most one update in flight, so a slow router costs
/// no queue and skips straight to the newest table.
#[derive(Debug)]
pub(crate) struct Follower {
    held: Option<Version>,
    /// Whether it has a table, even if no delta can build on that.
    has_table: bool,
    in_flight: Option<(Version, Transfer)>,
    /// The last update that the router refused.
    refused: Option<(Version, Transfer)>,
    excerpts: Option<ExcerptRequest>,
}

impl Follower {
    pub(crate) fn new(held: Option<Version>) -> Self {
        Self { held, has_table: held.is_some(), in_flight: None, refused: None, excerpts: None }
    }

    pub(crate) fn with_excerpts(self, excerpts: Option<ExcerptRequest>) -> Self {
        Self { excerpts, ..self }
    }

    pub(crate) fn takes_excerpts(&self) -> bool {
        self.excerpts.is_some()
    }

    /// Whether a router must go on with the table that it has, because this one was planned while it
    /// was away, and would have it drop all its replicas.
    pub(crate) fn must_skip(&self, deployment: &Deployment, router: &str) -> bool {
        self.has_table && deployment.absent.contains_key(router)
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.in_flight.is_some()
    }

    /// Whether it refused a snapshot, after which nothing is left to try.
    pub(crate) fn is_stuck(&self) -> bool {
        !self.is_waiting() && matches!(self.refused, Some((_, Transfer::Snapshot)))
    }

    /// Offers a snapshot again. The reason for which the router refused it may be gone.
    pub(crate) fn retry(&mut self) {
        self.held = None;
        self.refused = None;
    }

    /// Whether an update to this version can be sent now.
    pub(crate) fn is_behind(&self, version: Version) -> bool {
        !self.is_waiting()
            && self.held < Some(version)
            && self.refused != Some((version, Transfer::Snapshot))
    }

    /// What to send now of the whole table, if anything. It then counts as in flight.
    pub(crate) fn next(&mut self, deployment: &Deployment) -> Option<Transfer> {
        let version = Some(deployment.table.version).filter(|&new| self.is_behind(new))?;
        let base = self.base(|held| deployment.steps_since(held).is_some());
        Some(self.start(version, base))
    }

    /// Like [`next`](Self::next), for a router that takes excerpts. An update that broke off is
    /// finished even if there is a newer table, or else a slow router might never get any.
    pub(crate) fn next_excerpt(
        &mut self,
        tables: &RecentTables,
        router: &str,
    ) -> Option<ExcerptTransfer> {
        let newest = Some(tables.newest()).filter(|&new| self.is_behind(new))?;
        let request = self.excerpts.as_mut()?;
        let (holds_excerpt, unfinished) = (request.holds_excerpt, request.unfinished.take());
        let base = self.base(|held| holds_excerpt && tables.has(held, router));
        let unfinished = unfinished.filter(|update| {
            self.is_behind(update.version)
                && tables.has(update.version, router)
                && (update.base.is_none() || update.base == base)
        });
        let (version, base) = unfinished.map_or((newest, base), |it| (it.version, it.base));
        self.start(version, base);
        Some(ExcerptTransfer { version, base, unfinished })
    }

    /// The version that a delta can build on. A refusal is followed by a snapshot.
    fn base(&self, is_known: impl Fn(Version) -> bool) -> Option<Version> {
        self.held.filter(|&held| self.refused.is_none() && is_known(held))
    }

    fn start(&mut self, version: Version, base: Option<Version>) -> Transfer {
        let transfer = base.map_or(Transfer::Snapshot, |base| Transfer::Delta { base });
        self.in_flight = Some((version, transfer));
        transfer
    }

    /// Takes in what the router said. Returns false for an answer to something that was not sent.
    pub(crate) fn hear(&mut self, feedback: &Feedback) -> bool {
        let (Feedback::Ack(version) | Feedback::Nack { version, .. }) = *feedback else {
            return true;
        };
        let Some(sent) = self.in_flight.take_if(|(sent, _)| *sent == version) else { return false };
        match feedback {
            Feedback::Ack(_) => {
                self.held = Some(version);
                self.has_table = true;
                if let Some(request) = &mut self.excerpts {
                    request.holds_excerpt = true;
                }
                self.refused = None;
            }
            _ => self.refused = Some(sent),
        }
        true
    }
}
