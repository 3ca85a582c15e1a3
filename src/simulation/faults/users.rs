//! The users' requests, which take the real way through the routers. Only the manager's links
//! have faults, so a router that is cut off from it still serves.

use rand::RngExt;

use super::node::Node;
use super::{Bug, ROUTERS, Violation, World};
use crate::model::{Key, RouterId};
use crate::router::{Holdings, InstalledTable, Request, Routers, deliver, find_server};

const JUNK_REQUESTS: u64 = 10_000_000_000;

/// The routers in the order of their ids. The origin's router comes last, and has no cache.
struct Fleet<'a> {
    nodes: &'a mut [Node],
    origin: Holdings,
}

impl Routers for Fleet<'_> {
    fn with<T>(
        &mut self,
        router: RouterId,
        visit: impl FnOnce(&mut Holdings, Option<&InstalledTable>) -> T,
    ) -> T {
        match self.nodes.get_mut(router.index()) {
            Some(node) => visit(&mut node.storage.holdings, node.table_copy.installed()),
            None => visit(&mut self.origin, None),
        }
    }
}

/// Makes one step's requests at every router.
pub(super) fn make_requests(nodes: &mut [Node], world: &mut World) -> Result<(), Violation> {
    let mut fleet = Fleet { nodes, origin: Holdings::new(0, false, 0) };
    let (rounds, spread) = if world.scenario.is_adaptive() { (2, 7) } else { (1, 4) };
    for router in (0..rounds).flat_map(|_| 0..ROUTERS.len()) {
        // Popularity drifts, so that tables keep changing.
        let number = world.now.0 / 4000 % 100 * world.rng.random_range(0..2)
            + world.rng.random_range(0..spread);
        let content = world.scenario.content(number);
        // In the counts it stands for many, so that two wrong sums are unlikely to cancel.
        let requests = world.rng.random_range(1..100);
        fleet.nodes[router].outbox.count(&content, requests);
        world.checker.requested(router, requests);
        serve(router, &content, &mut fleet, world)?;
    }
    if let Some(liar) = world.scenario.liar {
        let junk = format!("/junk{}", world.rng.random_range(0..12));
        fleet.nodes[liar].outbox.count(&junk, JUNK_REQUESTS);
        world.checker.requested(liar, JUNK_REQUESTS);
    }
    Ok(())
}

fn serve(
    router: usize,
    content: &str,
    fleet: &mut Fleet,
    world: &mut World,
) -> Result<(), Violation> {
    let routes = &world.scenario.routes;
    let key = Key::of(content);
    let request = Request {
        ingress: routes.routers().find(ROUTERS[router]).unwrap(),
        content,
        key,
        size: if world.has(Bug::IgnoresSizes) { 1 } else { world.scenario.size(content) },
        origin: routes.routers().find("o").unwrap(),
        origin_cost: 0.0,
    };
    let kept_before: Vec<_> =
        fleet.nodes.iter().map(|node| node.storage.holdings.keeps(key)).collect();
    let (mut delivery, _) = deliver(&request, world.now, routes, fleet);
    if world.has(Bug::HolderAsksAnother) && delivery.via != request.ingress {
        let (onward, _) =
            find_server(&Request { ingress: delivery.via, ..request }, None, routes, fleet);
        let has_file =
            |server: &RouterId| fleet.nodes[server.index()].storage.files.contains_key(content);
        delivery.server = onward.server.filter(has_file);
    }
    world.checker.caching.delivered(&request, delivery, routes, fleet.nodes)?;
    fleet.nodes[router].outbox.add_outcomes(delivery.outcome(&request, routes));
    for (node, kept_before) in fleet.nodes.iter_mut().zip(kept_before) {
        if !kept_before && node.storage.holdings.keeps(key) {
            node.storage.admit(content, world);
        }
    }
    Ok(())
}
