//! Fetches that no user waits for: planned replicas, and what an operator has named.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use http::{Extensions, HeaderMap, header};
use tokio::time::timeout;

use super::fetch::Hop;
use crate::agent::allowance::{Allowance, Failure};
use crate::agent::planes::nginx::config::as_sent;
use crate::agent::planes::nginx::http::fields::set;
use crate::agent::planes::nginx::http::{Answer, Asker, Head, Request, Slicing, body};
use crate::agent::planes::nginx::state::Nginx;
use crate::agent::recent::lock;
use crate::model::Name;

/// The longest wait for an nginx that is starting.
const NGINX_PATIENCE: Duration = Duration::from_secs(3);

/// An answer that states no length is read into memory first. One that takes longer, or has more,
/// is taken for a stream.
const MEASURING_TIME: Duration = Duration::from_secs(5);
const MAX_MEASURED_BYTES: u64 = 64 << 20;

impl Nginx {
    /// The content that an operator's URL names. It may then be fetched though no user has asked.
    pub(crate) fn note_prefetch(&self, url: &str) -> Result<Name, String> {
        let resource = self.config.origins.named(&as_sent(url)).ok_or("no origin has this name")?;
        let content = resource.name.clone();
        self.prefetched.insert(content.clone(), resource);
        Ok(content)
    }

    pub(crate) async fn fetch_ahead(
        self: &Arc<Self>,
        content: &Name,
        holder: Option<&str>,
        allowance: Allowance,
    ) -> Result<(), Failure> {
        let request = self.request_for(content)?;
        let mut readiness = self.is_nginx_ready.subscribe();
        if timeout(NGINX_PATIENCE, readiness.wait_for(|&is_ready| is_ready)).await.is_err() {
            return Err(Failure::Failed(
                "nginx does not run with this agent's configuration".into(),
            ));
        }
        let hop = match holder {
            Some(holder) => {
                let peer = self.peers.usable(holder);
                let peer =
                    peer.ok_or_else(|| Failure::Failed("it is no peer, or is passed over".into()))?;
                Some(Hop { peer, is_holder: true, others: Vec::new() })
            }
            None => self.shield(&request),
        };
        let answer = self.obtain(&request, hop).await;
        check(&answer.head, content)?;
        let answer = measured(answer).await?;
        allowance.expect(answer.head.length().unwrap_or(0))?;

        let Answer { head, body } = answer;
        let node = self.node.clone();
        let paced = body.and_then(move |chunk| {
            node.metrics.fetched_bytes.inc_by(chunk.len() as u64);
            let throttle = allowance.throttle.clone();
            async move {
                throttle.pass(chunk.len()).await;
                Ok(chunk)
            }
        });
        match self.hand_over(&request, Answer { head, body: paced.boxed() }).await {
            // A user's miss has brought it meanwhile.
            Err(_) if self.cache.length(content).is_some() => Ok(()),
            stored => stored.map_err(Failure::Failed),
        }
    }

    fn request_for(&self, content: &Name) -> Result<Request, Failure> {
        let (object, range) = Slicing::split(content);
        let resource = self.prefetched.get(content).or_else(|| self.config.origins.named(object));
        let resource = resource.filter(|resource| *resource.name == *object);
        let resource = resource.ok_or_else(|| Failure::Failed("no origin has this name".into()))?;
        let start = range.map_or(Some(0), |range| self.slicing.start_of(range));
        let start =
            start.ok_or_else(|| Failure::Failed("its size is not nginx.slice_size".into()))?;
        if range.is_some() && start == 0 && self.holds_whole(object) {
            return Err(Failure::Failed("the whole object is held in its place".into()));
        }
        let mut headers = HeaderMap::new();
        set(&mut headers, header::USER_AGENT, "icn-manager");
        headers.extend(
            lock(&self.users_encodings).value.clone().map(|value| (header::ACCEPT_ENCODING, value)),
        );
        let request = Request::new(resource, Asker::Agent, headers, Extensions::new());
        Ok(Request {
            start,
            must_be_whole: range.is_none(),
            is_partial: range.is_some(),
            ..request
        })
    }
}

/// Only a success that must not be stored rules a content out. Any other status may soon pass.
fn check(head: &Head, content: &Name) -> Result<(), Failure> {
    match &head.freshness {
        Err(cause) if head.source.is_unreachable => Err(Failure::Failed(cause.clone())),
        _ if !matches!(head.status.as_u16(), 200 | 206) => {
            Err(Failure::Failed(format!("the answer was {}", head.status)))
        }
        Err(cause) => Err(Failure::Unholdable(cause.clone())),
        Ok(_) if head.content != *content => {
            Err(Failure::Unholdable("it has no such slice".into()))
        }
        Ok(_) => Ok(()),
    }
}

/// Gives an answer a length, if it states none.
pub(super) async fn measured(Answer { mut head, body }: Answer) -> Result<Answer, Failure> {
    if head.length().is_some() {
        return Ok(Answer { head, body });
    }
    let reading = body::limited(body, MAX_MEASURED_BYTES).try_collect::<Vec<_>>();
    let chunks = match timeout(MEASURING_TIME, reading).await {
        Ok(Err(cause)) if cause.kind() != std::io::ErrorKind::FileTooLarge => {
            return Err(cause.into());
        }
        Ok(Ok(chunks)) => chunks,
        _ => return Err(Failure::Unholdable("it states no length, and may be endless".into())),
    };
    head.headers
        .insert(header::CONTENT_LENGTH, chunks.iter().map(|c| c.len()).sum::<usize>().into());
    Ok(Answer { head, body: body::of(chunks) })
}
