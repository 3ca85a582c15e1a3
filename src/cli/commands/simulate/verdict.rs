//! What managing would save, in a sentence.

use serde_json::Value;

use super::Args;
use crate::cli::output::percent;
use crate::model::Weight;

/// A smaller share of the cost than this is no difference.
const NEGLIGIBLE: f64 = 0.005;

/// Compares the best managed strategy with `lce`, which is what stock caches do. `rows` has the
/// figures of each strategy.
pub(super) fn verdict(args: &Args, rows: &[Value]) -> Option<String> {
    let figure = |row: &Value, key: &str| row[key].as_f64().unwrap_or_default();
    let cost = |row: &Value| figure(row, "total_cost");
    let all = || args.strategy.iter().zip(rows);
    let managed = all().filter(|(strategy, _)| strategy.is_managed());
    let (strategy, managed) = managed.min_by(|a, b| cost(a.1).total_cmp(&cost(b.1)))?;
    let (_, alone) = all().find(|(strategy, _)| strategy.name() == "lce")?;

    let saving = if cost(alone) > 0.0 { 1.0 - cost(managed) / cost(alone) } else { 0.0 };
    let (what, hits) = match args.planning.weight() {
        Weight::Requests => ("requests", "hit_ratio"),
        Weight::Bytes => ("bytes", "byte_hit_ratio"),
    };
    let effect = match saving {
        NEGLIGIBLE.. => format!("would save {} of the traffic", percent(saving)),
        _ if saving > -NEGLIGIBLE => "would save nothing".into(),
        _ => format!("would save nothing, and add {} to the traffic", percent(-saving)),
    };
    let opening = match &args.sweep {
        Some(sweep) => {
            let value = &alone[sweep.parameter.name()];
            let value = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            format!("With {} {value}, managing", sweep.parameter)
        }
        None => "Managing".into(),
    };
    let unmanaged = all().filter(|(strategy, _)| !strategy.is_managed());
    let (rival, its_row) = unmanaged.min_by(|a, b| cost(a.1).total_cmp(&cost(b.1)))?;
    let is_rivalled = saving >= NEGLIGIBLE && cost(its_row) <= (1.0 + NEGLIGIBLE) * cost(managed);
    let rival =
        is_rivalled.then(|| format!(" But {} saves as much with no manager.", rival.name()));
    Some(format!(
        "{opening} the caches ({}) {effect} against caches that work alone (lce), counting {what} \
         times distance, with fills. Caches would serve {} of the {what}, against {}.{}",
        strategy.name(),
        percent(figure(managed, hits)),
        percent(figure(alone, hits)),
        rival.unwrap_or_default(),
    ))
}
