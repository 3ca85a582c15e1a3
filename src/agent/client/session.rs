//! The client's background task: one connection after another, each with its reports and stream.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, timeout};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Code, Response, Status};
use tracing::{debug, error, warn};

use super::config::new_incarnation;
use super::journal::Journal;
use super::state::{ClientState, ConnectionError};
use crate::model::{Feedback, Link, NEWS_INTERVAL, Name, News, Report, Update};
use crate::wire::v1::router_service_client::RouterServiceClient;
use crate::wire::{
    Assembler, Connection, Credentials, Received, chunks, describe, dial, report_chunks, v1,
};

/// The wait before a reconnection is drawn from zero to a ceiling that doubles between these, so
/// that a fleet does not come back all at once.
const FIRST_CEILING: Duration = Duration::from_millis(250);
const LAST_CEILING: Duration = Duration::from_secs(3);

/// The extra wait after another process took this router's name, so that the two do not spin.
const NAME_CONFLICT_PAUSE: Duration = Duration::from_secs(10);

/// A router that has had no manager for this long stops relying on its directory.
const DIRECTORY_LIFETIME: Duration = Duration::from_secs(10);

const CALL_TIMEOUT: Duration = Duration::from_secs(60);

type Client = RouterServiceClient<Connection>;

/// What a client needs to connect, again and again.
pub(super) struct Session {
    pub(super) state: Arc<ClientState>,
    pub(super) journal: Option<Arc<Journal>>,
    pub(super) managers: Vec<String>,
    pub(super) credentials: Credentials,
}

impl Session {
    /// Runs until the client is dropped.
    pub(super) async fn keep_connected(self) {
        let mut ceiling = FIRST_CEILING;
        let mut is_first = true;
        let mut disconnected_at = Instant::now();
        loop {
            let started = Instant::now();
            let (code, error) = self.connect_and_serve().await;
            let was_connected = self.record_error(error, std::mem::take(&mut is_first));
            if was_connected {
                disconnected_at = Instant::now();
            } else if disconnected_at.elapsed() > DIRECTORY_LIFETIME {
                self.state.holdings().forget_directory();
            }
            let was_healthy = was_connected && started.elapsed() > LAST_CEILING;
            ceiling = if was_healthy { FIRST_CEILING } else { LAST_CEILING.min(ceiling * 2) };
            let pause = if code == Code::Aborted { NAME_CONFLICT_PAUSE } else { Duration::ZERO };
            sleep(pause + ceiling.mul_f64(rand::random())).await;
        }
    }

    /// Runs one connection, and returns why it ended or never began.
    async fn connect_and_serve(&self) -> (Code, ConnectionError) {
        match dial(&self.managers, &self.credentials).await {
            Ok((address, line)) => {
                let Err(status) = self.serve(Client::new(line)).await;
                self.state.orders.set_manager(None);
                (status.code(), explain(&address, &status))
            }
            Err(cause) => (Code::Unavailable, ConnectionError { cause, is_refusal: false }),
        }
    }

    /// Publishes and logs an error, and says whether the client was connected until now. A manager
    /// that stays away gets one warning, and not one for each attempt.
    fn record_error(&self, error: ConnectionError, is_first: bool) -> bool {
        let router = &self.state.registration.router;
        let before = self.state.connection_error.send_replace(Some(error.clone()));
        let is_new_refusal = error.is_refusal && before.as_ref() != Some(&error);
        if is_first || before.is_none() || is_new_refusal {
            warn!(router, "{}", error.cause);
        } else {
            debug!(router, "{}", error.cause);
        }
        before.is_none()
    }

    async fn serve(&self, mut client: Client) -> Result<Infallible, Status> {
        let state = &self.state;
        let incarnation = state.outbox().incarnation();
        let links = state.found_links.subscribe();
        let intervals = register(state, &mut client, incarnation).await?;
        state.orders.peer_secret.send_replace(intervals.peer_secret);
        state.orders.set_manager(Some(client.clone()));
        let interval = |ms: u64| Duration::from_millis(ms.clamp(10, 24 * 3600 * 1000));
        tokio::select! {
            end = report(self, client.clone(), incarnation, interval(intervals.report_interval_ms)) => end,
            end = announce_links(state, client.clone(), links) => end,
            end = follow(state, client, interval(intervals.heartbeat_interval_ms)) => end,
        }
    }
}

