//! Which of a log's keys becomes which field.

use super::LogOptions;
use super::fields::{Field, NamedField};
use super::readers::Reader;
use super::report::{Reading, Report};
use super::row::{Row, Sample, mostly};
use super::times::{PLAUSIBLE_DATES, TimeFormat, time_of_day};
use super::{values, vocabulary};
use crate::formats::Input;
use crate::formats::csv::plain_heading;
use crate::formats::error::quoted;
use crate::formats::numbers::NumberStyle;

const FIELDS: usize = Field::ALL.len();

pub(super) struct Layout {
    /// By field: its columns, of which the first that has a value counts.
    columns: [Vec<usize>; FIELDS],
    /// How many keys the log had when this was chosen.
    pub(super) key_count: usize,
    pub(super) style: NumberStyle,
    pub(super) time_format: TimeFormat,
    /// Whether a whole URL is a name as it stands.
    pub(super) is_verbatim: bool,
    /// Whether a name keeps its scheme where it keeps its host, as in the log of a forward proxy.
    is_of_a_proxy: bool,
    pub(super) ignores_hosts: bool,
}

/// What a layout is chosen by.
pub(super) struct Evidence<'a> {
    pub(super) row: &'a Row,
    pub(super) sample: &'a Sample,
    pub(super) style: NumberStyle,
    pub(super) may_be_of_a_proxy: bool,
    pub(super) options: &'a LogOptions,
}

impl Layout {
    pub(super) fn choose(evidence: &Evidence) -> Self {
        let mut layout = Self {
            columns: Default::default(),
            key_count: 0,
            style: evidence.style,
            time_format: evidence.options.time_format.clone(),
            is_verbatim: false,
            is_of_a_proxy: false,
            ignores_hosts: (evidence.options.fields.iter())
                .any(|named| named.field == Field::Host && named.key.is_empty()),
        };
        layout.extend(evidence);
        if let (true, Some(&column)) =
            (evidence.may_be_of_a_proxy, layout.of(Field::Request).first())
        {
            let targets = evidence.sample.of(column).iter().filter_map(|r| values::request_line(r));
            let reads: Vec<_> = targets.filter(|r| values::is_read(r.0)).map(|r| r.1).collect();
            layout.is_of_a_proxy = true;
            // A server that logs paths may be sent a whole URL now and then.
            layout.is_verbatim |= mostly(&reads, |target| target.starts_with('/'));
        }
        layout
    }

    /// Takes in the keys that are new. They rank below those that are known.
    pub(super) fn extend(&mut self, evidence: &Evidence) {
        let keys: Vec<_> = evidence.row.keys().collect();
        let named = &evidence.options.fields;
        let mut candidates = Vec::new();
        for (column, key) in keys.iter().enumerate().skip(self.key_count) {
            let mut fields = named.iter().filter(|named| named.is(key, column)).peekable();
            let meanings = if fields.peek().is_some() { vec![] } else { vocabulary::meanings(key) };
            candidates.extend(fields.map(|named| (false, (0, 0), column, named.field)));
            for (field, rank) in meanings.into_iter().filter(|(field, _)| !overrides(named, *field))
            {
                candidates.push((!evidence.fits(field, key, column), rank, column, field));
            }
        }
        candidates.sort_by_key(|&(is_unfit, rank, column, _)| (is_unfit, rank, column));
        for &(is_unfit, _, column, field) in &candidates {
            // A log's only time is its time, and its lines then say what is wrong with it.
            let is_last_resort = matches!(field, Field::Time)
                && !self.has(Field::Time)
                && !self.has(Field::Date)
                && plain_heading(keys[column]) != "requesttime"
                && plain_heading(keys[column]) != "prefixtime";
            if (!is_unfit || is_last_resort) && !self.of(field).contains(&column) {
                self.columns[field as usize].push(column);
            }
        }
        self.key_count = keys.len();
        self.settle_name(&keys, evidence);
        self.settle_time(&keys, evidence);
    }

