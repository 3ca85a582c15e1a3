//! The client's background task: one connection after another, each with its reports and stream.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tonic::{Code, Response, Status};
use tracing::{debug, error, info, warn};

use super::config::new_incarnation;
use super::journal::Journal;
use super::state::{ClientState, ConnectionError};
use super::stream::follow;
use crate::model::{Link, Report};
use crate::wire::v1::router_service_client::RouterServiceClient;
use crate::wire::{
    Assembler, Connection, Credentials, Dialled, Patience, await_takeover, describe, dial,
    report_chunks, v1,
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

pub(super) type Client = RouterServiceClient<Connection>;

/// What a client needs to connect, again and again.
pub(super) struct Session {
    pub(super) state: Arc<ClientState>,
    pub(super) journal: Option<Arc<Journal>>,
    pub(super) managers: Vec<String>,
    pub(super) credentials: Credentials,
}

/// What outlasts a connection.
struct Attempts {
    ceiling: Duration,
    is_first: bool,
    disconnected_at: Instant,
    assembler: Assembler,
}

impl Session {
    /// Runs until the client is dropped.
    pub(super) async fn keep_connected(self) {
        let mut attempts = Attempts {
            ceiling: FIRST_CEILING,
            is_first: true,
            disconnected_at: Instant::now(),
            assembler: Assembler::default(),
        };
        let mut leader = None;
        loop {
            leader = Some(self.stay_with(leader, &mut attempts).await);
        }
    }

    /// Connects again and again, and watches the other managers meanwhile. Returns the first of those
    /// that turns out to lead.
    async fn stay_with(&self, leader: Option<Dialled>, attempts: &mut Attempts) -> Dialled {
        let address = leader.as_ref().map(|leader| leader.address.clone());
        let is_other = |other: &String| Some(other) != address.as_ref();
        let is_watched = |other: &&String| self.managers.len() > 1 && is_other(other);
        let standbys: Vec<_> = self.managers.iter().filter(is_watched).cloned().collect();
        let reconnect = async {
            if let Some(leader) = leader {
                self.serve_and_pause(Ok(leader), attempts).await;
            }
            loop {
                match dial(&self.managers, &self.credentials, Patience::Router).await {
                    Ok(found) if found.leads && is_other(&found.address) => return found,
                    dialled => self.serve_and_pause(dialled, attempts).await,
                }
            }
        };
        tokio::select! {
            found = reconnect => found,
            successor = await_takeover(&standbys, &self.credentials) => {
                info!(router = self.state.registration.router, "{} now leads", successor.address);
                self.state.orders.set_manager(None);
                successor
            }
        }
    }

    /// Runs one connection if there is one, and waits until it is time for the next.
    async fn serve_and_pause(&self, dialled: Result<Dialled, String>, attempts: &mut Attempts) {
        let started = Instant::now();
        let (code, error) = match dialled {
            Ok(Dialled { address, connection, .. }) => {
                let client = Client::new(connection);
                let Err(status) = Box::pin(self.serve(client, &mut attempts.assembler)).await;
                self.state.orders.set_manager(None);
                (status.code(), explain(&address, &status))
            }
            Err(cause) => (Code::Unavailable, ConnectionError { cause, is_refusal: false }),
        };
        let was_connected = self.record_error(error, std::mem::take(&mut attempts.is_first));
        if was_connected {
            attempts.disconnected_at = Instant::now();
        } else if attempts.disconnected_at.elapsed() > DIRECTORY_LIFETIME {
            self.state.holdings().forget_directory();
        }
        let was_healthy = was_connected && started.elapsed() > LAST_CEILING;
        attempts.ceiling =
            if was_healthy { FIRST_CEILING } else { LAST_CEILING.min(attempts.ceiling * 2) };
        let pause = if code == Code::Aborted { NAME_CONFLICT_PAUSE } else { Duration::ZERO };
        sleep(pause + attempts.ceiling.mul_f64(rand::random())).await;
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

    async fn serve(
        &self,
        mut client: Client,
        assembler: &mut Assembler,
    ) -> Result<Infallible, Status> {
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
            end = follow(state, client, assembler, interval(intervals.heartbeat_interval_ms)) => end,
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

pub(super) async fn await_response<T>(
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
