//! Cuts each router's excerpt from a table.
//!
//! An excerpt has a content's nearest holders, and lists only the routers that it mentions. Whoever
//! lies on the way to such a holder has it among its own nearest in the same version, and so can
//! pass a request on.

use std::sync::Arc;

use super::Deployment;
use super::deployment::view;
use crate::model::{
    CompactTable, Excerpt, Forwarding, Name, Neighbourhood, Policy, Replica, RouterId, Routes, View,
};

/// The holders of a content that a router is told of, beside those in its neighbourhood. When so
/// many are unreachable at once, its requests go to the origin.
const NEAREST_HOLDERS: usize = 3;

/// One table, in the form from which its excerpts are cut.
#[derive(Debug)]
pub(crate) struct Excerpts {
    table: Arc<CompactTable>,
    /// These two are indexed by router.
    shares: Vec<Arc<[Name]>>,
    policies: Vec<Policy>,
    routes: Arc<Routes>,
    origins: Vec<RouterId>,
}

impl Excerpts {
    pub(crate) fn of(deployment: &Deployment) -> Self {
        let mut shares = vec![Vec::new(); deployment.policies.len()];
        for (content, holders) in deployment.table.placement().entries() {
            for holder in holders {
                shares[holder.index()].push(content.clone());
            }
        }
        Self {
            table: Arc::new((&*deployment.table).into()),
            shares: shares.into_iter().map(Into::into).collect(),
            policies: deployment.policies.clone(),
            routes: deployment.routes.clone(),
            origins: deployment.origins.clone(),
        }
    }

    pub(crate) fn policy(&self, router: RouterId) -> &Policy {
        &self.policies[router.index()]
    }

    /// An excerpt that leaves nothing out. All of these share one table.
    pub(crate) fn uncut(&self, router: RouterId) -> Excerpt {
        Excerpt {
            table: self.table.clone(),
            share: self.shares[router.index()].clone(),
            view: view(router, &self.routes, &self.origins, self.policy(router)).into(),
        }
    }

    /// A router's excerpt, and its policy under the excerpt's ids.
    pub(crate) fn cut(&self, router: RouterId) -> (Excerpt, Policy) {
        let Excerpt { table, share, view } = self.uncut(router);
        let on_paths = || view.paths.values().flatten().copied();
        let mut is_listed = vec![false; table.routers.len()];
        for near in Neighbourhood::members(router, &self.routes) {
            is_listed[near.index()] = true;
        }
        if table.forwarding == Forwarding::OnPath {
            on_paths().for_each(|hop| is_listed[hop.index()] = true);
        }
        let mut replicas = useful_replicas(&table.replicas, &view.distances, &is_listed);
        let shares = self.policy(router).shares.all();
        if !shares.is_empty() {
            replicas
                .extend(shares.iter().filter_map(|it| Some(Replica::new(it.content, it.holder?))));
            replicas.sort_unstable();
            replicas.dedup();
        }

        let next_hops = self.routes.topology().neighbours(router).map(|(hop, _)| hop);
        for mentioned in on_paths().chain(next_hops).chain(replicas.iter().map(|r| r.holder())) {
            is_listed[mentioned.index()] = true;
        }
        let listed: Vec<_> = table.routers.ids().filter(|id| is_listed[id.index()]).collect();
        let mut ids = vec![RouterId(0); is_listed.len()];
        for (position, old) in listed.iter().enumerate() {
            ids[old.index()] = RouterId::at(position);
        }
        let id = |old: &RouterId| ids[old.index()];
        for replica in &mut replicas {
            *replica = replica.held_by(id(&replica.holder()));
        }
        let view = View {
            distances: listed.iter().map(|to| view.distances[to.index()]).collect(),
            next_hops: listed.iter().map(|to| id(&view.next_hops[to.index()])).collect(),
            ..view.with_surroundings_renumbered(id)
        };
        let routers = listed.iter().map(|&old| &table.routers[old]).collect();
        let table = CompactTable { routers, replicas, catalog: table.catalog.clone(), ..*table };
        let policy = self.policy(router).renumbered(|old| is_listed[old.index()].then(|| id(&old)));
        (Excerpt { table: table.into(), share, view: view.into() }, policy)
    }
}

/// Each content's nearest replicas, and those on the routers that are near.
fn useful_replicas(all: &[Replica], distances: &[f64], is_near: &[bool]) -> Vec<Replica> {
    // The bits of a distance sort as it does. Of equally near holders, the first is asked.
    let rank =
        |replica: &Replica| (distances[replica.holder().index()].to_bits(), replica.holder());
    let out_of_reach = (f64::INFINITY.to_bits(), RouterId(0));
    let mut useful = Vec::with_capacity(all.len());
    for of_content in all.chunk_by(|a, b| a.short_key() == b.short_key()) {
        // The rank of the nearest holder that is one too many is the last of these.
        let mut nearest = [out_of_reach; NEAREST_HOLDERS + 1];
        if of_content.len() > NEAREST_HOLDERS {
            for rank in of_content.iter().map(rank) {
                if rank < nearest[NEAREST_HOLDERS] {
                    nearest[NEAREST_HOLDERS] = rank;
                    nearest.sort_unstable();
                }
            }
        }
        for replica in of_content {
            if rank(replica) < nearest[NEAREST_HOLDERS] || is_near[replica.holder().index()] {
                useful.push(*replica);
            }
        }
    }
    useful
}
