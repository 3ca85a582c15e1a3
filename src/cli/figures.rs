//! The figures of a plan, in the one form that `plan`, `recompute` and `epochs` share.

use std::time::Duration;

use serde_json::{Value, json};

use super::loads;
use super::output::{percent, thousands, time};
use crate::manager::Epoch;
use crate::model::{BusiestLink, Forwarding, LoadSummary, Metric, Weight};
use crate::placement::{LeftOut, Score};

pub(super) struct Figures<'a> {
    pub(super) algorithm: &'a str,
    pub(super) forwarding: Forwarding,
    pub(super) metric: Metric,
    pub(super) weight: Weight,
    pub(super) seed: u64,
    pub(super) score: Score,
    pub(super) lower_bound: Option<f64>,
    pub(super) fill_cost: Option<f64>,
    pub(super) busiest_link: Option<&'a BusiestLink>,
    pub(super) loads: Option<&'a LoadSummary>,
    pub(super) unprotected: u64,
    pub(super) replicas: u64,
    /// Replicas added and removed, if there is something to compare with.
    pub(super) changes: Option<(u64, u64)>,
    pub(super) requests: f64,
    pub(super) left_out: LeftOut,
    pub(super) planning: Duration,
    pub(super) notes: &'a [String],
}

impl<'a> Figures<'a> {
    pub(super) fn of(epoch: &'a Epoch) -> Self {
        Self {
            algorithm: &epoch.algorithm,
            forwarding: epoch.forwarding,
            metric: epoch.metric,
            weight: epoch.weight,
            seed: epoch.seed,
            score: epoch.predicted,
            lower_bound: epoch.lower_bound,
            fill_cost: epoch.fill_cost,
            busiest_link: epoch.busiest_link.as_ref(),
            loads: epoch.loads.as_ref(),
            unprotected: epoch.unprotected,
            replicas: epoch.replicas,
            changes: Some((epoch.added, epoch.removed)),
            requests: epoch.requests,
            left_out: epoch.left_out,
            planning: epoch.planning,
            notes: &epoch.notes,
        }
    }

    /// How far the cost may lie above the best possible. A bound of zero proves no ratio.
    fn gap(&self) -> Option<f64> {
        let (cost, bound) = (self.score.mean_cost, self.lower_bound?);
        if cost <= bound + 1e-12 { Some(0.0) } else { (bound > 0.0).then(|| cost / bound - 1.0) }
    }

    /// Epochs that an older version stored lack this figure, and so have hits but no bytes.
    fn byte_hit_ratio(&self) -> Option<f64> {
        let Score { hit_ratio, byte_hit_ratio, .. } = self.score;
        (byte_hit_ratio > 0.0 || hit_ratio == 0.0).then_some(byte_hit_ratio)
    }

    fn bound_scope(&self) -> String {
        let fills = if self.changes.is_some() { ", whatever its fills" } else { "" };
        let limits = match self.loads {
            Some(loads) if loads.overloaded > 0 => ", however far above the limits",
            Some(loads) if loads.utilisation().is_some() => " and meets the limits",
            _ => "",
        };
        format!(
            "the mean cost of any placement that fits{limits}, with {} forwarding{fills}",
            self.forwarding
        )
    }

    /// The keys of `head`, then the figures.
    pub(super) fn record(&self, mut head: Value) -> Value {
        let figures = json!({
            "algorithm": self.algorithm,
            "forwarding": self.forwarding.name(),
            "metric": self.metric.name(),
            "seed": self.seed,
            "mean_cost": self.score.mean_cost,
            "uncached_cost": self.score.uncached_cost,
            "lower_bound": self.lower_bound,
            "gap": self.gap(),
            "lower_bound_of": self.lower_bound.map(|_| self.bound_scope()),
            "hit_ratio": self.score.hit_ratio,
            "fairness": self.score.fairness,
            "fill_cost": self.fill_cost,
            "busiest_link": self.busiest_link.map(link_name),
            "busiest_link_load": self.busiest_link.map(|link| link.load),
            "replicas": self.replicas,
            "added": self.changes.map(|(added, _)| added),
            "removed": self.changes.map(|(_, removed)| removed),
            "requests": self.requests,
            "requests_without_catalog_entry": self.left_out.no_catalog_entry,
            "requests_without_path": self.left_out.no_path,
            "seconds": self.planning.as_secs_f64(),
            "notes": self.notes,
            "weight": self.weight.name(),
            "byte_hit_ratio": self.byte_hit_ratio(),
            "loads": self.loads.map(loads::record),
            "unprotected_contents": self.unprotected,
        });
        if let (Some(head), Value::Object(figures)) = (head.as_object_mut(), figures) {
            head.extend(figures);
        }
        head
    }

