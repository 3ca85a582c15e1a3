//! A request's way through routers that follow a table, for simulated and emulated routers.

use super::{Holdings, InstalledTable, Offer};
use crate::model::{Key, Outcomes, RouterId, Routes, ServedBy, Timestamp};

/// A request that so many holders have shed goes to the origin.
pub(crate) const MOST_HOLDERS_ASKED: usize = 3;

/// A request whose content is in the catalog and whose origin is in reach.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) ingress: RouterId,
    pub(crate) content: &'a str,
    pub(crate) key: Key,
    pub(crate) size: u64,
    pub(crate) origin: RouterId,
    pub(crate) origin_cost: f64,
}

/// Where a request went.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Delivery {
    /// The router that it was sent to first, if that did not hold it. Otherwise the ingress.
    pub(crate) via: RouterId,
    /// Whether it was sent there on purpose, to get round a busy link.
    pub(crate) is_relayed: bool,
    /// The router whose cache served it, if not the origin.
    pub(crate) server: Option<RouterId>,
    /// The distance to the holders that shed it. No answer comes that way.
    pub(crate) in_vain: f64,
}

impl Delivery {
    pub(crate) fn new(via: RouterId, server: Option<RouterId>) -> Self {
        Self { via, is_relayed: false, server, in_vain: 0.0 }
    }

    /// Whether it went to a router that was of no use.
    pub(crate) fn had_failed_detour(&self, request: &Request) -> bool {
        let is_in_vain =
            self.via != request.ingress && !self.is_relayed && self.server != Some(self.via);
        is_in_vain || self.in_vain > 0.0
    }

    /// What the ingress router reports of it. One unit of size stands for one byte.
    pub(crate) fn outcome(&self, request: &Request, routes: &Routes) -> Outcomes {
        let by = match self.server {
            Some(server) if server == request.ingress => ServedBy::Local,
            Some(_) => ServedBy::Peer,
            None => ServedBy::Origin,
        };
        Outcomes::of(
            by,
            request.size,
            Some(self.cost(request, routes)),
            self.had_failed_detour(request),
        )
    }

    pub(crate) fn cost(&self, request: &Request, routes: &Routes) -> f64 {
        let detour = if self.via == request.ingress {
            0.0
        } else {
            routes.distance(request.ingress, self.via)
        };
        self.in_vain
            + detour
            + self.server.map_or_else(
                || routes.distance(self.via, request.origin) + request.origin_cost,
                |server| routes.distance(self.via, server),
            )
    }
}

/// All the routers of a network, one at a time.
pub(crate) trait Routers {
    fn with<T>(
        &mut self,
        router: RouterId,
        visit: impl FnOnce(&mut Holdings, Option<&InstalledTable>) -> T,
    ) -> T;
}

/// Finds who serves a request. Its ingress sends it to a holder, or else towards the origin, and a
/// router on the way serves it if it kept the content in passing.
/// Also returns the router that the request was heading for. Without a time, no holder sheds.
pub(crate) fn find_server(
    request: &Request,
    now: Option<Timestamp>,
    routes: &Routes,
    routers: &mut impl Routers,
) -> (Delivery, RouterId) {
    let Request { ingress, content, key, .. } = *request;
    let sheds = |router, holdings: &Holdings| {
        router != ingress && now.is_some_and(|now| holdings.load.sheds(now))
    };
    let (mut holder, mut shedders) = (chosen_holder(request, routes, routers), Vec::new());
    while let Some(asked) = holder.filter(|&it| routers.with(it, |holdings, _| sheds(it, holdings)))
    {
        shedders.push(asked);
        holder = next_holder(request, &shedders, routes, routers);
    }
    let in_vain = shedders.iter().fold(0.0, |sum, &it| sum + routes.distance(ingress, it));
    let relay = holder.is_none().then(|| relay(request, routes, routers)).flatten();
    // A holder that lacks the content passes the request on to the origin, never to another.
    let (via, holder) = match holder {
        Some(holder) if !routers.with(holder, |holdings, _| holdings.holds(content, key)) => {
            (holder, None)
        }
        holder => (relay.unwrap_or(ingress), holder),
    };
    let mut path = routes.path(via, holder.unwrap_or(request.origin));
    let server = path.find(|&hop| {
        Some(hop) == holder
            || routers.with(hop, |holdings, _| !sheds(hop, holdings) && holdings.hit(content, key))
    });
    (
        Delivery { via, is_relayed: relay.is_some(), server, in_vain },
        holder.unwrap_or(request.origin),
    )
}

/// The holder that the ingress asks. Its table may number the routers otherwise than `routes`.
fn chosen_holder(
    request: &Request,
    routes: &Routes,
    routers: &mut impl Routers,
) -> Option<RouterId> {
    let holder = routers.with(request.ingress, |holdings, table| {
        let holder = holdings.route(request.content, request.key, table?)?.holder?;
        routes.routers().find(&table?.table.routers[holder])
    });
    holder.filter(|&holder| routes.distance(request.ingress, holder).is_finite())
}

