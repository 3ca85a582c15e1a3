//! Tells the user what a layout has made of a log's keys, and what it may have missed.

use super::{Evidence, Layout};
use crate::formats::Input;
use crate::formats::csv::plain_heading;
use crate::formats::logs::fields::Field;
use crate::formats::logs::report::{Reading, Report};
use crate::formats::logs::row::{Row, mostly};
use crate::formats::logs::{values, vocabulary};

impl Layout {
    pub(super) fn unused<'a>(&self, row: &'a Row) -> impl Iterator<Item = (usize, &'a str)> {
        row.keys()
            .enumerate()
            .filter(|(column, _)| !self.columns.iter().any(|c| c.contains(column)))
    }

    pub(in crate::formats::logs) fn reading(
        &self,
        format: String,
        Evidence { row, sample, .. }: &Evidence,
    ) -> Reading {
        let keys: Vec<_> = row.keys().collect();
        let keys_of = |field: Field| {
            let filled = self.of(field).iter().filter(|&&column| !sample.of(column).is_empty());
            (field, filled.map(|&column| keys[column].to_owned()).collect::<Vec<_>>())
        };
        let time = self.of(Field::Time).first().and_then(|&column| sample.of(column).first());
        Reading {
            format,
            fields: Field::ALL.iter().copied().map(keys_of).filter(|f| !f.1.is_empty()).collect(),
            unused_keys: self.unused(row).map(|(_, key)| key.to_owned()).collect(),
            time_unit: time.and_then(|time| self.time_format.describe(time, self.style)),
        }
    }

    /// Looks for hosts and clients under keys that do not say so.
    pub(in crate::formats::logs) fn note_other_readings(
        &self,
        evidence: &Evidence,
        log: &Input,
        report: &mut Report,
    ) {
        let (sample, keys) = (evidence.sample, evidence.row.keys().collect::<Vec<_>>());
        for &field in &self.inferred {
            let key = keys[self.of(field)[0]];
            let doubt = format!(
                "{key} is taken for the {field}, by its values. If it is not, give --fields {field}="
            );
            report.add_doubt(log.error(None, doubt));
        }
        let has_hosts = self.of(Field::Host).iter().any(|&column| !sample.of(column).is_empty());
        let lower_clients = self.of(Field::Client).iter().skip(1);
        for (column, key) in self.unused(evidence.row).chain(lower_clients.map(|&c| (c, keys[c]))) {
            let (seen, plain) = (sample.of(column), plain_heading(key));
            let is_about = |words: &[&str]| words.iter().any(|word| plain.contains(word));
            if vocabulary::is_of_a_server(key) {
                continue;
            }
            if plain == "status" && !self.has(Field::Status) && !seen.is_empty() {
                let doubt = format!("{key} has no statuses of HTTP, so every line counts");
                report.add_doubt(log.error(None, doubt));
            } else if mostly(seen, |value| values::address(values::first_client(value)).is_some()) {
                if !report.address_keys.iter().any(|known| known == key) {
                    report.address_keys.push(key.to_owned());
                }
            } else if !(has_hosts || self.ignores_hosts)
                && is_about(&[
                    "extra", "capture", "column", "host", "site", "domain", "server", "referer",
                    "user",
                ])
                && mostly(seen, |value| is_host(value, &plain))
                && seen.iter().any(|value| *value != seen[0])
            {
                let doubt = format!(
                    "{key} has several host names. If they are different sites, give --fields host={key}"
                );
                report.add_doubt(log.error(None, doubt));
            }
        }
    }
}

/// A user's name may have a dot too.
fn is_host(value: &str, key: &str) -> bool {
    values::is_domain(value) && (!key.contains("user") || value.matches('.').count() > 1)
}
