//! An answer on its way to nginx: whether it is stored, what nginx is told of it, and how it counts.

use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use http::{Response, header};
use tokio::time::sleep;

use crate::agent::metrics::Sent;
use crate::agent::planes::nginx::cache::{Candidate, FileName, Fill};
use crate::agent::planes::nginx::config::Inner;
use crate::agent::planes::nginx::http::body::{self, Body, End};
use crate::agent::planes::nginx::http::fields::{self, set};
use crate::agent::planes::nginx::http::{Answer, Asker, Head, Request, Source, now};
use crate::agent::planes::nginx::state::Nginx;
use crate::agent::planes::nginx::upstream::SendError;
use crate::agent::recent::lock;
use crate::model::{Key, Outcomes, ServedBy};

/// nginx puts a file in place just after its last byte. The wait for that doubles this many times
/// from a millisecond.
const LANDING_LOOKS: u32 = 12;

impl Nginx {
    /// Lets a user's request weigh in what the router keeps, and says whether nginx should store
    /// the answer. [`deliver`](Self::deliver) must follow.
    pub(super) async fn admit(&self, request: &Request, answer: &mut Answer) -> Option<Fill> {
        if request.is_demand && answer.head.freshness.is_ok() {
            self.node.note_requests(&answer.head.content, 1, true);
            lock(&self.users_encodings).vote(request.headers.get(header::ACCEPT_ENCODING));
        }
        if let Some(length) = answer.head.length() {
            return self.begin_fill(request, &answer.head, length).await.ok();
        }
        // It has ended before. The limit is for the case that it has become endless since.
        let length = self.lengths.get(&request.object())?;
        let fill = self.begin_fill(request, &answer.head, length).await.ok()?;
        self.lengths.remove(&request.object());
        let limit = self.node.space.bytes(self.node.space.capacity);
        answer.body = body::limited(std::mem::replace(&mut answer.body, body::empty()), limit);
        Some(fill)
    }

    /// Finds room for an answer, or says why it is not stored.
    async fn begin_fill(
        &self,
        request: &Request,
        head: &Head,
        length: u64,
    ) -> Result<Fill, String> {
        let freshness = head.freshness.clone()?;
        let (key, vary) = (self.key(request), head.vary());
        let candidate = Candidate {
            content: head.content.clone(),
            file: FileName::of(&key).variant(&vary, &request.headers),
            key,
            vary,
            length,
            expires_at: freshness.expires_at(),
            is_plannable: head.is_plannable(),
            version: head.version().filter(|_| head.is_slice()),
        };
        if !freshness.is_fresh(now())
            || self.is_purged(request, head)
            || self.is_misfit(request, head)
        {
            return Err("it is stale, purged or not what was asked for".into());
        }
        let bytes = self.cache.length_with(&candidate).ok_or("it is held already")?;
        if !self.node.offer(head.content.clone(), bytes, request.asker != Asker::Peer).await {
            return Err("there is no room for it".into());
        }
        // A purge notes itself and then looks in the index, so one of the two sees the other.
        let fill = self.cache.begin_fill(candidate);
        if let Some(fill) = fill.as_ref().filter(|_| self.is_purged(request, head)) {
            self.settle(fill, None).await;
            return Err("it was purged on its way".into());
        }
        if fill.is_none() {
            self.node.copy_changed(head.content.clone()).await;
        }
        fill.ok_or("it is held already".into())
    }

    /// Ends a fill, with the length of its body if all of that has gone to nginx. Says whether the
    /// copy is there.
    async fn settle(&self, fill: &Fill, sent: Option<u64>) -> bool {
        let mut stored = None;
        let looks = if sent.is_some() { LANDING_LOOKS } else { 0 };
        for look in 0..looks {
            if self.cache.has_landed(fill) {
                stored = sent;
                break;
            }
            sleep(Duration::from_millis(1 << look)).await;
        }
        let is_there = self.cache.end_fill(fill, stored);
        for content in fill.displaced.iter().chain([&fill.content]) {
            self.node.copy_changed(content.clone()).await;
        }
        is_there
    }

