//! The stream on which updates arrive, and on which acknowledgements, news and real sizes go back.
//! The progress of the router's fills is also its heartbeat.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;
use tracing::{debug, warn};

use super::session::{Client, await_response};
use super::state::ClientState;
use crate::model::{Feedback, NEWS_INTERVAL, Name, News, Version};
use crate::wire::{Assembler, GatheredUpdate, Received, chunks, v1};

/// Whatever a manager asks for, news goes at least this often.
const LONGEST_NEWS_INTERVAL: Duration = Duration::from_secs(600);

/// The first message of a stream, which names the router and what it has of the table.
fn hello(state: &ClientState, assembler: &Assembler) -> v1::FollowRequest {
    let held = state.table_copy().checked();
    let table = held.as_ref().map(|held| &held.excerpt.table);
    let hello = v1::Hello {
        router: state.registration.router.clone(),
        version: table.map(|table| table.version.into()),
        digest: table.map(|table| table.digest),
        excerpts: Some(v1::ExcerptRequest {
            holds_excerpt: held.as_ref().is_some_and(|held| held.whole.is_none()),
            unfinished: assembler.unfinished(),
        }),
    };
    v1::FollowRequest { message: Some(v1::follow_request::Message::Hello(hello)) }
}

fn timer(first: Duration, period: Duration) -> Interval {
    let mut timer = interval_at(Instant::now() + first, period);
    timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
    timer
}

pub(super) async fn follow(
    state: &Arc<ClientState>,
    mut client: Client,
    assembler: &mut Assembler,
    heartbeat: Duration,
) -> Result<Infallible, Status> {
    let (requests, outgoing) = mpsc::channel(4);
    let send = async |request| {
        requests.send(request).await.map_err(|_| Status::unavailable("the stream was closed"))
    };
    // An update from the stream before may still be on its way into the table.
    drop(state.applying.lock().await);
    send(hello(state, assembler)).await?;
    let mut responses = await_response(client.follow(ReceiverStream::new(outgoing))).await?;
    state.connection_error.send_replace(None);
    debug!(router = state.registration.router, "connected to the manager");

    // Both ends list everything anew. A manager that sends no news leaves no old directory in use.
    state.holdings().forget_directory();
    state.holdings().restart_news();
    let news_timer = timer(Duration::ZERO, NEWS_INTERVAL);
    let mut receiver = Receiver { state, applying: JoinSet::new(), news_timer };
    let mut answers = state.orders.answers();
    let mut fill = state.fill.subscribe();
    let mut sizes = state.sizes.subscribe();
    let mut sent_sizes = BTreeMap::new();
    sizes.mark_changed();
    // Inflows carry no time, so those from before this stream would pass for a burst.
    state.holdings().load.take_inflows();
    let mut inflows_sent = Instant::now();
    let mut beat = timer(Duration::ZERO, heartbeat);
    loop {
        let feedback = tokio::select! {
            // A stream that the manager has ended gives its reason here, so look here first.
            biased;
            response = responses.message() => {
                let response = response?.ok_or_else(|| Status::unavailable("the manager ended the stream"))?;
                if let Some(received) = assembler.push(response) {
                    receiver.receive(received).await;
                }
                // Messages may come for longer than a heartbeat without a pause.
                beat.tick().now_or_never().map(|_| Feedback::Fill(*fill.borrow_and_update()))
            }
            Some(applied) = receiver.applying.join_next() => {
                Some(applied.map_err(|panic| Status::internal(panic.to_string()))?)
            }
            answer = answers.next() => answer,
            _ = beat.tick() => Some(Feedback::Fill(*fill.borrow_and_update())),
            Ok(()) = fill.changed() => Some(Feedback::Fill(*fill.borrow_and_update())),
            news = next_news(state, &mut receiver.news_timer), if state.registration.adaptive => news.map(Feedback::News),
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
        if inflows_sent.elapsed() >= heartbeat / 2 {
            inflows_sent = Instant::now();
            let inflows = state.holdings().load.take_inflows();
            if !inflows.is_empty() {
                send(Feedback::Inflows(inflows).into()).await?;
            }
        }
    }
}

/// Waits until it is time for news, and takes it if there is any.
async fn next_news(state: &ClientState, timer: &mut Interval) -> Option<News> {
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

/// Acts on what the manager sends.
struct Receiver<'a> {
    state: &'a Arc<ClientState>,
    /// The update that is being applied, which ends in the answer to it.
    applying: JoinSet<Feedback>,
    news_timer: Interval,
}

impl Receiver<'_> {
    async fn receive(&mut self, received: Received) {
        let state = self.state;
        match received {
            Received::Directory(peers) => match &state.held_news {
                Some(held) => held.arrived(peers),
                None => {
                    let mut holdings = state.holdings();
                    peers.iter().for_each(|news| holdings.hear(news));
                }
            },
            Received::Tolls(tolls) => state.holdings().set_tolls(tolls),
            Received::Purges(purges) => drop(state.orders.purges.send_replace(purges)),
            Received::Prefetch(prefetch) => drop(state.orders.prefetch.send_replace(prefetch)),
            Received::Unreachable(routers) => state.set_unreachable(&routers),
            Received::NewsInterval(interval) => {
                // A whole fleet may be told in the same instant.
                let interval = interval.clamp(NEWS_INTERVAL, LONGEST_NEWS_INTERVAL);
                self.news_timer = timer(interval.mul_f64(rand::random()), interval);
            }
            Received::Update(version, update) => {
                let (state, turn) = (state.clone(), state.applying.clone().lock_owned().await);
                self.applying.spawn_blocking(move || {
                    let _turn = turn;
                    answer(&state, version, *update)
                });
            }
        }
    }
}

fn answer(state: &ClientState, version: Version, update: GatheredUpdate) -> Feedback {
    let router = &state.registration.router;
    let apply = |update| state.apply(update).map_err(|rejection| rejection.to_string());
    match update.decode().map_err(|fault| fault.to_string()).and_then(apply) {
        Ok(()) => {
            debug!(router, epoch = version.epoch, "table applied");
            state.version.send_replace(Some(version));
            Feedback::Ack(version)
        }
        Err(reason) => {
            warn!(router, epoch = version.epoch, reason, "refused an update");
            Feedback::Nack { version, reason }
        }
    }
}
