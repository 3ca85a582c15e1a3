//! Where each content comes from, and how large it is.

use std::collections::BTreeMap;

use super::error::within;
use super::{MAX_DISTANCE, MAX_UNITS, ModelError, Routers};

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
}

impl Source {
    /// Contents of size one, published at the router `origin` itself.
    pub fn new(origin: impl Into<String>) -> Self {
        Self { origin: origin.into(), origin_cost: 0.0, size: 1 }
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
        super::check_router_name(&source.origin)?;
        within("origin_cost", source.origin_cost, 0.0, MAX_DISTANCE)?;
        within("size", source.size as f64, 1.0, MAX_UNITS as f64)?;
        // A negative zero would compare equal to zero and yet change the table's digest.
        let source = Source { origin_cost: source.origin_cost.abs(), ..source };
        let known = match prefix.strip_suffix('/').unwrap_or(prefix) {
            "" => self.root.get_or_insert_with(|| source.clone()),
            key => self.sources.entry(key.into()).or_insert_with(|| source.clone()),
        };
        if *known == source { Ok(()) } else { Err(ModelError::RepeatedPrefix(prefix.to_owned())) }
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
        let mut origins: Vec<_> = self.all_sources().map(|s| s.origin.as_str()).collect();
        origins.sort_unstable();
        origins.dedup();
        origins
    }

    pub(crate) fn check_origins(&self, routers: &Routers) -> Result<(), ModelError> {
        self.all_sources().try_for_each(|source| routers.require(&source.origin).map(drop))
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