    pub(super) fn lines(&self) -> Vec<(&'static str, String)> {
        let (score, unit) = (self.score, self.metric.unit());
        let per = self.weight.unit();
        let requests = |count: f64| thousands(count.round() as u64);
        let mut lines = vec![
            ("algorithm", format!("{}, {} forwarding", self.algorithm, self.forwarding)),
            (
                "mean cost",
                format!(
                    "{:.4} {unit} a {per} in the model ({:.4} with no caches)",
                    score.mean_cost, score.uncached_cost
                ),
            ),
        ];
        if let Some(bound) = self.lower_bound {
            let gap =
                self.gap().map(|gap| format!(" (gap {:.2}%)", gap * 100.0)).unwrap_or_default();
            lines.push(("lower bound", format!("{bound:.4} {unit}{gap}")));
            lines.push(("", format!("on {}", self.bound_scope())));
        }
        lines.extend([
            ("hit ratio", format!("{} in the model", percent(score.hit_ratio))),
            (
                "byte hit ratio",
                self.byte_hit_ratio()
                    .map_or("unknown".into(), |ratio| format!("{} in the model", percent(ratio))),
            ),
            ("fairness", format!("{:.4}", score.fairness)),
            ("replicas", thousands(self.replicas)),
            ("requests", requests(self.requests)),
        ]);
        // The loads below it are for one direction.
        let ways = if self.loads.is_some() { ", both directions together" } else { "" };
        lines.extend(self.busiest_link.map(|link| {
            let (name, share) = (link_name(link), percent(link.load));
            ("busiest link", format!("{name}, crossed by {share} of requests{ways}"))
        }));
        lines.extend(self.loads.into_iter().flat_map(loads::lines));
        if let Some((added, removed)) = self.changes {
            let fetching =
                self.fill_cost.map(|cost| format!("; fetching costs {cost:.4} {unit} a {per}"));
            let (added, removed) = (thousands(added), thousands(removed));
            lines.push((
                "changes",
                format!("{added} added, {removed} removed{}", fetching.unwrap_or_default()),
            ));
        }
        let left_out = [
            (self.left_out.no_catalog_entry, "no catalog entry"),
            (self.left_out.no_path, "no path to their origin"),
        ];
        for (count, reason) in left_out.into_iter().filter(|(count, _)| *count > 0.0) {
            lines.push(("left out", format!("{} requests with {reason}", requests(count))));
        }
        lines.push(("planning", format!("{:.3} s", self.planning.as_secs_f64())));
        lines.extend(self.notes.iter().map(|note| ("note", note.clone())));
        lines
    }
}

pub(super) fn epoch_record(epoch: &Epoch) -> Value {
    Figures::of(epoch).record(json!({
        "epoch": epoch.number,
        "parent": epoch.parent,
        "table_epoch": epoch.table_epoch,
        "started": time(epoch.started.0),
        "trigger": epoch.trigger.name(),
        "requests_per_second": epoch.request_rate,
        "realised_cost": epoch.realised.map(|score| score.mean_cost),
        "realised_hit_ratio": epoch.realised.map(|score| score.hit_ratio),
    }))
}

pub(super) fn link_name(link: &BusiestLink) -> String {
    format!("{} - {}", link.a, link.b)
}
