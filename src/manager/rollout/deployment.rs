//! The table in force, and what has changed in it since any recent version.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::model::{Entry, Name, Neighbourhood, Policy, RouterId, Routes, Table, Version, View};

/// A router more than this many tables behind gets a snapshot.
const MAX_STEPS: usize = 8;

/// The routers that a table was planned without, each with the share that it had before.
pub(crate) type Absent = BTreeMap<Name, Vec<Name>>;

/// The table in force, with the routes that it was planned for.
#[derive(Debug, PartialEq)]
pub(crate) struct Deployment {
    pub(crate) table: Arc<Table>,
    pub(crate) routes: Arc<Routes>,
    /// One policy for each router, indexed by its id.
    pub(crate) policies: Vec<Policy>,
    /// The changes that led here, oldest first. All of them share this table's header.
    pub(crate) steps: Vec<Arc<Step>>,
    pub(crate) absent: Absent,
    pub(in crate::manager) origins: Vec<RouterId>,
}

/// The change from one version to the next.
#[derive(Debug, PartialEq)]
pub(crate) struct Step {
    pub(crate) from: Version,
    pub(crate) contents: Vec<Name>,
    pub(crate) rerouted: bool,
}

/// How a router is brought up to date.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Transfer {
    Snapshot,
    Delta { base: Version },
}

impl Deployment {
    pub(crate) fn new(
        table: Table,
        routes: Arc<Routes>,
        policies: Vec<Policy>,
        steps: Vec<Arc<Step>>,
        absent: Absent,
    ) -> Self {
        let origins = table.header().catalog.origins();
        let origins = origins.into_iter().filter_map(|name| routes.routers().find(name)).collect();
        Self { table: table.into(), routes, policies, steps, absent, origins }
    }

    /// The deployment that follows `parent`, or `None` if nothing would change for any router.
    pub(in crate::manager) fn after(
        parent: Option<&Self>,
        table: Table,
        routes: Arc<Routes>,
        policies: Vec<Policy>,
        absent: Absent,
    ) -> Option<Self> {
        let Some(parent) = parent.filter(|parent| parent.table.header() == table.header()) else {
            return Some(Self::new(table, routes, policies, Vec::new(), absent));
        };
        // A router that becomes adaptive needs a view with its neighbourhood.
        let mut changes = parent.policies.iter().zip(&policies);
        let gains_neighbourhood =
            changes.any(|(old, new)| old.adaptive.is_none() && new.adaptive.is_some());
        let step = Step {
            from: parent.table.version,
            contents: table.placement().changed_since(parent.table.placement()),
            rerouted: parent.routes != routes || gains_neighbourhood,
        };
        let has_returned = parent.absent.keys().any(|router| !absent.contains_key(router));
        if step.contents.is_empty()
            && !step.rerouted
            && parent.policies == policies
            && !has_returned
        {
            return None;
        }
        let kept = &parent.steps[parent.steps.len().saturating_sub(MAX_STEPS - 1)..];
        Some(Self::new(table, routes, policies, [kept, &[step.into()]].concat(), absent))
    }

    /// The same table as the first of a new generation. A router that holds it gets an empty delta.
    pub(in crate::manager) fn in_generation(&self, generation: u64) -> Self {
        let step = Step { from: self.table.version, contents: Vec::new(), rerouted: false };
        self.restamped(generation, vec![step.into()])
    }

    pub(in crate::manager) fn restamped(&self, generation: u64, steps: Vec<Arc<Step>>) -> Self {
        let mut table = (*self.table).clone();
        table.version.generation = generation;
        Self::new(table, self.routes.clone(), self.policies.clone(), steps, self.absent.clone())
    }

    pub(super) fn steps_since(&self, base: Version) -> Option<&[Arc<Step>]> {
        self.steps.iter().position(|step| step.from == base).map(|first| &self.steps[first..])
    }

    /// The entries that a transfer carries. They are the same for every router.
    pub(crate) fn entries(&self, transfer: Transfer) -> Vec<Entry> {
        let contents: BTreeSet<_> = match transfer {
            Transfer::Snapshot => {
                self.table.placement().entries().map(|(content, _)| content).collect()
            }
            Transfer::Delta { base } => self
                .steps_since(base)
                .into_iter()
                .flatten()
                .flat_map(|step| &step.contents)
                .collect(),
        };
        contents.into_iter().map(|content| self.table.entry(content)).collect()
    }

    pub(crate) fn carries_view(&self, transfer: Transfer) -> bool {
        match transfer {
            Transfer::Snapshot => true,
            Transfer::Delta { base } => {
                self.steps_since(base).into_iter().flatten().any(|step| step.rerouted)
            }
        }
    }

    pub(in crate::manager) fn admitted_origins(&self, router: RouterId) -> Vec<String> {
        let admitted = self
            .origins
            .iter()
            .filter(|&&origin| self.policies[router.index()].admission_from(origin) > 0.0);
        admitted.map(|&origin| self.routes.routers()[origin].to_string()).collect()
    }

    pub(crate) fn view(&self, router: RouterId) -> View {
        view(router, &self.routes, &self.origins, &self.policies[router.index()])
    }
}

pub(super) fn view(
    router: RouterId,
    routes: &Routes,
    origins: &[RouterId],
    policy: &Policy,
) -> View {
    let neighbourhood =
        policy.adaptive.as_ref().map(|_| Neighbourhood::of(router, routes, origins).into());
    View { neighbourhood, ..View::of(router, routes, origins) }
}
