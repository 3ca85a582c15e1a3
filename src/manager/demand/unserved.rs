//! Demand that no plan can serve: the catalog lacks its content, or no path leads to its origin.

use std::fmt;

use foldhash::HashMap;

use super::Ledger;
use crate::model::{Catalog, Name, Source, Topology};

const EXAMPLES: usize = 3;

/// The most characters of an example.
const EXAMPLE_LENGTH: usize = 100;

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Unserved {
    /// Of all requests.
    pub(crate) share: f64,
    /// The most requested of its contents.
    pub(crate) examples: Vec<String>,
}

/// Says which requests a network can serve.
pub(crate) struct Reach<'a> {
    topology: &'a Topology,
    catalog: &'a Catalog,
    /// For each router, the connected part that it is in.
    parts: Vec<usize>,
}

impl<'a> Reach<'a> {
    pub(crate) fn new(topology: &'a Topology, catalog: &'a Catalog) -> Self {
        Self { topology, catalog, parts: topology.component_numbers() }
    }

    fn part_of(&self, router: &str) -> Option<usize> {
        Some(self.parts[self.topology.routers().find(router)?.index()])
    }

    fn serves(&self, part: Option<usize>, content: &str) -> bool {
        let mut origins = self.catalog.lookup(content).into_iter().flat_map(Source::origins);
        part.is_some() && origins.any(|(origin, _)| self.part_of(origin) == part)
    }
}

impl Unserved {
    /// A share below this is stray requests, and is not warned of.
    const MIN_WARNING_SHARE: f64 = 0.001;

    /// The demand that is beyond `reach`. With `earlier`, only what that network did serve.
    pub(crate) fn find(ledger: &Ledger, reach: &Reach, earlier: Option<&Reach>) -> Self {
        let mut total = 0.0;
        let mut by_content: HashMap<&Name, f64> = HashMap::default();
        for (router, contents) in ledger.by_router() {
            let part = reach.part_of(router);
            let earlier = earlier.map(|earlier| (earlier, earlier.part_of(router)));
            for (content, counts) in contents {
                let requests = counts.forecast + counts.open as f64;
                total += requests;
                if !reach.serves(part, content)
                    && earlier.is_none_or(|(earlier, part)| earlier.serves(part, content))
                {
                    *by_content.entry(content).or_default() += requests;
                }
            }
        }
        let mut ranked: Vec<_> = by_content.into_iter().collect();
        ranked.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(b.0)));
        let requests: f64 = ranked.iter().map(|(_, requests)| requests).sum();
        let example = |(content, _): &(&Name, f64)| format!("{content:.EXAMPLE_LENGTH$}");
        Self {
            share: if requests > 0.0 { (requests / total).min(1.0) } else { 0.0 },
            examples: ranked.iter().take(EXAMPLES).map(example).collect(),
        }
    }

    pub(crate) fn warning(&self) -> Option<String> {
        (self.share >= Self::MIN_WARNING_SHARE).then(|| {
            format!(
                "no plan can serve {self}: no prefix of the catalog matches them, or no path leads to their origin"
            )
        })
    }
}

impl fmt::Display for Unserved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1}% of the requests", self.share * 100.0)?;
        for (position, example) in self.examples.iter().enumerate() {
            write!(f, "{} {example:?}", if position == 0 { ", as for" } else { "," })?;
        }
        Ok(())
    }
}
