//! Which of a log's keys becomes which field.

mod evidence;
mod explanation;

pub(super) use self::evidence::Evidence;
use super::fields::{Field, NamedField};
use super::row::{Row, mostly};
use super::times::{TimeFormat, time_of_day};
use super::{values, vocabulary};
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
