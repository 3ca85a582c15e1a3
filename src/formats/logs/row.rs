//! One line of a log, taken apart into keys and values.

use std::ops::Range;

use indexmap::IndexSet;

/// A log whose keys are data, such as the names of cookies, must not fill the memory.
pub(super) const MAX_KEYS: usize = 1000;

#[derive(Clone)]
enum Place {
    Line(Range<usize>),
    Copies(Range<usize>),
}

/// The values of the current line, under all the keys that the log has had so far.
///
/// A value that is a part of the line is not copied. The line is passed in again to read it.
#[derive(Default)]
pub(super) struct Row {
    keys: IndexSet<Box<str>, foldhash::fast::RandomState>,
    /// By key.
    places: Vec<Option<Place>>,
    /// Where the line is in memory.
    addresses: Range<usize>,
    copies: String,
    /// The key that is likely to come next, as most lines have the same keys in the same order.
    next: usize,
}

impl Row {
    #[inline]
    pub(super) fn start(&mut self, line: &str) {
        self.places.fill(None);
        self.addresses = line.as_ptr().addr()..line.as_ptr().addr() + line.len();
        self.copies.clear();
        self.next = 0;
    }

    #[inline]
    pub(super) fn put(&mut self, key: &str, value: &str) {
        if self.keys.get_index(self.next).is_none_or(|expected| **expected != *key) {
            let Some(column) = self.column_of(key) else { return };
            self.next = column;
        }
        self.put_next(value);
    }

    /// Like [`put`](Self::put), for a log whose lines all have the same keys in the same order.
    #[inline]
    pub(super) fn put_in_order(&mut self, key: &str, value: &str) {
        if self.next < self.places.len() { self.put_next(value) } else { self.put(key, value) }
    }

    #[inline]
    fn put_next(&mut self, value: &str) {
        let address = value.as_ptr().addr();
        self.places[self.next] = Some(if self.addresses.contains(&address) {
            let start = address - self.addresses.start;
            Place::Line(start..start + value.len())
        } else {
            self.copies.push_str(value);
            Place::Copies(self.copies.len() - value.len()..self.copies.len())
        });
        self.next += 1;
    }

    /// Puts values under these keys, and says whether there was one for each.
    pub(super) fn put_all<'a>(
        &mut self,
        keys: &[&str],
        values: impl IntoIterator<Item = &'a str>,
    ) -> bool {
        keys.iter().zip(values).map(|(key, value)| self.put(key, value)).count() == keys.len()
    }

    fn column_of(&mut self, key: &str) -> Option<usize> {
        self.keys.get_index_of(key).or_else(|| {
            (self.keys.len() < MAX_KEYS).then(|| {
                self.places.push(None);
                self.keys.insert_full(key.into()).0
            })
        })
    }

    /// A key's position in this list is its column.
    pub(super) fn keys(&self) -> impl ExactSizeIterator<Item = &str> {
        self.keys.iter().map(|key| &**key)
    }

    #[inline(always)]
    pub(super) fn get<'a>(&'a self, line: &'a str, column: usize) -> Option<&'a str> {
        Some(match self.places[column].clone()? {
            Place::Line(range) => &line[range],
            Place::Copies(range) => &self.copies[range],
        })
    }
}

/// The values that each column has in the first lines of a log, less those that stand for none.
#[derive(Default)]
pub(super) struct Sample {
    columns: Vec<Vec<String>>,
    pub(super) rows: usize,
}

impl Sample {
    pub(super) fn add(&mut self, row: &Row, line: &str) {
        self.columns.resize(row.keys().len(), Vec::new());
        for (column, values) in self.columns.iter_mut().enumerate() {
            let value = row.get(line, column).filter(|value| !matches!(*value, "" | "-"));
            values.extend(value.map(str::to_owned));
        }
        self.rows += 1;
    }

    pub(super) fn of(&self, column: usize) -> &[String] {
        self.columns.get(column).map_or(&[], Vec::as_slice)
    }

    /// Keeps one value of each column, which is enough once the fields are chosen.
    pub(super) fn shrink(&mut self) {
        for values in &mut self.columns {
            values.truncate(1);
            values.shrink_to_fit();
        }
    }
}

/// Whether more than half of the values pass a test.
pub(super) fn mostly<T: AsRef<str>>(values: &[T], test: impl Fn(&str) -> bool) -> bool {
    2 * values.iter().filter(|value| test(value.as_ref())).count() > values.len()
}
