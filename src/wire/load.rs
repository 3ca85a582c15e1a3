//! Messages about load: shares, inflows, tolls, and what operators are told of it.

use super::v1::follow_response::Message;
use super::{Encoded, Malformed, v1};
use crate::model::{
    Inflow, Key, Load, LoadSummary, MAX_INFLOWS, MAX_UNITS, RouterId, Share, Shares, Tolls,
};
use crate::placement::Outage;

impl From<&Shares> for v1::Shares {
    fn from(shares: &Shares) -> Self {
        let all = || shares.all().iter();
        Self {
            contents: all().map(|share| share.content.0).collect(),
            holders: all().map(|share| share.holder.map_or(0, |holder| holder.0 + 1)).collect(),
            shares: all().map(|share| share.share).collect(),
        }
    }
}

/// A router can always ask the nearest holder, so a share that makes no sense is passed over.
impl From<v1::Shares> for Shares {
    fn from(v1::Shares { contents, holders, shares }: v1::Shares) -> Self {
        let share = |((key, holder), share): ((u64, u32), f32)| {
            let holder = holder.checked_sub(1).map(RouterId);
            (share > 0.0 && share <= 1.001).then_some(Share { content: Key(key), holder, share })
        };
        contents.into_iter().zip(holders).zip(shares).filter_map(share).collect()
    }
}

impl FromIterator<Inflow> for v1::Inflows {
    fn from_iter<I: IntoIterator<Item = Inflow>>(inflows: I) -> Self {
        let inflow = |Inflow { from, served, relayed }| v1::Inflow {
            router: from.to_string(),
            served,
            relayed,
        };
        Self { inflows: inflows.into_iter().map(inflow).collect() }
    }
}

pub(super) fn inflows_from(message: v1::Inflows) -> Result<Vec<Inflow>, Malformed> {
    if message.inflows.len() > MAX_INFLOWS {
        return Err(Malformed(format!("the inflows name more than {MAX_INFLOWS} routers")));
    }
    let inflow = |v1::Inflow { router, served, relayed }| {
        if [served, relayed].iter().all(|units| (0.0..=MAX_UNITS as f64).contains(units)) {
            return Ok(Inflow { from: router.into(), served, relayed });
        }
        Err(Malformed(format!("an inflow must be from 0 to {MAX_UNITS} units")))
    };
    message.inflows.into_iter().map(inflow).collect()
}

pub(crate) fn tolls_message(Tolls { version, tolls }: Tolls) -> Encoded {
    Message::Tolls(v1::Tolls { version: Some(version.into()), tolls }).into()
}

impl From<v1::Tolls> for Tolls {
    fn from(v1::Tolls { version, tolls }: v1::Tolls) -> Self {
        Self { version: version.unwrap_or_default().into(), tolls }
    }
}

impl From<Load> for v1::Load {
    fn from(Load { from, to, load, max_load }: Load) -> Self {
        Self { from, to: to.unwrap_or_default(), load, max_load }
    }
}

impl From<v1::Load> for Load {
    fn from(v1::Load { from, to, load, max_load }: v1::Load) -> Self {
        Self { from, to: (!to.is_empty()).then_some(to), load, max_load }
    }
}

/// The two types have the same fields, so one conversion serves both ways.
macro_rules! convert_loads {
    ($from:ty, $to:ty) => {
        impl From<$from> for $to {
            fn from(loads: $from) -> Self {
                Self {
                    busiest_link: loads.busiest_link.map(Into::into),
                    busiest_router: loads.busiest_router.map(Into::into),
                    fullest: loads.fullest.map(Into::into),
                    excess: loads.excess,
                    overloaded: loads.overloaded,
                    overloads: loads.overloads.into_iter().map(Into::into).collect(),
                }
            }
        }
    };
}
convert_loads!(LoadSummary, v1::Loads);
convert_loads!(v1::Loads, LoadSummary);

impl From<Outage> for v1::ListOutagesResponse {
    fn from(outage: Outage) -> Self {
        let Outage { loss, mean_cost, users_lost, unavailable, unavailable_contents, loads } =
            outage;
        let (loss, loads) = (loss.to_string(), Some(loads.into()));
        Self { loss, mean_cost, users_lost, unavailable, unavailable_contents, loads }
    }
}
