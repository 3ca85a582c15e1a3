//! The manager's state and changes as protobuf records.

mod demand;
mod tables;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use prost::Message;

use self::demand::{
    load_ledger, load_measurements, load_report, store_ledger, store_measurements, store_report,
};
pub(super) use self::tables::{decode_archive, encode_archive};
use self::tables::{load_deployment, store_deployment};
use crate::manager::{
    Change, Epoch, Incarnation, Incarnations, Member, Network, Order, PurgeLog, Sizes, State,
    Steering,
};
use crate::model::{Link, Name, NumberedPurge, Profile, Registration, Timestamp};
use crate::wire::stored::{self as v1, change::Change as Stored};
use crate::wire::{Malformed, catalog_from, link_from, purges_from, topology_from, v1 as api};

type Result<T> = std::result::Result<T, Malformed>;

fn decode<M: Message + Default>(bytes: &[u8]) -> Result<M> {
    M::decode(bytes).map_err(|error| Malformed(error.to_string()))
}

/// No manager counts this far: purge numbers, the highest, start at half of the range at most.
const MAX_COUNTER: u64 = u64::MAX / 4 * 3;

/// Refuses numbers that the manager could not count on from without an overflow.
fn check_counters(counters: impl IntoIterator<Item = u64>) -> Result<()> {
    match counters.into_iter().find(|&counter| counter > MAX_COUNTER) {
        Some(counter) => {
            Err(Malformed(format!("the number {counter} is too high to count on from")))
        }
        None => Ok(()),
    }
}

pub(super) fn encode_state(state: &State) -> Vec<u8> {
    let checkpoint = v1::Checkpoint {
        generation: state.generation,
        network: Some(store_network(&state.network)),
        members: state.members.iter().map(store_member).collect(),
        forgotten: state.forgotten.iter().map(store_forgotten).collect(),
        ledger: Some(store_ledger(&state.ledger)),
        requests_total: state.requests_total,
        measurements: Some(store_measurements(&state.measurements)),
        history: state.history.iter().map(Into::into).collect(),
        deployment: state.deployment.as_deref().map(store_deployment),
        revision: state.revision,
        planned_revision: state.planned_revision,
        orders: store_steering(&state.steering),
        purges: Some(state.purges.entries().collect()),
        purges_dropped_to: state.purges.dropped_to(),
        actions: state.actions.iter().map(Into::into).collect(),
        sizes: state
            .sizes
            .0
            .iter()
            .map(|(content, &(units, at))| store_sizes(&[(content.clone(), units)], at))
            .collect(),
    };
    checkpoint.encode_to_vec()
}

pub(super) fn decode_state(bytes: &[u8]) -> Result<State> {
    let checkpoint: v1::Checkpoint = decode(bytes)?;
    check_counters([checkpoint.revision, checkpoint.purges_dropped_to])?;
    check_counters(checkpoint.actions.iter().map(|action| action.number))?;
    Ok(State {
        generation: checkpoint.generation,
        network: load_network(checkpoint.network.unwrap_or_default())?,
        members: checkpoint.members.into_iter().map(load_member).collect::<Result<_>>()?,
        forgotten: checkpoint.forgotten.into_iter().map(load_forgotten).collect::<Result<_>>()?,
        ledger: load_ledger(checkpoint.ledger.unwrap_or_default())?,
        requests_total: checkpoint.requests_total,
        measurements: load_measurements(checkpoint.measurements.unwrap_or_default()),
        history: checkpoint.history.into_iter().map(load_epoch).collect::<Result<_>>()?,
        deployment: checkpoint.deployment.map(load_deployment).transpose()?,
        revision: checkpoint.revision,
        planned_revision: checkpoint.planned_revision,
        steering: load_steering(checkpoint.orders)?,
        purges: PurgeLog::restored(
            &load_purges(checkpoint.purges.unwrap_or_default())?,
            checkpoint.purges_dropped_to,
        ),
        actions: checkpoint.actions.into_iter().map(Into::into).collect(),
        sizes: load_sizes(checkpoint.sizes),
    })
}

pub(super) fn encode_changes(changes: &[Change]) -> Vec<u8> {
    let changes = changes.iter().map(|change| v1::Change { change: Some(store_change(change)) });
    v1::Batch { changes: changes.collect() }.encode_to_vec()
}

pub(super) fn decode_changes(bytes: &[u8]) -> Result<Vec<Change>> {
    let load = |c: v1::Change| {
        load_change(c.change.ok_or_else(|| Malformed::missing("the kind of a change"))?)
    };
    decode::<v1::Batch>(bytes)?.changes.into_iter().map(load).collect()
}

