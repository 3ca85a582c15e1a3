//! The router's own copy, on a miss: it may have just arrived, or be stale and worth revalidating.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, header};
use tokio::time::{Instant, sleep};
use tracing::debug;

use super::ahead::measured;
use super::fetch::{Hop, Received};
use crate::agent::planes::nginx::cache::Holding;
use crate::agent::planes::nginx::config::Inner;
use crate::agent::planes::nginx::http::fields::{self, keep_end_to_end, set};
use crate::agent::planes::nginx::http::{Answer, Freshness, Head, Request, Source, body, now};
use crate::agent::planes::nginx::state::Nginx;
use crate::agent::recent::lock;
use crate::model::{Name, ServedBy};

/// The longest wait for a copy that nginx is still storing.
const ARRIVAL_PATIENCE: Duration = Duration::from_secs(5);

/// A 304 does not change these, which describe the stored bytes.
const OF_THE_BYTES: [header::HeaderName; 4] =
    [header::CONTENT_LENGTH, header::CONTENT_RANGE, header::CONTENT_ENCODING, header::ETAG];

impl Nginx {
    /// nginx's key for what a request asks.
    pub(crate) fn key(&self, request: &Request) -> String {
        self.slicing.key(&request.resource.name, request.start)
    }

    pub(super) fn is_purged(&self, request: &Request, head: &Head) -> bool {
        self.purges.has_purged(&request.resource.name, head.ticket)
    }

    /// Hits before the first table have no distance, as misses then have none.
    pub(super) fn own_source(&self, request: &Request) -> Source {
        Source::new(
            ServedBy::Local,
            self.node.distance_to_origin(&request.resource.name).map(|_| 0.0),
        )
    }

    /// Gets an answer from the router's own copy, or else from `hop` or the origin.
    pub(super) async fn obtain(self: &Arc<Self>, request: &Request, hop: Option<Hop>) -> Answer {
        if let Some(answer) = self.take_parked(request) {
            return answer;
        }
        let Some(copy) = self.read_copy(request).await else {
            return self.fetch(request, hop).await;
        };
        if copy.head.is_fresh(now()) {
            return copy;
        } else if copy.head.freshness.as_ref().is_ok_and(|f| f.may_serve_while_revalidating(now()))
        {
            self.refresh_in_background(request.clone(), hop);
            return copy;
        }
        self.revalidate(request, copy, hop).await
    }

    /// Reads the variant that a request selects from nginx's cache, fresh or not.
    async fn read_copy(&self, request: &Request) -> Option<Answer> {
        let (key, deadline) = (self.key(request), Instant::now() + ARRIVAL_PATIENCE);
        let mut pause = Duration::from_millis(1);
        let content = loop {
            match self.cache.holding(&key, &request.headers)? {
                (content, Holding::Stored) => break content,
                (_, Holding::Arriving) if Instant::now() < deadline => sleep(pause).await,
                _ => return None,
            }
            pause = (pause * 2).min(ARRIVAL_PATIENCE / 100);
        };
        if request.must_be_whole && content != request.resource.name {
            return None;
        }
        let (ticket, mut headers) = (self.purges.ticket(), request.headers.clone());
        set(&mut headers, fields::KEY, key);
        let (mut parts, incoming) =
            self.inner.get(Inner::Read, "/", headers).await.ok()?.into_parts();
        let Some(freshness) = Freshness::of_copy(&parts.headers) else {
            self.cache.forget_variant(&content, &request.headers);
            self.node.copy_changed(content).await;
            return None;
        };
        keep_end_to_end(&mut parts.headers);
        let head = Head {
            status: parts.status,
            headers: parts.headers,
            extensions: parts.extensions,
            content,
            freshness: Ok(freshness),
            source: self.own_source(request),
            ticket,
        };
        Some(Answer { head, body: body::received(incoming) })
    }

    /// Asks whether a stale copy is still good. nginx would keep its old headers, so a confirmed
    /// copy is stored anew with those of the 304.
    async fn revalidate(
        self: &Arc<Self>,
        request: &Request,
        stale: Answer,
        hop: Option<Hop>,
    ) -> Answer {
        let conditions = conditions(&stale.head);
        // A router on the way that lacks the content would fetch all of it.
        let hop = hop.filter(|hop| hop.is_holder || conditions.is_empty());
        let is_conditional = !conditions.is_empty();
        let content = stale.head.content.clone();
        let answer = match self.ask(request, conditions, hop).await {
            Ok(received) if is_conditional && received.parts.status == 304 => {
                self.confirmed(request, stale, received)
            }
            received => {
                let answer = self.answer_from(request, received).await;
                let is_error = matches!(answer.head.status.as_u16(), 500 | 502..=504);
                if is_error
                    && stale.head.freshness.as_ref().is_ok_and(|f| f.may_serve_on_error(now()))
                {
                    return stale;
                }
                answer
            }
        };
        // A refusal may be meant for this user alone, and an error says nothing of the content.
        if answer.head.freshness.is_err()
            && matches!(answer.head.status.as_u16(), ..400 | 404 | 410)
        {
            self.drop_copy(content).await;
        }
        answer
    }

    fn confirmed(&self, request: &Request, stale: Answer, mut received: Received) -> Answer {
        let Answer { head: Head { status, mut headers, extensions, content, ticket, .. }, body } =
            stale;
        headers.remove(header::AGE);
        for field in OF_THE_BYTES {
            received.parts.headers.remove(field);
        }
        headers.extend(std::mem::take(&mut received.parts.headers));
        let freshness = self.freshness(request, status, &headers, received.is_from_peer);
        keep_end_to_end(&mut headers);
        let source = Source { is_confirmation: true, had_failed_detour: false, ..received.source };
        Answer {
            head: Head { status, headers, extensions, content, freshness, source, ticket },
            body,
        }
    }

    fn refresh_in_background(self: &Arc<Self>, request: Request, hop: Option<Hop>) {
        let (this, key) = (self.clone(), self.key(&request));
        if !lock(&self.refreshing).insert(key.clone()) {
            return;
        }
        tokio::spawn(async move {
            if let Some(stale) = this.read_copy(&request).await {
                let content = stale.head.content.clone();
                let answer = this.revalidate(&request, stale, hop).await;
                if answer.head.is_fresh(now()) && !this.renew(&request, answer).await {
                    // Otherwise it would stay stale, and each request would fetch it in vain.
                    this.drop_copy(content).await;
                }
            }
            lock(&this.refreshing).remove(&key);
        });
    }

    async fn renew(&self, request: &Request, answer: Answer) -> bool {
        let stored = async {
            self.hand_over(request, measured(answer).await.map_err(|e| e.to_string())?).await
        };
        stored.await.inspect_err(|cause| debug!(cause, "a stale copy was not renewed")).is_ok()
    }

    async fn drop_copy(&self, content: Name) {
        self.cache.remove(&content);
        self.node.copy_changed(content).await;
    }
}

fn conditions(stale: &Head) -> HeaderMap {
    let validators =
        [(header::ETAG, header::IF_NONE_MATCH), (header::LAST_MODIFIED, header::IF_MODIFIED_SINCE)];
    let condition = |(field, condition)| {
        Some((condition, stale.headers.get::<header::HeaderName>(field)?.clone()))
    };
    validators.into_iter().filter(|_| stale.status.is_success()).filter_map(condition).collect()
}
