//! Where a miss goes: to a peer that takes it, and from there or from here to the origin.

use std::sync::Arc;

use http::response::Parts;
use http::{HeaderMap, Method, StatusCode, header};
use hyper::body::Incoming;

use crate::agent::planes::nginx::http::fields::{self, keep_end_to_end, set, text};
use crate::agent::planes::nginx::http::{
    Answer, Asker, Freshness, Head, Request, Source, Ticket, body, now,
};
use crate::agent::planes::nginx::state::Nginx;
use crate::agent::planes::nginx::upstream::{Ask, OriginRouter, Peer, SendError, Upload};
use crate::model::{Key, Name, ServedBy};
use crate::router::MOST_HOLDERS_ASKED;

/// The peer that a miss goes to.
#[derive(Debug, Clone)]
pub(super) struct Hop {
    pub(super) peer: Arc<Peer>,
    /// Otherwise it is the shield: the last router before the origin, where the misses of all meet.
    /// While a link on the way is busy, it may be a router that leads round it.
    pub(super) is_holder: bool,
    /// The holders to ask in turn if this one declines.
    pub(super) others: Vec<Arc<Peer>>,
}

/// Why a peer has given no answer.
#[derive(PartialEq)]
enum NoAnswer {
    /// It is above its limit, behind with its purges, or cut off from the origin.
    Declined,
    Failed,
}

/// An answer as it arrived.
pub(super) struct Received {
    pub(super) parts: Parts,
    pub(super) body: Incoming,
    pub(super) source: Source,
    /// The peer, or else the origin's router if that is known.
    from: Option<Name>,
    pub(super) is_from_peer: bool,
    pub(super) ticket: Ticket,
}

pub(super) type Asked = Result<Received, (SendError, Source)>;

impl Nginx {
    /// The best holder, or else the shield. A peer's request goes to no further peer, so none
    /// can loop.
    pub(super) fn choose_peer(&self, request: &Request) -> Option<Hop> {
        if request.asker == Asker::Peer {
            return None;
        }
        let usable = |content: Name| {
            let holders = self.node.holders(&content);
            let mut peers = holders.iter().filter_map(|router| self.peers.usable(router));
            let peer = peers.next()?;
            Some(Hop {
                peer,
                is_holder: true,
                others: peers.take(MOST_HOLDERS_ASKED - 1).collect(),
            })
        };
        let distance = |hop: &Hop| self.node.distance_to(&hop.peer.name).unwrap_or(f64::INFINITY);
        let holders = self.contents_for(request).filter_map(usable);
        holders.min_by(|a, b| distance(a).total_cmp(&distance(b))).or_else(|| self.shield(request))
    }

    /// The contents that can answer a request: its slice, and the whole object.
    fn contents_for(&self, request: &Request) -> impl Iterator<Item = Name> {
        let object = &request.resource.name;
        let slice = (!request.must_be_whole).then(|| self.slicing.name(object, request.start));
        slice.into_iter().chain([object.clone()])
    }

    /// It would see private requests too, so its link must be as safe as the origin's.
    pub(super) fn shield(&self, request: &Request) -> Option<Hop> {
        let needs_tls = self.origins[request.resource.origin].is_tls();
        let content = &request.resource.name;
        let routers = self.node.relay(content).into_iter().chain(self.node.shields(content));
        let mut peers = routers.filter_map(|router| self.peers.usable(&router));
        let peer = peers.find(|peer| peer.is_tls() || !needs_tls)?;
        Some(Hop { peer, is_holder: false, others: Vec::new() })
    }

    pub(super) async fn fetch(self: &Arc<Self>, request: &Request, hop: Option<Hop>) -> Answer {
        let received = self.ask(request, HeaderMap::new(), hop).await;
        self.answer_from(request, received).await
    }

    /// Asks a peer if there is one, the origin if that gives no answer, and at last any holder.
    pub(super) async fn ask(
        &self,
        request: &Request,
        conditions: HeaderMap,
        hop: Option<Hop>,
    ) -> Asked {
        let ticket = self.purges.ticket();
        let mut headers = request.headers.clone();
        headers.extend(conditions);
        if request.is_partial {
            set(&mut headers, header::RANGE, self.slicing.range(request.start));
        }
        let mut source =
            Source::new(ServedBy::Origin, self.node.distance_to_origin(&request.resource.name));

        // Until the manager has stored a write, the peers' copies are those from before it.
        let may_ask = self.secrets.is_known() && !self.unsent_writes.contains(request.object());
        let from_peer = |peer: &Peer, is_holder, (parts, body): (Parts, Incoming), in_vain: f64| {
            let to_peer = self.node.distance_to(&peer.name).map(|distance| distance + in_vain);
            let mut source = source_behind(is_holder, to_peer, &parts.headers);
            source.had_failed_detour |= in_vain > 0.0;
            Received {
                parts,
                body,
                source,
                from: Some(peer.name.as_str().into()),
                is_from_peer: true,
                ticket,
            }
        };
        let mut in_vain = 0.0;
        if let Some(Hop { peer, is_holder, others }) = hop.filter(|_| may_ask) {
            for peer in [peer].iter().chain(&others) {
                let failure = match self.ask_peer(request, headers.clone(), peer).await {
                    Ok(answer) => return Ok(from_peer(peer, is_holder, answer, in_vain)),
                    Err(failure) => failure,
                };
                in_vain += self.node.distance_to(&peer.name).unwrap_or(0.0);
                if failure == NoAnswer::Failed {
                    break;
                }
            }
            source.distance = source.distance.map(|to_origin| to_origin + in_vain);
            source.had_failed_detour = true;
        }

        let (resource, fields) = (&request.resource, (headers.clone(), request.extensions.clone()));
        let nearest_first = self.node.origins(&resource.name);
        let sent = self.origins[resource.origin]
            .send(&Method::GET, resource, fields, Upload::default(), &nearest_first)
            .await;
        self.count_sent_to_origin(&sent);
        let error = match sent {
            Ok(response) => {
                let (mut parts, body) = response.into_parts();
                let from = parts.extensions.remove::<OriginRouter>().map(|router| router.0);
                return Ok(Received { parts, body, source, from, is_from_peer: false, ticket });
            }
            Err(error) => error,
        };

        set(&mut headers, fields::LAST_RESORT, "1");
        let may_search = may_ask && request.asker != Asker::Peer;
        for peer in self.last_resorts(request).iter().filter(|_| may_search) {
            if let Ok(answer) = self.ask_peer(request, headers.clone(), peer).await {
                return Ok(from_peer(peer, true, answer, in_vain));
            }
        }
        Err((error, source))
    }

