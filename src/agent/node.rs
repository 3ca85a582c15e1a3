//! One real router, as its data plane and its fetcher both see it.

use std::path::PathBuf;

use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};

use super::RouterClient;
use super::metrics::Metrics;
use crate::model::{Forwarding, Health, Key, Name, Timestamp, UNHOLDABLE};
use crate::router::InstalledTable;

/// A router's capacity, and the size of the units in which it is counted.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Space {
    pub(crate) capacity: u64,
    /// The bytes in one unit of capacity.
    pub(crate) unit: u64,
}

impl Space {
    pub(super) fn units(self, bytes: u64) -> u64 {
        bytes.div_ceil(self.unit).clamp(1, UNHOLDABLE)
    }

    /// What so many answers weigh as load. Each is rounded up as a size is, so that it agrees with the plan.
    pub(super) fn load(self, bytes: u64, answers: u64) -> f64 {
        if answers == 0 || bytes == 0 {
            return bytes as f64 / self.unit as f64;
        }
        self.units(bytes.div_ceil(answers)) as f64 * answers as f64
    }

    pub(super) fn bytes(self, units: u64) -> u64 {
        units.saturating_mul(self.unit)
    }
}

/// Takes the end of one content's prefetch, with the cause if it failed.
pub(super) type PrefetchReply = oneshot::Sender<Result<(), String>>;

/// What a data plane tells the fetcher.
#[derive(Debug)]
pub(super) enum Event {
    /// An answer that the plane could store as it passes, if the reply is yes.
    Passing {
        content: Name,
        bytes: u64,
        is_from_user: bool,
        reply: oneshot::Sender<bool>,
    },
    /// The plane has stored a copy, or has lost one.
    CopyChanged(Name),
    Prefetch(Vec<(Name, PrefetchReply)>),
}

pub(crate) struct Node {
    pub(super) data_dir: PathBuf,
    pub(super) space: Space,
    pub(super) client: RouterClient,
    pub(super) metrics: Metrics,
    pub(super) events: mpsc::Sender<Event>,
}

impl Node {
    pub(super) fn name(&self) -> &str {
        &self.client.state.registration.router
    }

    /// Tells the manager, the log and the metrics what an operator should mend, if that is new.
    pub(super) fn set_health(&self, is_forwarder_down: bool, problem: Option<&str>) {
        let health = Health { is_forwarder_down, problem: problem.map(Into::into) };
        let known = &self.client.state.orders.health;
        if known.send_if_modified(|known| std::mem::replace(known, health) != *known) {
            match problem {
                Some(problem) => warn!("{problem}"),
                None => info!("the forwarder is ready"),
            }
        }
    }

    /// The other routers that a user's request may go to for a copy, best first. Under shares or
    /// tolls each call draws the first, and there are none if it has drawn the origin.
    pub(super) fn holders(&self, content: &str) -> Vec<Name> {
        self.client.state.with_holdings(|holdings, table| {
            let (Some(table), key) = (table, Key::of(content)) else { return Vec::new() };
            match table.table.forwarding {
                Forwarding::Nearest => {
                    let mut holders = table.suppliers(content, None, holdings.listed_holders(key));
                    match holdings.route(content, key, table).map(|target| target.holder) {
                        Some(None) => holders.clear(),
                        Some(Some(first)) if first != table.id => {
                            holders.retain(|holder| **holder != table.table.routers[first]);
                            holders.insert(0, table.table.name(first));
                        }
                        _ => {}
                    }
                    holders
                }
                Forwarding::OnPath => {
                    let holder = table.route(content, None).and_then(|target| target.holder);
                    Vec::from_iter(holder.filter(|&r| r != table.id).map(|r| table.table.name(r)))
                }
            }
        })
    }

    /// The nearest other routers that have a copy, also those beyond its origin.
    pub(super) fn holders_at_any_distance(&self, content: &str, most: usize) -> Vec<Name> {
        self.client.state.with_holdings(|holdings, table| {
            let Some(table) = table else { return Vec::new() };
            let mut holders = holdings.listed_holders(Key::of(content));
            holders.extend(table.table.holders(content));
            table.nearest_of(holders, most)
        })
    }