fn store_change(change: &Change) -> Stored {
    match change {
        Change::Generation(generation) => Stored::Generation(*generation),
        Change::Network(network) => Stored::Network(store_network(network)),
        Change::Registered(registration) => Stored::Registered(v1::Registration {
            router: registration.router.clone(),
            incarnation: registration.incarnation,
            capacity: registration.capacity,
            adaptive: registration.adaptive,
            links: store_links(&registration.links),
            profile: Some(store_profile(&registration.profile)),
        }),
        Change::Standing { router, standing } => Stored::Standing(v1::Standing {
            router: router.clone(),
            state: api::RouterState::from(*standing).into(),
        }),
        Change::Forgotten(router) => Stored::Forgotten(router.clone()),
        Change::Reported { report, part, at } => Stored::Reported(store_report(report, *part, *at)),
        Change::WindowClosed { at, decay } => {
            Stored::WindowClosed(v1::WindowClosed { at_ms: at.0, decay: *decay })
        }
        Change::Measured { sizes, at } => Stored::Measured(store_sizes(sizes, *at)),
        Change::Ordered(order) => Stored::Ordered(store_order(order)),
        Change::Acted { at, by, what, is_refusal } => Stored::Acted(api::Action {
            number: 0,
            at_ms: at.0,
            by: by.clone(),
            what: what.clone(),
            refused: *is_refusal,
        }),
        Change::Purged(purges) => Stored::Purged(purges.iter().cloned().collect()),
        Change::PrunedTo(entries) => Stored::PrunedTo(*entries as u64),
        Change::EpochEnded { epoch, realised, revision, history, deployment } => {
            Stored::EpochEnded(v1::EpochEnded {
                epoch: Some((&**epoch).into()),
                realised: realised.map(Into::into),
                revision: *revision,
                history: *history as u64,
                deployment: deployment.as_deref().map(store_deployment),
            })
        }
    }
}

fn load_change(change: Stored) -> Result<Change> {
    Ok(match change {
        Stored::Generation(generation) => Change::Generation(generation),
        Stored::Network(network) => Change::Network(load_network(network)?),
        Stored::Registered(registration) => Change::Registered(load_registration(registration)?),
        Stored::Standing(stored) => {
            Change::Standing { standing: stored.state().try_into()?, router: stored.router }
        }
        Stored::Forgotten(router) => Change::Forgotten(router),
        Stored::Reported(report) => Change::Reported {
            at: Timestamp(report.at_ms),
            part: report.part,
            report: load_report(report)?,
        },
        Stored::WindowClosed(v1::WindowClosed { at_ms, decay }) => {
            Change::WindowClosed { at: Timestamp(at_ms), decay }
        }
        Stored::Measured(v1::Measured { sizes, at_ms }) => Change::Measured {
            sizes: sizes.into_iter().map(Into::into).collect(),
            at: Timestamp(at_ms),
        },
        Stored::Ordered(order) => Change::Ordered(load_order(order)?),
        Stored::Acted(api::Action { at_ms, by, what, refused, .. }) => {
            Change::Acted { at: Timestamp(at_ms), by, what, is_refusal: refused }
        }
        Stored::Purged(purges) => Change::Purged(load_purges(purges)?),
        Stored::PrunedTo(entries) => Change::PrunedTo(entries as usize),
        Stored::EpochEnded(ended) => Change::EpochEnded {
            epoch: Box::new(load_epoch(ended.epoch.unwrap_or_default())?),
            realised: ended.realised.map(Into::into),
            revision: ended.revision,
            history: ended.history as usize,
            deployment: ended.deployment.map(load_deployment).transpose()?,
        },
    })
}

fn load_epoch(epoch: api::Epoch) -> Result<Epoch> {
    check_counters([epoch.number])?;
    epoch.try_into()
}

fn load_purges(purges: api::Purges) -> Result<Vec<NumberedPurge>> {
    check_counters(purges.purges.iter().map(|purge| purge.number))?;
    Ok(purges_from(purges))
}

fn store_order(order: &Order) -> v1::Order {
    use v1::order::Order::{Drain, Pause, Pin};
    let is_on = matches!(order, Order::Pin(_) | Order::Drain(_) | Order::Pause);
    let order = match order {
        Order::Pin(pin) | Order::Unpin(pin) => {
            Pin(api::SetPinRequest { replica: Some(pin.into()), pinned: is_on })
        }
        Order::Drain(router) | Order::Undrain(router) => {
            Drain(api::SetDrainedRequest { router: router.to_string(), drained: is_on })
        }
        Order::Pause | Order::Resume => Pause(api::SetPausedRequest { paused: is_on }),
    };
    v1::Order { order: Some(order) }
}

fn load_order(stored: v1::Order) -> Result<Order> {
    Ok(match stored.order.ok_or_else(|| Malformed::missing("the kind of an order"))? {
        v1::order::Order::Pin(request) => request.into(),
        v1::order::Order::Drain(request) => request.into(),
        v1::order::Order::Pause(request) => request.into(),
    })
}