    fn settle_name(&mut self, keys: &[&str], evidence: &Evidence) {
        let named = &evidence.options.fields;
        let is_named = |field| named.iter().any(|named| named.field == field);
        // `name` is often that of the program, and an id that of the request.
        let is_weak = |&column: &usize| {
            let is_constant = evidence.sample.of(column).windows(2).all(|two| two[0] == two[1]);
            let is_path = mostly(evidence.sample.of(column), |value| value.starts_with('/'));
            vocabulary::is_id(keys[column])
                || (matches!(&*plain_heading(keys[column]), "name" | "prefix")
                    && is_constant
                    && !is_path)
        };
        let has_better = self.has(Field::Request)
            || self.has(Field::Path)
            || !self.of(Field::Content).iter().all(is_weak);
        if has_better && !is_named(Field::Content) {
            self.columns[Field::Content as usize].retain(|column| !is_weak(column));
        }
        let Some(&column) = Field::NAMING.iter().find_map(|&field| self.of(field).first()) else {
            return;
        };
        self.is_verbatim |= vocabulary::is_verbatim(keys[column]);
        if plain_heading(keys[column]) == "content" && !is_named(Field::Host) {
            self.columns[Field::Host as usize].clear();
        }
    }

    fn settle_time(&mut self, keys: &[&str], evidence: &Evidence) {
        let of_day = |value: &str| time_of_day(value).is_some();
        let [times, dates] =
            self.columns.get_disjoint_mut([Field::Time as usize, Field::Date as usize]).unwrap();
        match times.first().map(|&column| evidence.sample.of(column)) {
            None => std::mem::swap(times, dates),
            Some(values) if values.is_empty() || mostly(values, of_day) => {}
            // The user's pattern may take both, as in `%d/%m/%Y %I:%M %p`.
            Some(_) if matches!(self.time_format, TimeFormat::Pattern(_)) => {}
            Some(_) => dates.clear(),
        }
        if let (Some(&column), TimeFormat::Any) = (times.first(), &self.time_format)
            && let Some((_, per_second)) = vocabulary::time_unit(&plain_heading(keys[column]))
        {
            self.time_format = TimeFormat::Unit(per_second);
        }
    }

    #[inline]
    pub(super) fn of(&self, field: Field) -> &[usize] {
        &self.columns[field as usize]
    }

    #[inline]
    pub(super) fn has(&self, field: Field) -> bool {
        !self.of(field).is_empty()
    }

    #[inline]
    pub(super) fn keeps_schemes(&self) -> bool {
        self.is_verbatim || self.is_of_a_proxy
    }

    /// A field's value in a line. A dash gives way to any other value.
    #[inline(always)]
    pub(super) fn get<'a>(&self, field: Field, row: &'a Row, line: &'a str) -> Option<&'a str> {
        let mut dash = None;
        for &column in self.of(field) {
            match row.get(line, column) {
                None | Some("") => {}
                Some("-") => dash = Some("-"),
                value => return value,
            }
        }
        dash
    }

    /// Says why a log with this layout cannot be read, if it cannot.
    pub(super) fn check(&self, Evidence { row, options, .. }: &Evidence) -> Result<(), String> {
        let keys = || row.keys().take(60).collect::<Vec<_>>().join(", ");
        let is_absent = |named: &&NamedField| !named.key.is_empty() && !self.has(named.field);
        // These are logged only for the requests that have them.
        let is_needed =
            |named: &&NamedField| !matches!(named.field, Field::Range | Field::Query | Field::Date);
        if let Some(named) = options.fields.iter().filter(is_needed).find(is_absent) {
            return Err(format!("it has no key {}, only {}", quoted(&named.key), keys()));
        }
        if !Field::NAMING.into_iter().any(|field| self.has(field)) {
            return Err(format!(
                "none of its keys is known to name the content: choose one with --fields \
                 content=KEY. It has {}",
                keys()
            ));
        }
        Ok(())
    }
}