fn explain(address: &str, status: &Status) -> ConnectionError {
    use Code::{
        Aborted, InvalidArgument, NotFound, PermissionDenied, ResourceExhausted, Unauthenticated,
    };
    let code = status.code();
    let is_refusal = matches!(
        code,
        NotFound
            | InvalidArgument
            | Aborted
            | Unauthenticated
            | PermissionDenied
            | ResourceExhausted
    );
    let what = if is_refusal { "refused by" } else { "no connection to" };
    let hint = if code == Aborted { "; does another process use this name?" } else { "" };
    ConnectionError {
        cause: format!("{what} the manager at {address}: {}{hint}", describe(status)),
        is_refusal,
    }
}

async fn await_response<T>(
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T, Status> {
    let late = |_| Status::deadline_exceeded("the manager did not answer in time");
    Ok(timeout(CALL_TIMEOUT, call).await.map_err(late)??.into_inner())
}

async fn register(
    state: &ClientState,
    client: &mut Client,
    incarnation: u64,
) -> Result<v1::RegisterResponse, Status> {
    let issued = state.outbox().issued().into_iter().map(Into::into).collect();
    let mut registration = state.registration.clone();
    let is_new = |found: &&Link| state.registration.links.iter().all(|link| link.b != found.b);
    registration.links.extend(state.found_links.borrow().iter().filter(is_new).cloned());
    let request = v1::RegisterRequest { incarnation, issued, ..(&registration).into() };
    await_response(client.register(request)).await
}

/// Registers anew whenever the data plane has found or lost a neighbour.
async fn announce_links(
    state: &ClientState,
    mut client: Client,
    mut links: watch::Receiver<Vec<Link>>,
) -> Result<Infallible, Status> {
    loop {
        drop(links.changed().await);
        let incarnation = state.outbox().incarnation();
        register(state, &mut client, incarnation).await?;
    }
}

/// Sends the counts about once an interval, or at once when a flush asks for it. `registered` is the
/// incarnation that the manager was last told of.
async fn report(
    session: &Session,
    mut client: Client,
    mut registered: u64,
    interval: Duration,
) -> Result<Infallible, Status> {
    let state = &session.state;
    loop {
        let flush_target = state.outbox().flush_target();
        while !state.outbox().is_flushed_to(flush_target) {
            let Some(report) = state.outbox().next_report() else { break };
            if let Some(journal) = &session.journal {
                journal.save_counts().await;
            }
            if report.incarnation != registered {
                register(state, &mut client, report.incarnation).await?;
                registered = report.incarnation;
            }
            match upload(&mut client, &report).await? {
                Upload::Done => state.outbox().settle(report.number()),
                Upload::NumberReused => {
                    warn!(
                        router = report.router,
                        "the manager has had another report with this number, so this router was restored from \
                         a snapshot or cloned; its new counts go under a new incarnation"
                    );
                    state.outbox().number_was_reused(report.number(), new_incarnation());
                }
                Upload::Busy => sleep(LAST_CEILING.mul_f64(rand::random_range(0.1..0.5))).await,
            }
            state.report_settled.send_replace(());
        }
        let jittered = interval.mul_f64(rand::random_range(0.9..1.1));
        drop(timeout(jittered, state.report_now.notified()).await);
    }
}

/// What came of sending a report.
enum Upload {
    Done,
    NumberReused,
    /// It must be sent again.
    Busy,
}

async fn upload(client: &mut Client, report: &Report) -> Result<Upload, Status> {
    match await_response(client.report(tokio_stream::iter(report_chunks(report)))).await {
        Ok(response) if response.number_reused => Ok(Upload::NumberReused),
        Ok(_) => Ok(Upload::Done),
        // Sending it again would block every later report.
        Err(status) if status.code() == Code::InvalidArgument => {
            error!(
                router = report.router,
                cause = status.message(),
                "the manager refused a report, which is dropped"
            );
            Ok(Upload::Done)
        }
        Err(status) if status.code() == Code::ResourceExhausted => {
            debug!(router = report.router, cause = status.message(), "a report has to wait");
            Ok(Upload::Busy)
        }
        Err(status) => Err(status),
    }
}

/// The first message of a stream, which names the router and the table that it holds.
fn hello(state: &ClientState) -> v1::FollowRequest {
    let held =
        state.table_copy().installed().map(|held| (held.table.version.into(), held.table.digest()));
    let (version, digest) = held.unzip();
    let hello = v1::Hello { router: state.registration.router.clone(), version, digest };
    v1::FollowRequest { message: Some(v1::follow_request::Message::Hello(hello)) }
}

/// Runs the stream on which updates arrive, and on which acknowledgements, news and real sizes
/// go back. The progress of its fills is also the heartbeat.
async fn follow(
    state: &ClientState,
    mut client: Client,
    heartbeat: Duration,
) -> Result<Infallible, Status> {
    let router = &state.registration.router;
    let (requests, outgoing) = mpsc::channel(4);
    let send = async |request| {
        requests.send(request).await.map_err(|_| Status::unavailable("the stream was closed"))
    };
    send(hello(state)).await?;
    let mut responses = await_response(client.follow(ReceiverStream::new(outgoing))).await?;
    state.connection_error.send_replace(None);
    debug!(router, "connected to the manager");

    // Both ends list everything anew. A manager that sends no news leaves no old directory in use.
    state.holdings().forget_directory();
    state.holdings().restart_news();
    let mut news_timer = tokio::time::interval(NEWS_INTERVAL);
    news_timer.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let mut assembler = Assembler::default();
    let mut answers = state.orders.answers();
    let mut fill = state.fill.subscribe();
    let mut sizes = state.sizes.subscribe();
    let mut sent_sizes = BTreeMap::new();
    sizes.mark_changed();
    let mut beat = tokio::time::interval(heartbeat);
    beat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        let feedback = tokio::select! {
            // A stream that the manager has ended gives its reason here, so look here first.
            biased;
            response = responses.message() => {
                let response = response?.ok_or_else(|| Status::unavailable("the manager ended the stream"))?;
                assembler.push(response).and_then(|received| apply_received(state, received))
            }
            answer = answers.next() => answer,
            _ = beat.tick() => Some(Feedback::Fill(*fill.borrow_and_update())),
            Ok(()) = fill.changed() => Some(Feedback::Fill(*fill.borrow_and_update())),
            news = next_news(state, &mut news_timer), if state.registration.adaptive => news.map(Feedback::News),
            Ok(()) = sizes.changed() => {
                let known = sizes.borrow_and_update().clone();
                for message in size_messages(&known, &sent_sizes) {
                    send(message).await?;
                }
                sent_sizes = known;
                None
            }
        };
        if let Some(feedback) = feedback {
            send(feedback.into()).await?;
        }
    }
}