fn store_steering(steering: &Steering) -> Vec<v1::Order> {
    let pins = steering.pins.iter().cloned().map(Order::Pin);
    let orders = pins
        .chain(steering.drained.iter().cloned().map(Order::Drain))
        .chain(steering.paused.then_some(Order::Pause));
    orders.map(|order| store_order(&order)).collect()
}

fn load_steering(orders: Vec<v1::Order>) -> Result<Steering> {
    let mut steering = Steering::default();
    for order in orders {
        steering.apply(&load_order(order)?);
    }
    Ok(steering)
}

fn store_sizes(sizes: &[(Name, u64)], at: Timestamp) -> v1::Measured {
    v1::Measured {
        sizes: sizes.iter().map(|(content, units)| (&**content, *units).into()).collect(),
        at_ms: at.0,
    }
}

fn load_sizes(stored: Vec<v1::Measured>) -> Sizes {
    let load = |v1::Measured { sizes, at_ms }| {
        sizes
            .into_iter()
            .map(Into::into)
            .map(move |(content, units)| (content, (units, Timestamp(at_ms))))
    };
    Sizes(Arc::new(stored.into_iter().flat_map(load).collect()))
}

fn store_network(network: &Network) -> v1::Network {
    v1::Network {
        topology: network.topology.as_deref().map(Into::into),
        catalog: network.catalog.as_deref().map(Into::into),
        topology_file: network.topology_file,
        catalog_file: network.catalog_file,
    }
}

fn load_network(network: v1::Network) -> Result<Network> {
    Ok(Network {
        topology: network.topology.map(topology_from).transpose()?.map(Arc::new),
        catalog: network.catalog.map(|c| catalog_from(c.entries)).transpose()?.map(Arc::new),
        topology_file: network.topology_file,
        catalog_file: network.catalog_file,
    })
}

fn store_links(links: &[Link]) -> Vec<api::Link> {
    links.iter().cloned().map(Into::into).collect()
}

fn store_profile(profile: &Profile) -> v1::Profile {
    let zone = profile.zone.as_deref().unwrap_or_default().into();
    v1::Profile { max_load: profile.max_load, zone, follows_shares: !profile.ignores_shares }
}

fn load_registration(stored: v1::Registration) -> Result<Registration> {
    let v1::Registration { router, incarnation, capacity, links, adaptive, profile } = stored;
    let v1::Profile { max_load, zone, follows_shares } = profile.unwrap_or_default();
    let links = links.into_iter().map(link_from).collect();
    let profile = Profile::registered(max_load, &zone, follows_shares);
    let registration = Registration { router, incarnation, capacity, links, adaptive, profile };
    registration.check()?;
    Ok(registration)
}

fn store_member((name, member): (&Name, &Member)) -> v1::Member {
    let incarnation = |&Incarnation { id, sequence, fingerprint, unfinished }| {
        let (unfinished_sequence, unfinished_parts) = unfinished.unwrap_or_default();
        v1::Incarnation { id, sequence, fingerprint, unfinished_sequence, unfinished_parts }
    };
    v1::Member {
        name: name.to_string(),
        capacity: member.capacity,
        adaptive: member.adaptive,
        links: store_links(&member.links),
        profile: Some(store_profile(&member.profile)),
        state: api::RouterState::from(member.standing).into(),
        requests: member.requests,
        incarnations: member.incarnations.0.iter().map(incarnation).collect(),
    }
}

fn load_member(member: v1::Member) -> Result<(Name, Member)> {
    let standing = member.state().try_into()?;
    let v1::Member { name, capacity, links, requests, incarnations, adaptive, profile, .. } =
        member;
    let stored =
        v1::Registration { router: name, incarnation: 0, capacity, links, adaptive, profile };
    let Registration { router, links, profile, .. } = load_registration(stored)?;
    let incarnation = |stored: v1::Incarnation| Incarnation {
        id: stored.id,
        sequence: stored.sequence,
        fingerprint: stored.fingerprint,
        unfinished: (stored.unfinished_parts > 0)
            .then_some((stored.unfinished_sequence, stored.unfinished_parts)),
    };
    let incarnations = Incarnations(incarnations.into_iter().map(incarnation).collect());
    Ok((
        router.into(),
        Member { capacity, links, adaptive, profile, standing, requests, incarnations },
    ))
}

fn store_forgotten((name, incarnations): &(Name, Incarnations)) -> v1::Member {
    store_member((name, &Member { incarnations: incarnations.clone(), ..Member::default() }))
}

fn load_forgotten(stored: v1::Member) -> Result<(Name, Incarnations)> {
    load_member(stored).map(|(name, member)| (name, member.incarnations))
}
