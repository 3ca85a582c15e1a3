//! The figures of a simulation, as rows and as a chart.

use serde_json::{Value, json};

use super::Args;
use crate::cli::figures::link_name;
use crate::cli::output::Column;
use crate::cli::sweep::Sweep;
use crate::formats::{Chart, Mark};
use crate::model::Load;
use crate::simulation::{Estimate, Figures, Strategy};

/// A figure's heading, its key, and the function that reads it from a run's results.
type Figure = (&'static str, &'static str, fn(&Figures) -> f64);

pub(super) const FIGURES: [Figure; 16] = [
    ("cost", "mean_cost", |figures| figures.mean_cost),
    ("fills", "fill_cost", |figures| figures.fill_cost),
    ("with fills", "total_cost", |figures| figures.mean_cost + figures.fill_cost),
    ("latency ms", "latency_ms", |figures| figures.latency_ms),
    ("hit ratio", "hit_ratio", |figures| figures.hit_ratio),
    ("fairness", "fairness", |figures| figures.fairness),
    ("utility", "cache_utility", |figures| figures.cache_utility),
    ("origin", "origin_load", |figures| figures.origin_load),
    ("busiest link", "busiest_link_load", |figures| {
        figures.busiest_link.as_ref().map_or(0.0, |link| link.load)
    }),
    ("byte hit ratio", "byte_hit_ratio", |figures| figures.byte_hit_ratio),
    ("detours", "detour_ratio", |figures| figures.detours),
    ("writes", "writes_per_request", |figures| figures.writes),
    ("control bytes", "control_bytes_per_request", |figures| figures.control_bytes),
    ("link peak", "peak_link_rate", |figures| figures.peak_link.as_ref().map_or(0.0, |it| it.load)),
    ("link p95", "p95_link_rate", |figures| figures.p95_link.as_ref().map_or(0.0, |it| it.load)),
    ("busiest router", "busiest_router_load", |figures| {
        figures.busiest_router.as_ref().map_or(0.0, |router| router.1)
    }),
];

impl Args {
    /// One row for each value of the sweep and each strategy, averaged over the seeds.
    pub(super) fn rows(&self, results: &[Vec<Figures>]) -> Vec<Value> {
        let mut rows = Vec::new();
        for (value, runs) in results.chunks(self.seeds as usize).enumerate() {
            for (n, strategy) in self.strategy.iter().enumerate() {
                let by_seed: Vec<_> = runs.iter().map(|run| &run[n]).collect();
                rows.push(self.record(strategy, value, &by_seed));
            }
        }
        rows
    }

    pub(super) fn columns(&self) -> Vec<Column> {
        let mut columns = vec![("strategy", "strategy")];
        if let Some(sweep) = &self.sweep {
            columns.push((sweep.parameter.name(), sweep.parameter.name()));
        }
        for (heading, key, _) in FIGURES {
            columns.push((heading, key));
            if key == "total_cost" && self.seeds > 1 {
                columns.push(("+/-", "total_cost_ci95"));
            }
        }
        columns.push(("which is", "busiest_router"));
        columns
    }

    fn record(&self, strategy: &Strategy, value: usize, seeds: &[&Figures]) -> Value {
        let mut record = json!({ "strategy": strategy.name() });
        if let Some(Sweep { parameter, values }) = &self.sweep {
            let number = serde_json::from_str::<serde_json::Number>(&values[value]);
            record[parameter.name()] =
                number.map_or_else(|_| values[value].clone().into(), Value::Number);
        }
        for (_, key, figure) in FIGURES {
            let estimate = Estimate::of(seeds.iter().map(|figures| figure(figures)));
            record[key] = estimate.mean.into();
            if let Some(margin) = estimate.margin {
                record[format!("{key}_ci95")] = margin.into();
            }
        }
        record["busiest_link"] = seeds[0].busiest_link.as_ref().map(link_name).into();
        let direction =
            |link: &Load| format!("{} -> {}", link.from, link.to.as_deref().unwrap_or_default());
        record["peak_link"] = seeds[0].peak_link.as_ref().map(direction).into();
        record["p95_link"] = seeds[0].p95_link.as_ref().map(direction).into();
        record["busiest_router"] = seeds[0].busiest_router.as_ref().map(|it| &*it.0).into();
        record["requests"] = seeds[0].requests.into();
        record["requests_left_out"] = seeds[0].left_out.into();
        record
    }

    pub(super) fn chart(&self, rows: &[Value]) -> Chart {
        let key = self.chart_of.as_str();
        let mark = |row: &Value| Mark {
            value: row[key].as_f64().unwrap_or(0.0),
            margin: row[format!("{key}_ci95")].as_f64(),
        };
        let series = self.strategy.iter().enumerate().map(|(n, strategy)| {
            (strategy.name(), rows.iter().skip(n).step_by(self.strategy.len()).map(mark).collect())
        });
        let (unit, per) = (self.planning.metric.unit(), self.planning.weight().unit());
        let title = match key {
            "total_cost" => {
                format!("Cost with fills, in {unit} per {per}")
            }
            _ if key.ends_with("cost") => {
                format!("{key}, in {unit} per {per}")
            }
            _ if key.ends_with("rate") => format!("{key}, in units a second"),
            _ => key.to_owned(),
        };
        let axis =
            self.sweep.as_ref().map(|sweep| (sweep.parameter.to_string(), sweep.values.clone()));
        Chart { title, axis, series: series.collect() }
    }
}
