//! Which server gets a request, where the plan has shares or the ways have tolls.

use rand::RngExt;
use rand::rngs::ChaCha8Rng;

use super::adaptive::Adaptive;
use super::{InstalledTable, Target};
use crate::model::{Key, RouterId};

/// Were a toll the same for every request, a small change would move them all at once.
pub(super) fn toll_weight(rng: &mut ChaCha8Rng) -> f32 {
    0.5 + rng.random::<f32>()
}

/// The holder to ask in place of the `nearest`, or else the origin.
pub(super) fn choose_holder(
    content: &str,
    key: Key,
    nearest: Target,
    (table, adaptive): (&InstalledTable, Option<&Adaptive>),
    rng: &mut ChaCha8Rng,
) -> Option<RouterId> {
    let by_share = table.policy.shares.pick(key, rng.random()).map(|share| share.holder);
    let by_share = by_share.filter(|holder| holder.is_none_or(|holder| table.can_ask(holder)));
    let Some(adaptive) = adaptive else { return by_share.unwrap_or(nearest.holder) };
    if adaptive.holds(key) || by_share.is_none() && nearest.holder == Some(table.id) {
        return nearest.holder;
    }

    let origin_cost = table.origin(content).map_or(0.0, |origin| origin.1);
    let origin_toll = adaptive.toll(nearest.origin, false).unwrap_or(0.0);
    let mut cost = |holder: Option<RouterId>| {
        let toll = holder.and_then(|holder| adaptive.toll(holder, true)).unwrap_or(origin_toll);
        let origin_distance = table.distance(nearest.origin) + origin_cost;
        let distance = holder.map_or(origin_distance, |holder| table.distance(holder));
        distance + f64::from(toll * toll_weight(rng))
    };
    // A share has taken the planned holders and the origin into account, but no passing copy.
    let is_open =
        |&holder: &RouterId| by_share.is_none() || !table.table.is_holder(holder, content);
    let holders = table.table.holders(content).chain(adaptive.listed_holders(key)).filter(is_open);
    let mut servers: Vec<_> = holders.filter(|&holder| table.can_ask(holder)).map(Some).collect();
    servers.extend(by_share.is_none().then_some(None));
    servers.sort_unstable();
    servers.dedup();

    let first = by_share.unwrap_or(nearest.holder);
    let mut best = (cost(first), first);
    for server in servers.into_iter().filter(|&server| server != first) {
        let cost = cost(server);
        best = if cost < best.0 { (cost, server) } else { best };
    }
    best.1
}
