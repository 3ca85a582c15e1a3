//! One router's stream: updates, liveness, purges, prefetches and its peers' news go down;
//! acknowledgements, progress and its own news come up.

use std::sync::Arc;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;
use tonic::{Status, Streaming};
use tracing::{debug, warn};

use super::framing::Responses;
use super::router_service::next_message;
use super::tolls::TollSender;
use super::updates::Updates;
use crate::manager::StreamId;
use crate::model::Feedback;
use crate::server::access::Caller;
use crate::server::daemon::Daemon;
use crate::server::term::{CoreHandle, StreamSignals, Term, stopping};
use crate::wire::{Encoded, directory_message, pace_message, purges_message, v1};

/// Up to so many routers, news goes at its full rate. A larger fleet shares that many messages.
const ROUTERS_AT_FULL_RATE: usize = 500;

/// Opens a router's stream, in place of any that it had.
pub(super) async fn open(
    daemon: Arc<Daemon>,
    caller: Caller,
    mut requests: Streaming<v1::FollowRequest>,
) -> Result<Responses, Status> {
    let first = next_message(&mut requests, "its hello").await?.message;
    let Some(v1::follow_request::Message::Hello(hello)) = first else {
        return Err(Status::invalid_argument("the first message of the stream must be a hello"));
    };
    caller.speaks_for(&hello.router)?;
    let term = daemon.term()?;
    let ended = term.ended.clone();
    let (opened, opening) = oneshot::channel();
    // The stream lives in a task of its own from the start: were the caller to give up between
    // the manager's answer and the spawn, the router would count as connected for ever.
    tokio::spawn(async move {
        match Box::pin(RouterStream::connect(daemon, term, hello, requests)).await {
            Ok((stream, responses)) => {
                drop(opened.send(Ok(responses)));
                stream.serve(&caller, &ended).await;
            }
            Err(status) => drop(opened.send(Err(status))),
        }
    });
    opening.await.map_err(|_| stopping())?
}

/// Makes this the router's current stream, and ends the one before. Also says whether it follows shares.
async fn register_stream(
    core: &CoreHandle,
    hello: v1::Hello,
) -> Result<(StreamId, StreamSignals, watch::Receiver<Encoded>, bool), Status> {
    core.call(move |core, now| {
        let id = core.manager.connect(
            &hello.router,
            hello.version.map(Into::into),
            hello.digest,
            now,
        )?;
        let signals = StreamSignals::default();
        if let Some(previous) = core.streams.insert(id.router.clone(), signals.clone()) {
            previous.replaced.cancel();
        }
        let prefetch = signals.prefetch.subscribe();
        let follows_shares = !core.manager.member(&id.router)?.profile.ignores_shares;
        Ok((id, signals, prefetch, follows_shares))
    })
    .await?
}

struct RouterStream {
    daemon: Arc<Daemon>,
    core: CoreHandle,
    id: StreamId,
    updates: Updates,
    /// Only for a router that follows shares.
    tolls: Option<TollSender>,
    requests: Streaming<v1::FollowRequest>,
    messages: mpsc::Sender<Encoded>,
    /// Carries the error that ends the stream, which the router gets after all other messages.
    final_status: oneshot::Sender<Status>,
    signals: StreamSignals,
    prefetch: watch::Receiver<Encoded>,
    /// The last purge that the router has confirmed, while it is ready for the next.
    purged: Option<u64>,
    /// The last feedback, which the core may not have reached yet.
    pending_feedback: Option<oneshot::Receiver<()>>,
}

impl RouterStream {
    /// Returns the manager's end of a new stream, and the responses that gRPC sends to the router.
    async fn connect(
        daemon: Arc<Daemon>,
        term: Arc<Term>,
        hello: v1::Hello,
        requests: Streaming<v1::FollowRequest>,
    ) -> Result<(Box<Self>, Responses), Status> {
        let (core, updates) = (term.core.clone(), Updates::new(daemon.clone(), &term, &hello));
        let tolls = TollSender::new(core.prices.clone(), hello.version.map(Into::into));
        let (id, signals, prefetch, follows_shares) = register_stream(&core, hello).await?;
        let (messages, outgoing) = mpsc::channel(1);
        let (final_status, end) = oneshot::channel();
        let stream = Self {
            daemon,
            core,
            id,
            updates,
            tolls: follows_shares.then_some(tolls),
            requests,
            messages,
            final_status,
            signals,
            prefetch,
            purged: None,
            pending_feedback: None,
        };
        Ok((stream.into(), Responses { messages: outgoing, end }))
    }

    /// Runs the stream until it ends for any reason, then tells the router and the manager.
    async fn serve(mut self: Box<Self>, caller: &Caller, term_ended: &CancellationToken) {
        let access = self.daemon.access.clone();
        let replaced = self.signals.replaced.clone();
        let forgotten = self.signals.forgotten.clone();
        let end = tokio::select! {
            end = self.run() => end,
            () = replaced.cancelled() => Err(Status::aborted("a newer stream for this router took over")),
            () = forgotten.cancelled() => Err(Status::not_found("an operator had this router forgotten")),
            refusal = access.revocation(caller) => Err(refusal),
            () = term_ended.cancelled() => Err(stopping()),
        };
        let Self { core, id, final_status, updates, messages, .. } = *self;
        drop((updates, messages));
        debug!(router = %id.router, reason = end.as_ref().err().map(Status::message), "stream ended");
        if let Err(status) = end {
            drop(final_status.send(status));
        }
        let disconnect = core.submit(move |core, _| {
            if core.manager.disconnect(&id) {
                core.streams.remove(&id.router);
            }
        });
        drop(disconnect.await);
    }

