//! The table in force and those of the history, as records.

use std::sync::Arc;

use prost::Message;

use super::{Result, api, decode, v1};
use crate::manager::{ArchivedTable, Deployment, Step};
use crate::model::{Name, Placement, Policy, Routers, Routes, Table};
use crate::wire::{Malformed, catalog_from, entry_from, topology_from};

pub(crate) fn encode_archive(deployment: &Deployment) -> Vec<u8> {
    let placement = deployment.table.placement();
    let routers = placement.routers().names().map(str::to_owned).collect();
    let policies = deployment.policies.iter().map(Into::into).collect();
    v1::Placement { routers, entries: store_entries(placement), policies }.encode_to_vec()
}

pub(crate) fn decode_archive(bytes: &[u8]) -> Result<ArchivedTable> {
    let stored: v1::Placement = decode(bytes)?;
    let routers = Routers::new(stored.routers.iter().map(String::as_str))?;
    let policies = load_policies(stored.policies, &routers);
    Ok(ArchivedTable { placement: load_entries(routers, stored.entries)?, policies })
}

fn load_policies(stored: Vec<api::Policy>, routers: &Routers) -> Vec<Policy> {
    stored.into_iter().map(|policy| Policy::from(policy).within(routers.len())).collect()
}

fn store_entries(placement: &Placement) -> Vec<api::TableEntry> {
    placement.entries().map(|(content, holders)| (&**content, holders).into()).collect()
}

fn load_entries(routers: Routers, entries: Vec<api::TableEntry>) -> Result<Placement> {
    if entries.iter().flat_map(|entry| &entry.holders).any(|&id| id as usize >= routers.len()) {
        return Err(Malformed::missing("a holder"));
    }
    let entries = entries.into_iter().map(entry_from);
    Ok(Placement::from_ids(routers, entries.map(|entry| (entry.content, entry.holders.into()))))
}

pub(super) fn store_deployment(deployment: &Deployment) -> v1::Deployment {
    let Deployment { table, routes, steps, .. } = deployment;
    let step = |step: &Arc<Step>| v1::Step {
        from: Some(step.from.into()),
        contents: step.contents.iter().map(ToString::to_string).collect(),
        rerouted: step.rerouted,
    };
    let absent = |(router, share): (&Name, &Vec<Name>)| v1::AbsentRouter {
        router: router.to_string(),
        contents: share.iter().map(ToString::to_string).collect(),
    };
    v1::Deployment {
        version: Some(table.version.into()),
        forwarding: api::Forwarding::from(table.header().forwarding).into(),
        metric: api::Metric::from(routes.metric()).into(),
        topology: Some((&**routes.topology()).into()),
        catalog: Some((&*table.header().catalog).into()),
        entries: store_entries(table.placement()),
        steps: steps.iter().map(step).collect(),
        policies: deployment.policies.iter().map(Into::into).collect(),
        absent: deployment.absent.iter().map(absent).collect(),
    }
}

pub(super) fn load_deployment(stored: v1::Deployment) -> Result<Arc<Deployment>> {
    let forwarding = stored.forwarding().try_into()?;
    let metric = stored.metric().try_into()?;
    let routes = Routes::new(topology_from(stored.topology.unwrap_or_default())?.into(), metric);
    let catalog = catalog_from(stored.catalog.unwrap_or_default().entries)?;
    let placement = load_entries(routes.routers().clone(), stored.entries)?;
    let version = stored.version.unwrap_or_default().into();
    let table = Table::new(version, catalog.into(), forwarding, placement);
    let step = |step: v1::Step| {
        let contents = step.contents.into_iter().map(Into::into).collect();
        Arc::new(Step {
            from: step.from.unwrap_or_default().into(),
            contents,
            rerouted: step.rerouted,
        })
    };
    if stored.policies.len() != routes.routers().len() {
        return Err(Malformed::missing("a router's policy"));
    }
    let policies = load_policies(stored.policies, routes.routers());
    let absent = |v1::AbsentRouter { router, contents }| {
        (router.into(), contents.into_iter().map(Into::into).collect())
    };
    Ok(Deployment::new(
        table,
        routes.into(),
        policies,
        stored.steps.into_iter().map(step).collect(),
        stored.absent.into_iter().map(absent).collect(),
    )
    .into())
}
