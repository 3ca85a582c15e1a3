//! Where each content comes from, and how large it is.

use std::collections::BTreeMap;

use super::error::within;
use super::{MAX_DISTANCE, MAX_UNITS, ModelError, RouterId, Routers};

/// Each request compares all origins of its prefix.
const MAX_ORIGINS: f64 = 64.0;

const MAX_MIN_REPLICAS: f64 = 1000.0;

/// An origin's router, and the distance beyond it.
pub(crate) type Origin = (RouterId, f64);

/// What the catalog says about the contents under one prefix.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Source {
    /// The router behind which the contents are published.
    pub origin: String,
    /// The distance from that router to the publisher, in the unit of the metric.
    pub origin_cost: f64,
    /// The size of each content, in units of capacity.
    pub size: u64,
    /// The fewest replicas of each content that is requested, all in different zones.
    pub min_replicas: u32,
    /// Further origins of the same contents, each with its origin cost.
    pub(crate) other_origins: Vec<(String, f64)>,
}

impl Source {
    /// Contents of size one, published at the router `origin` itself.
    pub fn new(origin: impl Into<String>) -> Self {
        let other_origins = Vec::new();
        Self { origin: origin.into(), origin_cost: 0.0, size: 1, min_replicas: 0, other_origins }
    }

    /// The same, with the publisher this far beyond the origin router.
    #[must_use]
    pub fn with_origin_cost(self, origin_cost: f64) -> Self {
        Self { origin_cost, ..self }
    }

    /// The same, with contents of this size.
    #[must_use]
    pub fn with_size(self, size: u64) -> Self {
        Self { size, ..self }
    }

    /// The same, with each content held in at least this many zones.
    #[must_use]
    pub fn with_min_replicas(self, min_replicas: u32) -> Self {
        Self { min_replicas, ..self }
    }

    /// The same, also published this far beyond another router. The nearest origin serves, and of
    /// equally near ones the first.
    #[must_use]
    pub fn with_other_origin(mut self, origin: impl Into<String>, origin_cost: f64) -> Self {
        self.other_origins.push((origin.into(), origin_cost));
        self
    }

    /// Each origin, with its origin cost.
    pub(crate) fn origins(&self) -> impl Iterator<Item = (&str, f64)> + Clone {
        let others = self.other_origins.iter().map(|(origin, cost)| (&**origin, *cost));
        std::iter::once((&*self.origin, self.origin_cost)).chain(others)
    }

    /// The origins that are among these routers.
    pub(crate) fn origins_among(&self, routers: &Routers) -> Vec<Origin> {
        self.origins().filter_map(|(name, cost)| Some((routers.find(name)?, cost))).collect()
    }

    fn checked(mut self) -> Result<Self, ModelError> {
        within("size", self.size as f64, 1.0, MAX_UNITS as f64)?;
        within("min_replicas", self.min_replicas.into(), 0.0, MAX_MIN_REPLICAS)?;
        within("the number of origins", self.origins().count() as f64, 1.0, MAX_ORIGINS)?;
        for (position, (origin, cost)) in self.origins().enumerate() {
            super::check_router_name(origin)?;
            within("origin_cost", cost, 0.0, MAX_DISTANCE)?;
            if self.origins().take(position).any(|earlier| earlier.0 == origin) {
                return Err(ModelError::Name(format!("the origin {origin:?} is given twice")));
            }
        }
        // A negative zero would compare equal to zero and yet change the table's digest.
        self.origin_cost = self.origin_cost.abs();
        self.other_origins.iter_mut().for_each(|(_, cost)| *cost = cost.abs());
        Ok(self)
    }
}

/// Maps names and prefixes to their [`Source`], by the longest match on `/` boundaries.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Catalog {
    /// The source for `/`. As an empty key below, it would slow every comparison down.
    root: Option<Source>,
    /// Keyed by the prefix less one trailing slash.
    sources: BTreeMap<Box<str>, Source>,
}

impl Catalog {
    /// A catalog that knows no content.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a name or a prefix. `/video` and `/video/` are the same prefix, and `/` matches all.
    pub fn insert(&mut self, prefix: &str, source: Source) -> Result<(), ModelError> {
        super::check_content_name(prefix)?;
        let source = source.checked()?;
        let is_same = *self.entry(prefix, &source) == source;
        if is_same { Ok(()) } else { Err(ModelError::RepeatedPrefix(prefix.to_owned())) }
    }

