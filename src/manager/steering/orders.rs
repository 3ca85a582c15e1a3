//! What operators have ordered, and the log of who did what.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use crate::manager::{Change, Manager, Refusal, Sizes};
use crate::model::{Catalog, Name, Routes, Timestamp, check_content_name};

/// The entries of the log that are kept. Refusals are counted apart, so they push no change out.
pub(crate) const MAX_ACTIONS: usize = 1000;
pub(crate) const MAX_REFUSALS: usize = 200;
const MAX_PINS: usize = 100_000;

/// A router and a content.
pub(crate) type Pin = (Name, Name);

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Steering {
    pub(crate) pins: BTreeSet<Pin>,
    pub(crate) drained: BTreeSet<Name>,
    /// No epoch runs unless an operator calls for it.
    pub(crate) paused: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Order {
    Pin(Pin),
    Unpin(Pin),
    Drain(Name),
    Undrain(Name),
    Pause,
    Resume,
}

/// One entry of the log.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Action {
    pub(crate) number: u64,
    pub(crate) at: Timestamp,
    pub(crate) by: String,
    pub(crate) what: String,
    pub(crate) is_refusal: bool,
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pin((router, content)) => write!(f, "pinned {content:?} to {router:?}"),
            Self::Unpin((router, content)) => write!(f, "unpinned {content:?} from {router:?}"),
            Self::Drain(router) => write!(f, "drained {router:?}"),
            Self::Undrain(router) => write!(f, "undrained {router:?}"),
            Self::Pause => f.write_str("paused the schedule"),
            Self::Resume => f.write_str("resumed the schedule"),
        }
    }
}

impl Steering {
    pub(crate) fn apply(&mut self, order: &Order) {
        match order.clone() {
            Order::Pin(pin) => _ = self.pins.insert(pin),
            Order::Unpin(pin) => _ = self.pins.remove(&pin),
            Order::Drain(router) => _ = self.drained.insert(router),
            Order::Undrain(router) => _ = self.drained.remove(&router),
            Order::Pause => self.paused = true,
            Order::Resume => self.paused = false,
        }
    }
}

/// Finds room for pins, one after another.
pub(crate) struct PinSpace<'a> {
    pub(crate) routes: &'a Routes,
    pub(crate) catalog: &'a Catalog,
    pub(crate) sizes: &'a Sizes,
    /// The units that are still free at each router, and in the budget.
    pub(crate) free: BTreeMap<&'a str, u64>,
    pub(crate) budget: Option<u64>,
}

impl PinSpace<'_> {
    pub(crate) fn take(&mut self, (router, content): &Pin) -> Result<(), String> {
        let source = self.catalog.lookup(content).ok_or("no prefix of the catalog matches it")?;
        let routers = self.routes.routers();
        let origins = source.origins_among(routers);
        if routers.find(router).and_then(|id| self.routes.nearest_origin(id, &origins)).is_none() {
            return Err(format!("the router has no path to the origin {:?}", source.origin));
        }
        let size = self.sizes.get(content).unwrap_or(source.size);
        let free = self.free.get_mut(&**router).ok_or("the router is drained or down")?;
        if size == crate::model::UNHOLDABLE {
            return Err("a router has found that it must not be held".into());
        } else if size > *free {
            return Err(format!(
                "its size is {size}, and other pins leave {free} of the router's capacity"
            ));
        } else if let Some(budget) = &mut self.budget {
            *budget = budget.checked_sub(size).ok_or(format!(
                "its size is {size}, and other pins leave {budget} of the budget"
            ))?;
        }
        *free -= size;
        Ok(())
    }
}

impl Manager {
    /// Carries out an order, and says whether it changed anything.
    pub(crate) fn steer(
        &mut self,
        order: Order,
        by: &str,
        now: Timestamp,
    ) -> Result<bool, Refusal> {
        let is_change = self.check_order(&order)?;
        if is_change {
            self.log(by, order.to_string(), now);
            self.record(Change::Ordered(order), now);
        }
        Ok(is_change)
    }

    /// Refuses an order that cannot be carried out. Otherwise says whether it would change anything.
    fn check_order(&self, order: &Order) -> Result<bool, Refusal> {
        let steering = &self.state.steering;
        match order {
            Order::Pin(pin) if steering.pins.contains(pin) => Ok(false),
            Order::Pin(pin) => {
                self.check_pin(pin)?;
                Ok(true)
            }
            Order::Unpin(pin) if steering.pins.contains(pin) => Ok(true),
            Order::Unpin((router, content)) => Err(Refusal::NotPinned {
                router: router.to_string(),
                content: format!("{content:.200}"),
            }),
            Order::Drain(router) => {
                self.require_member(router)?;
                Ok(!steering.drained.contains(router))
            }
            Order::Undrain(router) if steering.drained.contains(router) => Ok(true),
            Order::Undrain(router) => {
                self.require_member(router)?;
                Ok(false)
            }
            Order::Pause => Ok(!steering.paused),
            Order::Resume => Ok(steering.paused),
        }
    }

    /// Adds to the log, in the same commit as the change that it tells of.
    pub(crate) fn log(&mut self, by: &str, what: String, now: Timestamp) {
        self.record(Change::Acted { at: now, by: by.into(), what, is_refusal: false }, now);
    }

    pub(crate) fn log_refusal(&mut self, by: String, what: String, now: Timestamp) {
        self.record(Change::Acted { at: now, by, what, is_refusal: true }, now);
    }

    pub(crate) fn require_member(&self, router: &str) -> Result<(), Refusal> {
        self.member(router).map(drop).map_err(|refusal| {
            match self.state.topology().routers().require(router) {
                Err(unknown) => Refusal::UnknownRouter(unknown),
                Ok(_) => refusal,
            }
        })
    }

    fn check_pin(&self, pin: &Pin) -> Result<(), Refusal> {
        let (state, (router, content)) = (&self.state, pin);
        check_content_name(content)?;
        self.require_member(router)?;
        if state.steering.pins.len() >= MAX_PINS {
            return Err(Refusal::Limit(format!("there are {MAX_PINS} pins, which is the limit")));
        }
        let routes = Routes::new(state.topology().into(), self.settings.metric);
        let catalog = state.catalog();
        let free = state.usable_capacities().collect();
        let mut space = PinSpace {
            routes: &routes,
            catalog: &catalog,
            sizes: &state.sizes,
            free,
            budget: self.settings.limits.budget,
        };
        for other in &state.steering.pins {
            // An earlier pin that does not fit at the moment takes no space.
            drop(space.take(other));
        }
        space.take(pin).map_err(|cause| {
            Refusal::Impossible(format!("{content:?} cannot be pinned to {router:?}: {cause}"))
        })
    }
}