fn relay(request: &Request, routes: &Routes, routers: &mut impl Routers) -> Option<RouterId> {
    routers.with(request.ingress, |holdings, table| {
        let relay = holdings.relay(request.content, table?)?;
        routes.routers().find(&table?.table.routers[relay])
    })
}

/// The nearest holder that has not shed a request, unless too many have.
fn next_holder(
    request: &Request,
    shedders: &[RouterId],
    routes: &Routes,
    routers: &mut impl Routers,
) -> Option<RouterId> {
    let suppliers = routers.with(request.ingress, |holdings, table| {
        Some(table?.suppliers(request.content, None, holdings.listed_holders(request.key)))
    })?;
    let mut holders = suppliers.iter().filter_map(|name| routes.routers().find(name));
    holders
        .find(|holder| !shedders.contains(holder))
        .filter(|_| shedders.len() < MOST_HOLDERS_ASKED)
}

/// Counts an answer against its server's limit, and as an inflow where it arrives.
fn count_load(
    request: &Request,
    Delivery { via, server, .. }: Delivery,
    now: Timestamp,
    routes: &Routes,
    routers: &mut impl Routers,
) {
    let (names, units) = (routes.routers(), request.size as f64);
    if let Some(server) = server {
        routers.with(server, |holdings, _| holdings.load.serve(units, now));
    }
    let from = &names[server.unwrap_or(request.origin)];
    routers.with(via, |holdings, _| holdings.load.receive(from, units, server.is_some()));
    if via != request.ingress {
        routers
            .with(request.ingress, |holdings, _| holdings.load.receive(&names[via], units, false));
    }
}

/// Serves a request, and lets the routers that its answer passes keep the content. Also returns
/// how many did.
pub(crate) fn deliver(
    request: &Request,
    now: Timestamp,
    routes: &Routes,
    routers: &mut impl Routers,
) -> (Delivery, u64) {
    let Request { ingress, key, .. } = *request;
    let is_adaptive = routers.with(ingress, |holdings, _| {
        holdings.count_request(key);
        holdings.is_adaptive()
    });
    let (delivery, destination) = find_server(request, Some(now), routes, routers);
    count_load(request, delivery, now, routes, routers);
    if let Some(server) = delivery.server.filter(|&server| server != ingress) {
        routers.with(server, |holdings, _| holdings.count_served(key));
    }
    let had_detour = is_adaptive && delivery.via != ingress;
    if had_detour {
        routers.with(ingress, |holdings, table| {
            if let Some(holder) =
                table.and_then(|table| table.table.routers.find(&routes.routers()[delivery.via]))
            {
                holdings.detour_failed(key, holder);
            }
        });
    }

    let server = delivery.server;
    let passed = || {
        let path =
            routes.path(delivery.via, destination).take_while(move |&hop| Some(hop) != server);
        let path = path.filter(move |&hop| !(had_detour && hop == ingress));
        had_detour.then_some(ingress).into_iter().chain(path)
    };
    let first = server.is_none().then(|| first_in_turn(request, passed(), routers)).flatten();
    (delivery, offer_along(request, now, passed(), first, routers))
}

/// The router with the highest rank for a content. A request can carry the highest rank so far, so
/// no router needs to know the path.
fn first_in_turn(
    request: &Request,
    path: impl Iterator<Item = RouterId>,
    routers: &mut impl Routers,
) -> Option<RouterId> {
    let ranks = path.filter_map(|hop| {
        let is_from_user = hop == request.ingress;
        Some((routers.with(hop, |holdings, _| holdings.rank(request.key, hop, is_from_user))?, hop))
    });
    ranks.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, hop)| hop)
}

/// Offers an answer to the routers on a path from the requester, and returns how many kept it. If
/// the router that is `first` in turn declines, those that the answer reaches later have the turn.
fn offer_along(
    request: &Request,
    now: Timestamp,
    path: impl Iterator<Item = RouterId>,
    first: Option<RouterId>,
    routers: &mut impl Routers,
) -> u64 {
    let Request { ingress, content, key, size, .. } = *request;
    let mut offer = |hop, has_turn| {
        let offer = Offer { content, key, size, is_from_user: hop == ingress, has_turn, now };
        u64::from(routers.with(hop, |holdings, table| holdings.offer(&offer, table, drop)))
    };
    let mut writes = first.map_or(0, |first| offer(first, true));
    let mut has_turn = writes == 0;
    for hop in path {
        if Some(hop) == first {
            has_turn = false;
        } else {
            writes += offer(hop, has_turn);
        }
    }
    writes
}