impl Layout {
    fn unused<'a>(&self, row: &'a Row) -> impl Iterator<Item = (usize, &'a str)> {
        row.keys()
            .enumerate()
            .filter(|(column, _)| !self.columns.iter().any(|c| c.contains(column)))
    }

    /// What it has made of a log's keys, for people.
    pub(super) fn reading(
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
    pub(super) fn note_other_readings(
        &self,
        evidence: &Evidence,
        log: &Input,
        report: &mut Report,
    ) {
        let sample = evidence.sample;
        let has_hosts = self.of(Field::Host).iter().any(|&column| !sample.of(column).is_empty());
        let lower_clients = self.of(Field::Client).iter().skip(1);
        let keys: Vec<_> = evidence.row.keys().collect();
        for (column, key) in self.unused(evidence.row).chain(lower_clients.map(|&c| (c, keys[c]))) {
            let (seen, plain) = (sample.of(column), plain_heading(key));
            let is_about = |words: &[&str]| words.iter().any(|word| plain.contains(word));
            if is_about(&["upstream", "target", "local", "origin"]) {
                continue;
            }
            if mostly(seen, |value| values::address(values::first_client(value)).is_some()) {
                if !report.address_keys.iter().any(|known| known == key) {
                    report.address_keys.push(key.to_owned());
                }
            } else if !(has_hosts || self.ignores_hosts)
                && is_about(&["extra", "capture", "column", "host", "site", "domain", "server"])
                && mostly(seen, values::is_domain)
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

/// Whether the user's word replaces what would be found for a field.
fn overrides(named: &[NamedField], field: Field) -> bool {
    named.iter().any(|named| {
        let names_content = Field::NAMING.contains(&named.field) && !named.key.is_empty();
        // A request line still gives the method.
        let is_rival =
            field == Field::Content || (field, named.field) == (Field::Request, Field::Path);
        named.field == field || (names_content && (is_rival || field == Field::Path))
    })
}

impl NamedField {
    pub(super) fn is(&self, key: &str, column: usize) -> bool {
        match self.key.parse::<usize>() {
            Ok(number) => number == column + 1,
            Err(_) => !self.key.is_empty() && plain_heading(&self.key) == plain_heading(key),
        }
    }
}

impl<'a> Evidence<'a> {
    pub(super) fn of(
        reader: &dyn Reader,
        row: &'a Row,
        sample: &'a Sample,
        options: &'a LogOptions,
    ) -> Self {
        let (style, may_be_of_a_proxy) = (reader.number_style(), reader.may_be_of_a_proxy());
        Self { row, sample, style, may_be_of_a_proxy, options }
    }

    /// Whether a column's values are what a field's would be. Many keys have several meanings.
    fn fits(&self, field: Field, key: &str, column: usize) -> bool {
        let seen = self.sample.of(column);
        let number = |value: &str| value.starts_with(|c: char| c.is_ascii_digit() || c == '-');
        let time = |value: &str| self.options.time_format.read(value, self.style);
        match field {
            _ if seen.is_empty() => !matches!(field, Field::Time),
            Field::Time => {
                let is_dated =
                    |value: &str| time(value).is_some_and(|t| t >= PLAUSIBLE_DATES.start);
                let is_of_day = |value: &str| time_of_day(value).is_some();
                mostly(seen, |value| is_dated(value) || is_of_day(value))
                    || (self.is_rising(seen)
                        && plain_heading(key) != "requesttime"
                        && !self.has_date())
            }
            Field::Method => {
                plain_heading(key) == "method"
                    && seen.iter().all(|v| !v.contains(char::is_lowercase))
                    || seen.iter().any(|value| values::is_method(value))
            }
            Field::Request => {
                mostly(seen, |value| !values::is_method(value))
                    && seen.iter().any(|value| value.contains(['/', ' ', '\\']))
            }
            Field::Status => {
                mostly(seen, |value| values::status(value).is_some())
                    && seen.iter().any(|value| values::status(value) > Some(0))
            }
            Field::Bytes | Field::Size => mostly(seen, number),
            Field::Range => mostly(seen, |value| values::byte_range(value).is_some()),
            // A bare `host` may be the client, or the machine that logs.
            Field::Host if plain_heading(key) == "host" => {
                seen.iter().any(|value| values::is_domain(value))
            }
            _ => true,
        }
    }

    /// Whether these could be the times of a trace, and not durations.
    fn is_rising(&self, seen: &[String]) -> bool {
        let times: Vec<_> = seen
            .iter()
            .filter_map(|value| self.options.time_format.read(value, self.style))
            .collect();
        let falls = times.windows(2).filter(|two| two[1] < two[0]).count();
        2 * times.len() > seen.len() && 4 * falls <= times.len()
    }

    /// Whether any column has what is surely a point in time.
    fn has_date(&self) -> bool {
        self.row.keys().enumerate().any(|(column, key)| {
            let is_time = |(field, _): &(Field, _)| matches!(field, Field::Time | Field::Date);
            let is_dated = |value: &str| {
                let time = self.options.time_format.read(value, self.style);
                time.is_some_and(|time| time >= PLAUSIBLE_DATES.start && time % 86_400.0 != 0.0)
            };
            vocabulary::meanings(key).iter().any(is_time)
                && mostly(self.sample.of(column), is_dated)
        })
    }
}
