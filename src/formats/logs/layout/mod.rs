//! Which of a log's keys becomes which field.

mod evidence;
mod explanation;
mod settling;

pub(super) use self::evidence::Evidence;
use super::fields::{Field, NamedField};
use super::row::{Row, mostly};
use super::times::TimeFormat;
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
    /// Whether paths are logged without their first slash, as Akamai's are.
    pub(super) lacks_slashes: bool,
    /// Whether the log says nothing of a request but its time, place and name, as most traces do.
    pub(super) has_only_names: bool,
    /// The fields that only their values have shown, as their keys are not known.
    pub(super) inferred: Vec<Field>,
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
            lacks_slashes: false,
            has_only_names: false,
            inferred: Vec::new(),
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
        let (fit, unfit): (Vec<_>, Vec<_>) = candidates.into_iter().partition(|found| !found.0);
        for (_, _, column, field) in fit {
            if !self.of(field).contains(&column) {
                self.columns[field as usize].push(column);
            }
        }
        let unfit: Vec<_> =
            unfit.into_iter().map(|(_, _, column, field)| (field, column)).collect();
        self.settle(&keys, &unfit, evidence);
        self.key_count = keys.len();
        let basics = [Field::Time, Field::Date, Field::Router, Field::Client, Field::Content];
        self.has_only_names = self.is_verbatim
            && Field::ALL.iter().all(|field| basics.contains(field) || !self.has(*field));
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