    /// The nearest other routers that can be asked.
    pub(super) fn nearest_routers(&self, most: usize) -> Vec<Name> {
        let table_copy = self.client.state.table_copy();
        let nearest =
            |table: &InstalledTable| table.nearest_of(table.table.routers.ids().collect(), most);
        table_copy.installed().map(nearest).unwrap_or_default()
    }

    /// Under an adaptive policy, the other routers on the way to a content's origin that could save
    /// a part of that way, last first.
    pub(super) fn shields(&self, content: &str) -> Vec<Name> {
        let table_copy = self.client.state.table_copy();
        let adaptive = table_copy.installed().filter(|table| table.policy.adaptive.is_some());
        adaptive.map(|table| table.shields(content)).unwrap_or_default()
    }

    /// The router that a user's miss should pass, to get round a busy link.
    pub(super) fn relay(&self, content: &str) -> Option<Name> {
        self.client.state.with_holdings(|holdings, table| {
            Some(table?.table.name(holdings.relay(content, table?)?))
        })
    }

    /// The distance to another router, if the table has it.
    pub(super) fn distance_to(&self, router: &str) -> Option<f64> {
        let table_copy = self.client.state.table_copy();
        let installed = table_copy.installed()?;
        let router = installed.table.routers.find(router)?;
        Some(installed.distance(router)).filter(|distance| distance.is_finite())
    }

    /// The cost of a request that goes to a content's origin, if the table has it.
    pub(super) fn distance_to_origin(&self, content: &str) -> Option<f64> {
        let table_copy = self.client.state.table_copy();
        let installed = table_copy.installed()?;
        installed.origin(content).map(|(origin, beyond)| installed.distance(origin) + beyond)
    }

    /// The routers behind which a content is published, in the order in which to try them.
    pub(super) fn origins(&self, content: &str) -> Vec<Name> {
        let table_copy = self.client.state.table_copy();
        let Some(table) = table_copy.installed() else { return Vec::new() };
        let mut origins: Vec<_> = table.ranked_origins(content).collect();
        origins.sort_by(|(a, _), (b, _)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        origins.into_iter().map(|(_, (origin, _))| table.table.name(origin)).collect()
    }

    /// Whether it is so far above its limit that other routers' requests should go elsewhere.
    pub(super) fn sheds(&self) -> bool {
        let sheds = self.client.state.holdings().load.sheds(Timestamp::wall());
        self.metrics.requests_shed.inc_by(sheds.into());
        sheds
    }

    /// Counts units that it has served from its copies.
    pub(super) fn count_served(&self, units: f64, is_to_user: bool) {
        let load = &mut self.client.state.holdings().load;
        load.serve(units, Timestamp::wall());
        if is_to_user {
            load.receive(self.name(), units, true);
        }
    }

    /// Counts units that have come from another router.
    pub(super) fn count_inflow(&self, from: &str, units: f64, is_from_holder: bool) {
        self.client.state.holdings().load.receive(from, units, is_from_holder);
    }

    /// Lets requests for a content weigh in what this router keeps, without reporting its name.
    /// Says whether it lacks the content and might keep it.
    pub(super) fn note_requests(&self, content: &str, requests: u64, is_from_user: bool) -> bool {
        let key = Key::of(content);
        self.client.state.with_holdings(|holdings, table| {
            let is_held = holdings.hit(content, key);
            for _ in 0..requests {
                if is_from_user {
                    holdings.count_request(key);
                } else if is_held {
                    holdings.count_served(key);
                }
            }
            !is_held
                && (holdings.is_adaptive() || table.is_some_and(|table| table.policy.admits_any()))
        })
    }

    /// Asks for room for a passing content, with all the bytes that its copy would then have.
    /// [`copy_changed`](Self::copy_changed) must follow a yes, whether it is stored or not.
    pub(super) async fn offer(&self, content: Name, bytes: u64, is_from_user: bool) -> bool {
        let (reply, answer) = oneshot::channel();
        let event = Event::Passing { content, bytes, is_from_user, reply };
        self.events.try_send(event).is_ok() && answer.await.unwrap_or(false)
    }

    pub(super) async fn copy_changed(&self, content: Name) {
        drop(self.events.send(Event::CopyChanged(content)).await);
    }
}
