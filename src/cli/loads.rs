//! Loads and outages, as `plan`, `recompute` and `outages` show them.

use anyhow::Result;
use serde_json::{Value, json};

use super::output::{Column, Format, percent, thousands};
use crate::model::{Load, LoadSummary};
use crate::wire::v1;

/// The overloads that people are shown. JSON has more.
const SHOWN_OVERLOADS: usize = 10;

const OUTAGE_COLUMNS: &[Column] = &[
    ("loss of", "loss"),
    ("cost", "mean_cost"),
    ("users lost", "users_lost_ratio"),
    ("unavailable", "unavailable_ratio"),
    ("contents", "unavailable_contents"),
    ("limits broken", "overloaded"),
    ("the worst", "worst_overload"),
];

fn load_record(load: &Load) -> Value {
    json!({ "from": load.from, "to": load.to, "load": load.load, "max_load": load.max_load })
}

pub(super) fn record(loads: &LoadSummary) -> Value {
    json!({
        "busiest_link": loads.busiest_link.as_ref().map(load_record),
        "busiest_router": loads.busiest_router.as_ref().map(load_record),
        "fullest": loads.fullest.as_ref().map(load_record),
        "excess": loads.excess,
        "overloaded": loads.overloaded,
        "overloads": loads.overloads.iter().map(load_record).collect::<Vec<_>>(),
    })
}

pub(super) fn lines(loads: &LoadSummary) -> Vec<(&'static str, String)> {
    let busiest = [&loads.busiest_link, &loads.busiest_router].into_iter().flatten();
    let busiest = busiest.map(|it| format!("{it}: {} units a second", Load::rounded(it.load)));
    let mut lines: Vec<_> = ["highest loads", ""].into_iter().zip(busiest).collect();
    if loads.overloaded > 0 {
        let (count, excess) = (thousands(loads.overloaded), Load::rounded(loads.excess));
        lines.push((
            "limits",
            format!("NOT MET: {count} broken, by {excess} units a second in all"),
        ));
        lines.extend(loads.overloads.iter().take(SHOWN_OVERLOADS).map(|it| ("", it.overload())));
    } else if let Some((fullest, used)) = loads.fullest.as_ref().zip(loads.utilisation()) {
        lines.push(("limits", format!("all met; the fullest is {fullest}, at {}", percent(used))));
    }
    lines
}

/// The first stays first, and the rest go from the worst to the mildest.
pub(super) fn outage_rows(mut outages: Vec<v1::ListOutagesResponse>) -> Vec<Value> {
    let harm = |it: &v1::ListOutagesResponse| {
        let excess = it.loads.as_ref().map_or(0.0, |loads| loads.excess);
        [it.unavailable, excess, it.users_lost, it.mean_cost]
    };
    if let Some(losses) = outages.get_mut(1..) {
        losses.sort_by(|a, b| harm(b).partial_cmp(&harm(a)).unwrap_or(std::cmp::Ordering::Equal));
    }
    let row = |outage: v1::ListOutagesResponse| {
        let loads = LoadSummary::from(outage.loads.unwrap_or_default());
        let by = |it: &Load| format!("{it} by {}", Load::rounded(it.excess()));
        let serves_any = outage.users_lost + outage.unavailable < 1.0 - 1e-9;
        json!({
            "loss": outage.loss,
            "mean_cost": serves_any.then_some(outage.mean_cost),
            "users_lost_ratio": outage.users_lost,
            "unavailable_ratio": outage.unavailable,
            "unavailable_contents": outage.unavailable_contents,
            "overloaded": loads.overloaded,
            "excess": loads.excess,
            "worst_overload": loads.overloads.first().map(by),
            "overloads": loads.overloads.iter().map(load_record).collect::<Vec<_>>(),
        })
    };
    outages.into_iter().map(row).collect()
}

pub(super) fn print_outages(format: Format, rows: &[Value]) -> Result<()> {
    format.list(rows, OUTAGE_COLUMNS)
}
