//! Checks the promises of adaptive caching. It goes by the files that routers really have, and
//! never by what their holdings or the directory say.
//!
//! The promises follow those of the [`Checker`](super::Checker):
//!
//! 9. Outcomes count exactly once.
//! 10. A router keeps to its quota, and holds its pins.
//! 11. No request is lost to a stale directory, or makes more than one detour.
//! 12. The directory is never stored, and becomes true again after any fault.
//! 13. A released router gets a full share, and no news.

use std::collections::BTreeSet;

use super::ROUTERS;
use super::node::Node;
use super::scenario::{LARGEST_SIZE, Scenario};
use super::violation::{Violation, require};
use crate::manager::{Change, Standing, State};
use crate::model::{Key, Name, RouterId, Routes};
use crate::router::{Delivery, Request, Unsent};

#[derive(Default)]
pub(super) struct CachingChecker {
    contents: BTreeSet<Name>,
    /// The requests that were served, those whose outcomes were lost with a disk, and those whose
    /// outcomes may have been.
    served: u64,
    lost: u64,
    maybe_lost: u64,
    maybe_twice: u64,
}

fn sealed_outcomes(unsent: &Unsent) -> u64 {
    unsent.sealed.iter().map(|report| report.outcomes.all().requests).sum()
}

impl CachingChecker {
    pub(super) fn lost_a_disk(&mut self, unsent: &Unsent) {
        self.lost += unsent.pending.outcomes.all().requests;
        self.maybe_lost += sealed_outcomes(unsent);
    }

    /// What a router had not sent may be lost, and what its snapshot had not may come twice.
    pub(super) fn went_back(&mut self, unsent: &Unsent, snapshot: &Unsent) {
        self.maybe_lost += unsent.pending.outcomes.all().requests + sealed_outcomes(unsent);
        self.maybe_twice += snapshot.pending.outcomes.all().requests + sealed_outcomes(snapshot);
    }

    /// Checks a request's way, before any router has stored its answer.
    pub(super) fn delivered(
        &mut self,
        request: &Request,
        delivery: Delivery,
        routes: &Routes,
        nodes: &[Node],
    ) -> Result<(), Violation> {
        let Request { ingress, content, origin, .. } = *request;
        let Delivery { via, server, .. } = delivery;
        self.served += 1;
        self.contents.insert(content.into());
        let has_file = |router: RouterId| nodes[router.index()].storage.files.contains_key(content);
        require!(11, server.is_none_or(has_file), "{content} is served by a router that lacks it");

        let end = server.unwrap_or(origin);
        let first_stop = if via == ingress { end } else { via };
        require!(
            11,
            routes.distance(ingress, first_stop) <= routes.distance(ingress, origin),
            "{content} is sought farther away than its origin"
        );
        if via != ingress {
            require!(11, !has_file(via), "{content} is passed on by a holder that has it");
            require!(
                11,
                routes.distance(via, end) + routes.distance(end, origin)
                    == routes.distance(via, origin),
                "{content} leaves the way to its origin after a detour"
            );
        }
        Ok(())
    }

    /// Checks what a router's news made the manager store. Any message shows that a router is up.
    pub(super) fn took_news(&self, changes: &[Change]) -> Result<(), Violation> {
        let is_sign_of_life =
            |change: &Change| matches!(change, Change::Standing { standing: Standing::Up, .. });
        require!(12, changes.iter().all(is_sign_of_life), "news changed the store");
        Ok(())
    }

    pub(super) fn heard(&self, router: usize, node: &Node) -> Result<(), Violation> {
        require!(13, node.storage.can_adapt, "{} is sent news", ROUTERS[router]);
        Ok(())
    }

    pub(super) fn router(&self, router: usize, node: &Node) -> Result<(), Violation> {
        if let Some(table) = node.table_copy.installed().filter(|_| node.storage.is_settled()) {
            let (used, quota) = (node.storage.used(), table.policy.quota);
            require!(10, used <= quota, "{} holds {used} with a quota of {quota}", ROUTERS[router]);
        }
        Ok(())
    }

    /// Checks that the outcomes add up, long after the last fault.
    pub(super) fn measured(&self, state: &State, was_restored: bool) -> Result<(), Violation> {
        let (counted, most) =
            (state.measurements.total.all().requests, self.served.saturating_sub(self.lost));
        let least = if was_restored { 0 } else { most.saturating_sub(self.maybe_lost) };
        let most = self.served + self.maybe_twice - self.lost;
        require!(9, (least..=most).contains(&counted), "{counted} outcomes are counted, of {most}");
        Ok(())
    }

    /// Checks what the routers of an adaptive network hold and know, once the tables are at rest.
    pub(super) fn settled(
        &self,
        scenario: &Scenario,
        state: &State,
        nodes: &[Node],
    ) -> Result<(), Violation> {
        for (router, (name, node)) in ROUTERS.into_iter().zip(nodes).enumerate() {
            if node.storage.holdings.is_adaptive() {
                self.directory(router, state, nodes)?;
            }
            if state.steering.drained.contains(name) {
                continue;
            }
            for (_, content) in state.steering.pins.iter().filter(|(at, _)| **at == *name) {
                require!(
                    10,
                    node.storage.holdings.has_replica(content),
                    "{name} lacks its pin {content}"
                );
            }
            if !node.storage.can_adapt && scenario.settings.limits.budget.is_none() {
                let used = node.storage.used();
                require!(13, used + LARGEST_SIZE > scenario.capacity, "{name} holds only {used}");
            }
        }
        Ok(())
    }

    /// Checks one router's directory. It leaves out drained routers, which nobody may ask.
    fn directory(&self, router: usize, state: &State, nodes: &[Node]) -> Result<(), Violation> {
        for content in &self.contents {
            let key = Key::of(content);
            let listed = nodes[router].storage.holdings.listed_holders(key);
            for (peer, node) in nodes.iter().enumerate().filter(|&(peer, _)| peer != router) {
                let is_listed = listed.iter().any(|holder| holder.index() == peer);
                let is_held = node.storage.holdings.is_adaptive()
                    && node.storage.files.contains_key(content)
                    && !state.steering.drained.contains(ROUTERS[peer]);
                require!(
                    12,
                    is_listed == is_held,
                    "{} has {content} at {} as listed: {is_listed}, held: {is_held}",
                    ROUTERS[router],
                    ROUTERS[peer]
                );
            }
        }
        Ok(())
    }
}