    /// The response that carries an answer to nginx. It counts when its body ends.
    pub(super) fn deliver(
        self: &Arc<Self>,
        request: &Request,
        answer: Answer,
        fill: Option<Fill>,
    ) -> Response<Body> {
        let Answer { head, body } = answer;
        let (this, asker, is_demand) = (self.clone(), request.asker, request.is_demand);
        let (length, source, is_stored) = (head.length(), head.source.clone(), fill.is_some());
        let plannable = head.is_plannable().then(|| head.content.clone());
        let is_continuation = request.is_continuation;
        let on_end = move |end: End| {
            if is_continuation {
                let bytes = if source.is_confirmation { 0 } else { end.bytes };
                this.node.client.state.outbox().add_outcomes(Outcomes::of_bytes(source.by, bytes));
            } else if asker == Asker::User {
                this.count_outcome(&source, end.bytes);
            }
            if is_demand {
                // A stream that never ends has no place in a table.
                let name = plannable.filter(|_| end.is_whole || length.is_some());
                this.node.client.count(name.as_deref().unwrap_or_default(), 1);
            }
            if let Some(fill) = fill {
                tokio::spawn(
                    async move { this.settle(&fill, end.is_whole.then_some(end.bytes)).await },
                );
            }
        };
        self.response(head, body::observed(body, length, on_end), asker, is_stored)
    }

    pub(crate) fn count_outcome(&self, source: &Source, bytes: u64) {
        let bytes = if source.is_confirmation { 0 } else { bytes };
        let outcome = Outcomes::of(source.by, bytes, source.distance, source.had_failed_detour);
        self.node.client.state.outbox().add_outcomes(outcome);
        self.node.metrics.sent(match source.by {
            ServedBy::Local => Sent::Replica,
            ServedBy::Peer => Sent::Holder,
            ServedBy::Origin => Sent::Origin,
        });
    }

    pub(crate) fn count_sent_to_origin<T>(&self, sent: &Result<T, SendError>) {
        let sent_to_origins = sent.as_ref().err().is_none_or(SendError::may_have_arrived).into();
        self.node
            .client
            .state
            .outbox()
            .add_outcomes(Outcomes { sent_to_origins, ..Outcomes::default() });
    }

    fn response(&self, head: Head, body: Body, asker: Asker, is_stored: bool) -> Response<Body> {
        let (vary, may_have_ranges) = (head.vary(), head.status == 200 && head.length().is_some());
        let Head { status, mut headers, extensions, content, freshness, source, .. } = head;
        match freshness {
            Ok(freshness) => {
                if headers.get_all(header::VARY).iter().count() > 1 {
                    set(&mut headers, header::VARY, vary);
                }
                if may_have_ranges && !headers.contains_key(header::ACCEPT_RANGES) {
                    set(&mut headers, header::ACCEPT_RANGES, "bytes");
                }
                let (born, lifetime, key) =
                    (freshness.born, freshness.lifetime, Key::of(&content).0);
                set(&mut headers, fields::COPY, format!("{born} {lifetime} {key}"));
                // nginx serves it up to and including this second.
                set(
                    &mut headers,
                    fields::ACCEL_EXPIRES,
                    format!("@{}", freshness.expires_at().saturating_sub(1)),
                );
            }
            // This also leaves conditions and ranges to the origin.
            Err(_) => set(&mut headers, fields::ACCEL_EXPIRES, "0"),
        }
        if !is_stored {
            set(&mut headers, fields::NO_STORE, "1");
        }
        match source.by {
            ServedBy::Local => set(&mut headers, fields::HOLDER, &self.config.token),
            ServedBy::Peer => set(&mut headers, fields::HOLDER, source.holder.unwrap_or_default()),
            ServedBy::Origin if asker == Asker::Peer => {
                let distance = source.distance.map_or("unknown".into(), |known| known.to_string());
                set(&mut headers, fields::FROM_ORIGIN, distance);
            }
            ServedBy::Origin => {}
        }
        let mut response = Response::new(body);
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        *response.extensions_mut() = extensions;
        response
    }

    /// Has nginx store an answer that no user is waiting for: it is asked for the content, comes
    /// to the agent as for any miss, and is given this.
    pub(super) async fn hand_over(
        &self,
        request: &Request,
        Answer { head, body }: Answer,
    ) -> Result<(), String> {
        let length = head.length().ok_or("it states no length")?;
        let fill = self.begin_fill(request, &head, length).await?;
        let id: u64 = rand::random();
        lock(&self.handovers).insert(id, self.response(head, body, Asker::Agent, true));
        let mut headers = request.headers.clone();
        set(&mut headers, fields::KEY, self.key(request));
        set(&mut headers, fields::CONFIG, &self.fingerprint);
        let storing = async {
            let response = self.inner.get(Inner::Store, &format!("/store?{id}"), headers).await?;
            let mut echo = body::received(response.into_body());
            while echo.try_next().await?.is_some() {}
            std::io::Result::Ok(())
        };
        let sent = storing.await;
        let was_taken = lock(&self.handovers).remove(&id).is_none();
        let is_there = self.settle(&fill, (was_taken && sent.is_ok()).then_some(length)).await;
        sent.map_err(|cause| format!("it did not arrive whole: {cause}"))?;
        is_there.then_some(()).ok_or("nginx did not store it".into())
    }
}
