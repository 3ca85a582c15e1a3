//! Decides between the keys that could be one field, and finds the fields that no key has named.

use super::{Evidence, Layout, overrides};
use crate::formats::csv::plain_heading;
use crate::formats::logs::fields::Field;
use crate::formats::logs::row::mostly;
use crate::formats::logs::times::TimeFormat;
use crate::formats::logs::{values, vocabulary};

impl Layout {
    /// `unfit` has the columns whose keys suggest a field, and whose values do not.
    pub(super) fn settle(&mut self, keys: &[&str], unfit: &[(Field, usize)], evidence: &Evidence) {
        let unfit_for =
            |field| unfit.iter().filter(move |found| found.0 == field).map(|found| found.1);
        let is_first_look = self.key_count == 0;
        if is_first_look {
            self.move_request_lines(evidence);
            self.infer_missing(keys, evidence);
        }
        // A log of nothing but broken requests still has its request lines.
        if !Field::NAMING.into_iter().any(|field| self.has(field)) && evidence.may_be_of_a_proxy {
            self.columns[Field::Request as usize].extend(unfit_for(Field::Request));
        }
        // A log's only time is its time, and its lines then say what is wrong with it.
        let is_usable = |&column: &usize| {
            let is_duration = self.has(Field::Date) && evidence.is_numeric(column);
            !is_duration && !matches!(&*plain_heading(keys[column]), "requesttime" | "prefixtime")
        };
        let last_resort = unfit_for(Field::Time).find(is_usable).filter(|_| !self.has(Field::Time));
        self.columns[Field::Time as usize].extend(last_resort);

        self.drop_weak_names(keys, evidence);
        self.settle_name(keys, evidence);
        if is_first_look {
            self.settle_time(keys, evidence);
        }
    }

    /// Some exports have `GET /a HTTP/1.1` under a heading like `url`.
    fn move_request_lines(&mut self, evidence: &Evidence) {
        let has_lines =
            |column: &mut usize| mostly(evidence.sample.of(*column), values::is_request_line);
        for field in [Field::Content, Field::Path] {
            let moved: Vec<_> = self.columns[field as usize].extract_if(.., has_lines).collect();
            self.columns[Field::Request as usize].extend(moved);
        }
    }

    fn infer_missing(&mut self, keys: &[&str], evidence: &Evidence) {
        let is_id = |&column: &usize| matches!(&*plain_heading(keys[column]), "id" | "key");
        let has_only_ids = self.has(Field::Content)
            && self.of(Field::Content).iter().all(is_id)
            && !mostly(evidence.sample.of(self.of(Field::Content)[0]), values::is_path);
        let has_name = self.has(Field::Content) || self.has(Field::Path);
        let has_hours =
            |&column: &usize| evidence.sample.of(column).iter().any(|v| v.contains(':'));
        for field in
            [Field::Request, Field::Path, Field::Method, Field::Status, Field::Time, Field::Client]
        {
            let is_wanted = match field {
                Field::Request => !self.has(Field::Method) || has_only_ids || !has_name,
                Field::Path => has_only_ids && !self.has(Field::Request),
                Field::Method => !self.has(Field::Request),
                Field::Time => !self.of(Field::Date).iter().any(has_hours),
                _ => true,
            };
            if !is_wanted || self.has(field) || overrides(&evidence.options.fields, field) {
                continue;
            }
            let shown = self.unused(evidence.row).find(|&(at, key)| evidence.shows(field, key, at));
            if let Some((column, _)) = shown {
                self.columns[field as usize].push(column);
                self.inferred.push(field);
            }
        }
    }

    /// `name` is often that of the program, and an id that of the request.
    fn drop_weak_names(&mut self, keys: &[&str], evidence: &Evidence) {
        if evidence.options.fields.iter().any(|named| named.field == Field::Content) {
            return;
        }
        let seen = |column: usize| evidence.sample.of(column);
        let has_lines = |&column: &usize| mostly(seen(column), values::is_request_line);
        let has_request_lines = self.of(Field::Request).iter().any(has_lines);
        let naming = Field::NAMING.iter().flat_map(|&field| self.of(field));
        let most_values = naming.map(|&column| seen(column).len()).max().unwrap_or(0);
        let is_weak = |&column: &usize| {
            let (key, seen) = (plain_heading(keys[column]), seen(column));
            let is_path = mostly(seen, values::is_path);
            let is_constant = seen.windows(2).all(|two| two[0] == two[1]);
            match &*key {
                _ if vocabulary::is_id(&key) => true,
                "name" | "prefix" | "content" if !is_path => {
                    has_request_lines
                        || (key != "content" && (is_constant || 2 * seen.len() < most_values))
                }
                // It may be what a request was rewritten to.
                "url" => has_request_lines && mostly(seen, |value| value.starts_with('/')),
                _ => false,
            }
        };
        let contents = self.of(Field::Content);
        if self.has(Field::Request) || self.has(Field::Path) || !contents.iter().all(is_weak) {
            self.columns[Field::Content as usize].retain(|column| !is_weak(column));
        }
    }

    fn settle_name(&mut self, keys: &[&str], evidence: &Evidence) {
        let is_named = |field| evidence.options.fields.iter().any(|named| named.field == field);
        let first = |field: Field| Some((field, *self.of(field).first()?));
        let Some((field, column)) = Field::NAMING.into_iter().find_map(first) else { return };
        let (key, seen) = (plain_heading(keys[column]), evidence.sample.of(column));
        self.is_verbatim |= vocabulary::is_verbatim(&key);
        self.lacks_slashes =
            key.ends_with("reqpath") && !seen.iter().any(|path| values::is_path(path));
        if key == "content" && !is_named(Field::Host) {
            self.columns[Field::Host as usize].clear();
        }
        // A request that was rewritten may have a query that its client did not send.
        let has_own_query = field != Field::Path
            && (key == "content"
                || seen.iter().any(|name| name.contains('?') || !values::is_path(name)));
        if has_own_query && !is_named(Field::Query) {
            self.columns[Field::Query as usize].clear();
        }
    }

    fn settle_time(&mut self, keys: &[&str], evidence: &Evidence) {
        let [times, dates] =
            self.columns.get_disjoint_mut([Field::Time as usize, Field::Date as usize]).unwrap();
        match times.first() {
            None => std::mem::swap(times, dates),
            Some(&column) if evidence.is_of_day(column) => {}
            Some(&column) if evidence.is_dated(column) || evidence.is_numeric(column) => {
                dates.clear()
            }
            // The user's pattern may take both.
            Some(_) => {}
        }
        if let (Some(&column), TimeFormat::Any) = (times.first(), &self.time_format)
            && let Some((_, per_second)) = vocabulary::time_unit(&plain_heading(keys[column]))
            && (per_second > 1.0 || !evidence.is_dated(column))
        {
            self.time_format = TimeFormat::Unit(per_second);
        }
    }
}