    /// Sends updates, liveness and news as the router takes them, and handles what it says.
    async fn run(&mut self) -> Result<(), Status> {
        let mut liveness_is_due = true;
        // A purge, a prefetch, tolls or a new pace, which goes ahead of the rest of an update.
        let mut order = None;
        // News is taken only once the last is on its way, so a slow router costs no queue.
        let mut news = None;
        let mut next_news = Instant::now();
        let mut news_interval = self.daemon.config.news_interval;
        let news_signal = self.signals.news.clone();
        loop {
            if order.is_none() {
                order = self.next_purges().await?.or_else(|| self.next_pace(&mut news_interval));
            }
            let has_message =
                liveness_is_due || order.is_some() || self.updates.has_message() || news.is_some();
            tokio::select! {
                request = self.requests.message() => match request? {
                    Some(request) => self.handle_request(request).await?,
                    None => return Ok(()),
                },
                slot = self.messages.clone().reserve_owned(), if has_message => {
                    let Ok(slot) = slot else { return Ok(()) };
                    let counters = &self.daemon.counters;
                    if std::mem::take(&mut liveness_is_due) {
                        let message = self.core.liveness.borrow_and_update().clone();
                        slot.send(counted(message, &counters.liveness_bytes));
                    } else if let Some(message) = order.take() {
                        slot.send(message);
                    } else if let Some(message) = self.updates.take_message() {
                        slot.send(counted(message, &counters.update_bytes));
                    } else if let Some(message) = news.take() {
                        slot.send(counted(message, &counters.directory_bytes));
                        next_news = Instant::now() + news_interval;
                    }
                }
                step = self.updates.advance() => step?,
                () = notified_after(&news_signal, next_news), if news.is_none() => news = self.take_news().await?,
                tolls = async { self.tolls.as_mut()?.next(&self.id.router, news_interval).await }, if order.is_none() && self.tolls.is_some() => order = tolls,
                Ok(()) = self.core.liveness.changed() => liveness_is_due = true,
                Ok(()) = self.core.latest_purge.changed(), if self.purged.is_some() => {}
                Ok(()) = self.prefetch.changed(), if order.is_none() => order = Some(self.prefetch.borrow_and_update().clone()),
                () = self.messages.closed() => return Ok(()),
            }
        }
    }

    /// Sets the time between two news for the fleet's size, and tells the router if that is new.
    fn next_pace(&self, news_interval: &mut Duration) -> Option<Encoded> {
        let slowdown = self.core.fleet_size.borrow().div_ceil(ROUTERS_AT_FULL_RATE).max(1);
        let interval = self.daemon.config.news_interval * slowdown as u32;
        let is_new = std::mem::replace(news_interval, interval) != interval;
        (is_new && self.updates.takes_excerpts()).then(|| pace_message(interval))
    }

    async fn take_news(&mut self) -> Result<Option<Encoded>, Status> {
        let id = self.id.clone();
        let peers = self.core.call(move |core, _| core.manager.take_news(&id)).await?;
        Ok((!peers.is_empty()).then(|| directory_message(peers)))
    }

    async fn next_purges(&mut self) -> Result<Option<Encoded>, Status> {
        let latest = *self.core.latest_purge.borrow_and_update();
        let Some(done) = self.purged.take_if(|done| *done < latest) else { return Ok(None) };
        let purges = self.core.call(move |core, _| core.manager.state().purges.after(done)).await?;
        Ok(Some(purges_message(purges)))
    }

    async fn handle_request(&mut self, request: v1::FollowRequest) -> Result<(), Status> {
        // A kind of message from a later version of the protocol reads as none, and is ignored.
        let Some(message) = request.message else { return Ok(()) };
        let feedback = Feedback::try_from(message)?;
        self.updates.hear(&feedback)?;
        self.tolls.iter_mut().for_each(|tolls| tolls.hear(&feedback));
        if let Feedback::Nack { version, reason } = &feedback {
            warn!(router = %self.id.router, epoch = version.epoch, reason = ?format!("{reason:.500}"), "a router refused its update");
        }
        if let Feedback::Purged { number, .. } = feedback {
            self.purged = Some(number);
        }
        // One at a time, so that a router that never stops talking cannot fill the core's queue.
        if let Some(earlier) = self.pending_feedback.take() {
            earlier.await.map_err(|_| stopping())?;
        }
        let id = self.id.clone();
        self.pending_feedback = Some(
            self.core.submit(move |core, now| core.manager.feedback(&id, feedback, now)).await?,
        );
        Ok(())
    }
}

fn counted(message: Encoded, bytes: &Counter) -> Encoded {
    bytes.inc_by(message.message().len() as u64);
    message
}

/// Completes once `signal` has been notified, but not before `earliest`.
async fn notified_after(signal: &Notify, earliest: Instant) {
    if Instant::now() < earliest {
        sleep_until(earliest).await;
    }
    signal.notified().await;
}