    /// Like [`insert`](Self::insert), but a prefix that comes again with another origin has both.
    /// A size or a number of replicas may be left at its default in all rows but one.
    pub(crate) fn add_row(&mut self, prefix: &str, row: Source) -> Result<(), ModelError> {
        super::check_content_name(prefix)?;
        let row = row.checked()?;
        let known = self.entry(prefix, &row);
        let repeated = || Err(ModelError::RepeatedPrefix(prefix.to_owned()));
        let differ = |a: u64, b: u64, default| a != b && a != default && b != default;
        let known_cost = known.origins().find(|origin| origin.0 == row.origin).map(|it| it.1);
        if let Some(cost) = known_cost {
            let is_same = (cost, known.size, known.min_replicas)
                == (row.origin_cost, row.size, row.min_replicas);
            return if is_same { Ok(()) } else { repeated() };
        } else if differ(known.size, row.size, 1)
            || differ(known.min_replicas.into(), row.min_replicas.into(), 0)
        {
            return repeated();
        }
        *known = (known.clone().with_size(known.size.max(row.size)))
            .with_min_replicas(known.min_replicas.max(row.min_replicas))
            .with_other_origin(row.origin, row.origin_cost)
            .checked()?;
        Ok(())
    }

    /// The source of a prefix, which is `new` if it had none.
    fn entry(&mut self, prefix: &str, new: &Source) -> &mut Source {
        match prefix.strip_suffix('/').unwrap_or(prefix) {
            "" => self.root.get_or_insert_with(|| new.clone()),
            key => self.sources.entry(key.into()).or_insert_with(|| new.clone()),
        }
    }

    /// Sets the source of one content, whatever the catalog has said of it. A trailing slash counts.
    pub(crate) fn set_content(&mut self, content: &str, source: Source) {
        self.sources.insert(content.into(), source);
    }

    /// The source of a content, if any prefix matches its name.
    pub fn lookup(&self, content: &str) -> Option<&Source> {
        let mut prefix = content;
        while !prefix.is_empty() && !self.sources.is_empty() {
            match self.sources.get(prefix) {
                None => prefix = &prefix[..prefix.rfind('/').unwrap_or(0)],
                found => return found,
            }
        }
        self.root.as_ref()
    }

    /// Every prefix with its source, in a form that [`insert`](Self::insert) reads back.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (String, &Source)> {
        let others = self.sources.iter().map(|(key, source)| {
            (format!("{key}{}", if key.ends_with('/') { "/" } else { "" }), source)
        });
        let mut all = self.root.iter().map(|root| ("/".to_owned(), root)).chain(others);
        (0..self.len()).map(move |_| all.next().expect("there are as many as the length says"))
    }

    fn all_sources(&self) -> impl Iterator<Item = &Source> {
        self.root.iter().chain(self.sources.values())
    }

    pub(crate) fn len(&self) -> usize {
        self.sources.len() + usize::from(self.root.is_some())
    }

    /// The distinct origin routers, in byte order.
    pub(crate) fn origins(&self) -> Vec<&str> {
        let mut origins: Vec<_> =
            self.all_sources().flat_map(Source::origins).map(|o| o.0).collect();
        origins.sort_unstable();
        origins.dedup();
        origins
    }

    pub(crate) fn check_origins(&self, routers: &Routers) -> Result<(), ModelError> {
        self.origins().into_iter().try_for_each(|origin| routers.require(origin).map(drop))
    }

    pub(crate) fn has_min_replicas(&self) -> bool {
        self.all_sources().any(|source| source.min_replicas > 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn catalog(entries: &[(&str, &str)]) -> Catalog {
        let mut catalog = Catalog::new();
        for (prefix, origin) in entries {
            catalog.insert(prefix, Source::new(*origin)).unwrap();
        }
        catalog
    }

    #[test]
    fn the_longest_prefix_wins_on_slash_boundaries() {
        let catalog = catalog(&[("/", "any"), ("/video/", "v"), ("/video/hd", "hd")]);
        let origin = |name| catalog.lookup(name).unwrap().origin.as_str();
        assert_eq!(["/video", "/video/", "/video/x", "/video/hdx"].map(origin), ["v"; 4]);
        assert_eq!(["/video/hd", "/video/hd/1"].map(origin), ["hd"; 2]);
        assert_eq!(["/videos", "/Video/x", "bare", "/"].map(origin), ["any"; 4]);
    }

    #[test]
    fn a_name_outside_every_prefix_has_no_source() {
        assert_eq!(catalog(&[("/a", "r")]).lookup("/ab"), None);
    }

    #[test]
    fn a_prefix_may_be_repeated_but_not_contradicted() {
        let mut catalog = catalog(&[("/a", "r"), ("/a/", "r")]);
        let error = catalog.insert("/a/", Source::new("s")).unwrap_err();
        assert_eq!(error, ModelError::RepeatedPrefix("/a/".into()));
        assert_eq!(catalog.lookup("/a").unwrap().origin, "r");
    }

    #[test]
    fn listed_prefixes_read_back_as_the_same_catalog() {
        let original = catalog(&[("/", "r"), ("/a//", "s"), ("/a/", "t")]);
        let mut copy = Catalog::new();
        original.iter().for_each(|(prefix, source)| copy.insert(&prefix, source.clone()).unwrap());
        assert_eq!(copy, original);
    }
}