/// Waits until it is time for news, and takes it if there is any.
async fn next_news(state: &ClientState, timer: &mut tokio::time::Interval) -> Option<News> {
    if let Some(held) = &state.held_news {
        return Some(held.next_outgoing().await);
    }
    timer.tick().await;
    state.holdings().take_news()
}

/// Messages with the sizes that are new or have changed since they were last sent.
fn size_messages(
    known: &BTreeMap<Name, u64>,
    sent_sizes: &BTreeMap<Name, u64>,
) -> Vec<v1::FollowRequest> {
    let changed = known.iter().filter(|&(content, units)| sent_sizes.get(content) != Some(units));
    let message = |sizes| v1::FollowRequest {
        message: Some(v1::follow_request::Message::Sizes(v1::Sizes { sizes })),
    };
    chunks(changed.map(|(content, &units)| (&**content, units).into())).map(message).collect()
}

/// Applies what the manager sent to the table and the directory, and returns the feedback that it calls for.
fn apply_received(state: &ClientState, received: Received) -> Option<Feedback> {
    let router = &state.registration.router;
    match received {
        Received::Directory(peers) => {
            match &state.held_news {
                Some(held) => held.arrived(peers),
                None => {
                    let mut holdings = state.holdings();
                    for news in &peers {
                        holdings.hear(news);
                    }
                }
            }
            None
        }
        Received::Purges(purges) => {
            state.orders.purges.send_replace(purges);
            None
        }
        Received::Prefetch(prefetch) => {
            state.orders.prefetch.send_replace(prefetch);
            None
        }
        Received::Unreachable(routers) => {
            let mut table_copy = state.table_copy_mut();
            table_copy.set_unreachable(routers);
            if let Some(installed) = table_copy.installed() {
                state.holdings().set_avoided(installed);
            }
            None
        }
        Received::Update(version, update) => {
            let apply = |update| apply_update(state, update);
            Some(match update.map_err(|e| e.to_string()).and_then(apply) {
                Ok(()) => {
                    debug!(router, epoch = version.epoch, "table applied");
                    state.version.send_replace(Some(version));
                    Feedback::Ack(version)
                }
                Err(reason) => {
                    warn!(router, epoch = version.epoch, reason, "refused an update");
                    Feedback::Nack { version, reason }
                }
            })
        }
    }
}

fn apply_update(state: &ClientState, update: Update) -> Result<(), String> {
    let mut table_copy = state.table_copy_mut();
    table_copy.apply(update).map_err(|rejection| rejection.to_string())?;
    if let Some(installed) = table_copy.installed() {
        state.holdings().set_table(installed);
    }
    Ok(())
}
