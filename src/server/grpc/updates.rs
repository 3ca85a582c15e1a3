//! One stream's updates: each waits for its turn, is encoded, is sent and is answered. None of these
//! steps keeps the stream from hearing its router.

use std::collections::VecDeque;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tonic::Status;
use tracing::{debug, warn};

use crate::manager::{ExcerptRequest, Follower, Transfer};
use crate::model::{Feedback, Name, RouterId};
use crate::server::daemon::Daemon;
use crate::server::term::{Publication, Term, Turn, Turns, stopping};
use crate::wire::{Encoded, v1};

/// A router that takes longer over its update goes on with it, but no longer keeps others waiting.
const LONGEST_TURN: Duration = Duration::from_secs(5);

/// A router that neither reads nor says anything for this long is cut off, which frees its update.
/// One that refused a snapshot is offered it again after as long.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);

/// A router that sends heartbeats is busy and not dead, and gets this long.
const BUSY_TIMEOUT: Duration = Duration::from_secs(600);

enum Stage {
    Idle,
    Queued {
        turn: BoxFuture<'static, Turn>,
        is_silent: bool,
    },
    Encoding(BoxFuture<'static, Result<Vec<Encoded>, Status>>),
    /// Until every message has left and the router has answered.
    Sending,
}

pub(super) struct Updates {
    daemon: Arc<Daemon>,
    tables: watch::Receiver<Option<Arc<Publication>>>,
    turns: Turns,
    router: Name,
    follower: Follower,
    stage: Stage,
    turn: Turn,
    messages: VecDeque<Encoded>,
    /// When the last update was ready to be sent, and when the router last took a part of it.
    encoded: Instant,
    last_sent: Instant,
    last_heard: Instant,
}

impl Updates {
    pub(super) fn new(daemon: Arc<Daemon>, term: &Term, hello: &v1::Hello) -> Self {
        let excerpts = hello.excerpts.map(|request| ExcerptRequest {
            holds_excerpt: request.holds_excerpt,
            unfinished: request.unfinished.map(Into::into),
        });
        let now = Instant::now();
        Self {
            daemon,
            tables: term.core.tables.clone(),
            turns: term.turns.clone(),
            router: hello.router.as_str().into(),
            follower: Follower::new(hello.version.map(Into::into)).with_excerpts(excerpts),
            stage: Stage::Idle,
            turn: Turn::default(),
            messages: VecDeque::new(),
            encoded: now,
            last_sent: now,
            last_heard: now,
        }
    }

    pub(super) fn takes_excerpts(&self) -> bool {
        self.follower.takes_excerpts()
    }

    pub(super) fn has_message(&self) -> bool {
        !self.messages.is_empty()
    }

    pub(super) fn take_message(&mut self) -> Option<Encoded> {
        let message = self.messages.pop_front()?;
        self.last_sent = Instant::now();
        self.settle();
        Some(message)
    }

    /// Gives back what the update no longer needs.
    fn settle(&mut self) {
        if matches!(self.stage, Stage::Sending) && self.messages.is_empty() {
            self.turn.free_memory();
            if !self.follower.is_waiting() {
                (self.stage, self.turn) = (Stage::Idle, Turn::default());
            }
        }
    }

    /// Takes in anything that the router has said.
    pub(super) fn hear(&mut self, feedback: &Feedback) -> Result<(), Status> {
        if !self.follower.hear(feedback) {
            let fault = "the ack or nack is not for the update that was sent";
            return Err(Status::invalid_argument(fault));
        }
        self.last_heard = Instant::now();
        if matches!(self.stage, Stage::Queued { is_silent: true, .. }) {
            self.stage = Stage::Idle;
        }
        self.settle();
        Ok(())
    }

    /// Waits for the next step, and takes it. Nothing is lost if this is cancelled.
    pub(super) async fn advance(&mut self) -> Result<(), Status> {
        match &mut self.stage {
            Stage::Idle => match self.due() {
                Some((publication, _)) => {
                    let is_silent = self.is_silent();
                    let turn = self.turns.clone().wait(publication.bytes, is_silent).boxed();
                    self.stage = Stage::Queued { turn, is_silent };
                }
                None => self.await_table().await?,
            },
            Stage::Queued { turn, is_silent } => {
                let (turn, was_silent) = (turn.await, *is_silent);
                self.stage = Stage::Idle;
                if was_silent || !self.is_silent() {
                    self.start(turn);
                }
            }
            Stage::Encoding(encoding) => {
                self.messages = encoding.await?.into();
                self.stage = Stage::Sending;
                (self.encoded, self.last_sent) = (Instant::now(), Instant::now());
            }
            Stage::Sending => self.await_answer().await?,
        }
        Ok(())
    }

    fn is_silent(&self) -> bool {
        self.last_heard.elapsed() > 2 * self.daemon.config.manager.heartbeat_interval()
    }

    /// The table that the router should be sent now, if any, and the router's id in it.
    fn due(&mut self) -> Option<(Arc<Publication>, RouterId)> {
        let publication = self.tables.borrow_and_update().clone()?;
        let deployment = &publication.deployment;
        // A router that joined after the epoch is not in the table, and waits for the next.
        let id = deployment.routes.routers().find(&self.router)?;
        let is_due = self.follower.is_behind(deployment.table.version)
            && !self.follower.must_skip(deployment, &self.router);
        is_due.then_some((publication, id))
    }

    async fn await_table(&mut self) -> Result<(), Status> {
        let retry = self.follower.is_stuck().then_some(self.last_sent + ANSWER_TIMEOUT);
        tokio::select! {
            changed = self.tables.changed() => changed.map_err(|_| stopping())?,
            () = sleep_until_some(retry) => self.follower.retry(),
        }
        Ok(())
    }

    /// The table is chosen only now, so a router that has waited skips to the newest.
    fn start(&mut self, turn: Turn) {
        let Some((publication, id)) = self.due() else { return };
        let (is_delta, encoding) = if self.takes_excerpts() {
            let next = self.follower.next_excerpt(&publication.recent, &self.router);
            let Some(transfer) = next else { return };
            let encoding = publication.excerpt_update(self.router.clone(), transfer);
            (transfer.base.is_some(), encoding.boxed())
        } else {
            let Some(transfer) = self.follower.next(&publication.deployment) else { return };
            (transfer != Transfer::Snapshot, publication.whole_update(id, transfer).boxed())
        };
        debug!(router = %self.router, is_delta, "sending an update");
        let counters = &self.daemon.counters;
        if is_delta { &counters.deltas } else { &counters.snapshots }.inc();
        (self.stage, self.turn) = (Stage::Encoding(encoding), turn);
    }

    async fn await_answer(&mut self) -> Result<(), Status> {
        if self.turn.keeps_others_waiting() {
            sleep_until(self.encoded + LONGEST_TURN).await;
            self.turn.make_way();
            return Ok(());
        }
        let silent = self.last_sent.max(self.last_heard) + ANSWER_TIMEOUT;
        sleep_until(silent.min(self.last_sent + BUSY_TIMEOUT)).await;
        warn!(router = %self.router, "closing the stream of a router that does not answer its update");
        Err(Status::deadline_exceeded("the update got neither an ack nor a nack"))
    }
}

async fn sleep_until_some(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => pending().await,
    }
}