    /// The holders to ask once the origin has failed, however far or busy they are.
    fn last_resorts(&self, request: &Request) -> Vec<Arc<Peer>> {
        let holders = |content: Name| self.node.holders_at_any_distance(&content, usize::MAX);
        let peers =
            self.contents_for(request).flat_map(holders).filter_map(|it| self.peers.usable(&it));
        peers.take(MOST_HOLDERS_ASKED).collect()
    }

    async fn ask_peer(
        &self,
        request: &Request,
        mut headers: HeaderMap,
        peer: &Peer,
    ) -> Result<(Parts, Incoming), NoAnswer> {
        let ask = Ask {
            site: request.resource.site.clone(),
            target: request.resource.target.to_string(),
            range: self.slicing.range(request.start),
            must_be_whole: request.must_be_whole,
            is_partial: request.is_partial,
            purged: self.purges.needed_for(request.object()),
        };
        self.secrets.sign(&ask, &peer.name, &mut headers);
        let answer = peer.ask(headers, request.extensions.clone()).await;
        let (parts, body) = answer.map_err(|_| NoAnswer::Failed)?.into_parts();
        if !parts.headers.contains_key(fields::HOLDER)
            && !parts.headers.contains_key(fields::FROM_ORIGIN)
        {
            // These concern this request alone: nginx finds it too long, or the agent declines it.
            if !matches!(parts.status.as_u16(), 400 | 414 | 431 | 503) {
                peer.pass_over(&format!("it answered {}", parts.status));
            }
            return Err(if parts.status == 503 { NoAnswer::Declined } else { NoAnswer::Failed });
        }
        let is_other_version = || {
            let version = Key::of(text(&parts.headers, header::ETAG)).0;
            self.known_version(request).is_some_and(|known| known != version)
        };
        let is_unfit = parts.status == StatusCode::PARTIAL_CONTENT
            && (request.must_be_whole || request.is_continuation && is_other_version());
        (!is_unfit).then_some((parts, body)).ok_or(NoAnswer::Failed)
    }

    pub(super) async fn answer_from(self: &Arc<Self>, request: &Request, asked: Asked) -> Answer {
        let Received { mut parts, body, source, from, is_from_peer, ticket } = match asked {
            Ok(received) => received,
            Err((error, source)) => {
                return Answer::unreachable(request, error.status(), error.to_string(), source);
            }
        };
        let freshness = self.freshness(request, parts.status, &parts.headers, is_from_peer);
        if parts.headers.contains_key(header::TRANSFER_ENCODING) {
            parts.headers.remove(header::CONTENT_LENGTH);
        }
        keep_end_to_end(&mut parts.headers);
        let Parts { status, headers, extensions, .. } = parts;
        let content = request.resource.name.clone();
        let head = Head { status, headers, extensions, content, freshness, source, ticket };
        let (node, is_from_holder) = (self.node.clone(), head.source.by == ServedBy::Peer);
        let body = body::observed(body::received(body), head.length(), move |end| {
            from.inspect(|from| {
                node.count_inflow(from, node.space.load(end.bytes, 1), is_from_holder)
            });
        });
        self.fit_to_slices(request, Answer { head, body }, is_from_peer).await
    }

    /// The times of an answer to a request, or why it must not be stored under the request's name.
    pub(super) fn freshness(
        &self,
        request: &Request,
        status: StatusCode,
        headers: &HeaderMap,
        is_from_peer: bool,
    ) -> Result<Freshness, String> {
        let resource = &request.resource;
        let target = resource.target.as_str();
        let is_renamed = resource.name.len() != resource.site.len() + target.len();
        let place = text(headers, header::LOCATION).strip_suffix(target);
        if is_renamed && !status.is_success() {
            Err(format!("its status is {status}, which a dropped parameter may have caused"))
        } else if status.is_redirection() && place.is_some_and(|url| url.ends_with(&resource.site))
        {
            // The scheme is no part of a name, so it would lead to itself.
            Err("it redirects to its own name".into())
        } else if is_from_peer {
            let freshness = Freshness::of_peers(headers, now()).filter(|_| status != 416);
            freshness.ok_or_else(|| "it must not be stored".into())
        } else {
            Freshness::of(status, headers, self.config.default_lifetime, now())
        }
    }
}

/// A peer says whether it held the content, or else how far it went for it.
fn source_behind(is_holder: bool, to_peer: Option<f64>, headers: &HeaderMap) -> Source {
    match text(headers, fields::HOLDER) {
        "" => {
            let beyond = text(headers, fields::FROM_ORIGIN).parse::<f64>().ok();
            let distance = to_peer.zip(beyond).map(|(to_peer, beyond)| to_peer + beyond);
            Source { had_failed_detour: is_holder, ..Source::new(ServedBy::Origin, distance) }
        }
        holder => Source { holder: Some(holder.into()), ..Source::new(ServedBy::Peer, to_peer) },
    }
}
