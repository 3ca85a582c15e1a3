//! Who holds what.

use std::collections::BTreeMap;

use super::{
    Catalog, Entry, Forwarding, ModelError, Name, RouterId, Routers, Routes, Source, Topology,
};

/// A set of replicas: for each content, the routers that hold it.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Placement {
    routers: Routers,
    /// Each list is sorted, free of repeats and not empty.
    holders: BTreeMap<Name, Box<[RouterId]>>,
}

impl Placement {
    /// The placement of these `(router, content)` pairs on a topology.
    pub fn new<'a>(
        topology: &Topology,
        replicas: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, ModelError> {
        let mut holders: BTreeMap<&str, Vec<RouterId>> = BTreeMap::new();
        for (router, content) in replicas {
            super::check_content_name(content)?;
            holders.entry(content).or_default().push(topology.routers().require(router)?);
        }
        let holders = holders.into_iter().map(|(content, held)| (content.into(), held));
        Ok(Self::from_ids(topology.routers().clone(), holders))
    }

    /// The ids must belong to `routers`.
    pub(crate) fn from_ids(
        routers: Routers,
        holders: impl IntoIterator<Item = (Name, Vec<RouterId>)>,
    ) -> Self {
        let tidy = |(content, mut held): (Name, Vec<RouterId>)| {
            held.sort_unstable();
            held.dedup();
            (!held.is_empty()).then(|| (content, held.into()))
        };
        Self { routers, holders: holders.into_iter().filter_map(tidy).collect() }
    }

    /// The routers that hold a content, by name.
    pub fn holders(&self, content: &str) -> impl Iterator<Item = &str> {
        self.holder_ids(content).iter().map(|&holder| &*self.routers[holder])
    }

    /// Every `(router, content)` pair, sorted by router and then by content.
    pub fn replicas(&self) -> impl Iterator<Item = (&str, &str)> {
        let mut held = vec![Vec::new(); self.routers.len()];
        for (content, holders) in &self.holders {
            holders.iter().for_each(|holder| held[holder.index()].push(&**content));
        }
        let routers = self.routers.names().zip(held);
        routers.flat_map(|(router, contents)| contents.into_iter().map(move |c| (router, c)))
    }

    /// The number of replicas.
    pub fn replica_count(&self) -> usize {
        self.holders.values().map(|holders| holders.len()).sum()
    }

    pub(crate) fn routers(&self) -> &Routers {
        &self.routers
    }

    pub(crate) fn holder_ids(&self, content: &str) -> &[RouterId] {
        self.holders.get(content).map_or(&[], |holders| holders)
    }

    /// The held contents in byte order, each with its holders.
    pub(crate) fn entries(&self) -> impl ExactSizeIterator<Item = (&Name, &[RouterId])> {
        self.holders.iter().map(|(content, holders)| (content, &**holders))
    }

    /// Replaces a content's holders, and returns those that it had.
    pub(super) fn set(&mut self, entry: &Entry) -> Box<[RouterId]> {
        let before = if entry.holders.is_empty() {
            self.holders.remove(&entry.content)
        } else {
            self.holders.insert(entry.content.clone(), entry.holders.clone())
        };
        before.unwrap_or_default()
    }

    /// The same replicas under another list of routers, less those on routers that it lacks.
    pub(crate) fn on(&self, routers: &Routers) -> Self {
        if *routers == self.routers {
            return self.clone();
        }
        let ids: Vec<_> = self.routers.names().map(|name| routers.find(name)).collect();
        let moved = self.entries().map(|(content, holders)| {
            (content.clone(), holders.iter().filter_map(|holder| ids[holder.index()]).collect())
        });
        Self::from_ids(routers.clone(), moved)
    }

    /// The `(router, content)` pairs that this placement has and `other` lacks.
    pub(crate) fn beyond<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = (&'a str, &'a str)> {
        let ids: Vec<_> = self.routers.names().map(|name| other.routers.find(name)).collect();
        self.entries().flat_map(move |(content, holders)| {
            let there = other.holder_ids(content);
            let lacking = holders.iter().filter(|holder| {
                ids[holder.index()].is_none_or(|id| there.binary_search(&id).is_err())
            });
            lacking.map(|&holder| (&*self.routers[holder], &**content)).collect::<Vec<_>>()
        })
    }

    /// What the replicas that `earlier` lacks cost to fetch: each one's size, times its distance
    /// from the nearest earlier holder or the origin. Both must be on the routers of `routes`.
    /// `visit` gets the router, the source and the size of each fetch.
    pub(crate) fn fetch_cost(
        &self,
        earlier: &Self,
        routes: &Routes,
        catalog: &Catalog,
        size: impl Fn(&str, &Source) -> u64,
        mut visit: impl FnMut(RouterId, RouterId, u64),
    ) -> f64 {
        let of_content = |(content, holders): (&Name, &[RouterId])| {
            let (source, sources) = (catalog.lookup(content)?, earlier.holder_ids(content));
            let origins = Some(source.origins_among(routes.routers())).filter(|o| !o.is_empty())?;
            let new = holders.iter().copied().filter(|new| sources.binary_search(new).is_err());
            let (new, size) = (Vec::from_iter(new), size(content, source));
            let mut distance = 0.0;
            routes.visit_servers_among(
                &new,
                sources,
                &origins,
                Forwarding::Nearest,
                |at, holder, cost| {
                    distance += cost;
                    if let Some(from) =
                        holder.or_else(|| Some(routes.nearest_origin(new[at], &origins)?.0))
                    {
                        visit(new[at], from, size);
                    }
                },
            );
            Some(size as f64 * distance)
        };
        self.entries().filter_map(of_content).fold(0.0, |sum, cost| sum + cost)
    }

    /// The contents whose holders differ in a placement on the same routers.
    pub(crate) fn changed_since(&self, earlier: &Self) -> Vec<Name> {
        let changed = self.entries().filter(|(content, held)| earlier.holder_ids(content) != *held);
        let gone = earlier.entries().filter(|(content, _)| !self.holders.contains_key(*content));
        changed.chain(gone).map(|(content, _)| content.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn placement(routers: &[&str], replicas: &[(&str, &str)]) -> Placement {
        let topology = Topology::with_routers(routers.iter().copied(), &[]).unwrap();
        Placement::new(&topology, replicas.iter().copied()).unwrap()
    }

    #[test]
    fn replicas_come_out_sorted_and_once() {
        let placed = placement(&["a", "b"], &[("b", "/x"), ("a", "/y"), ("a", "/x"), ("b", "/x")]);
        assert_eq!(placed.replicas().collect::<Vec<_>>(), [("a", "/x"), ("a", "/y"), ("b", "/x")]);
    }

    #[test]
    fn placements_are_compared_by_name_across_topologies() {
        let old = placement(&["b", "c"], &[("b", "/x"), ("c", "/x")]);
        let new = placement(&["a", "b"], &[("a", "/x"), ("b", "/x")]);
        assert_eq!(new.beyond(&old).collect::<Vec<_>>(), [("a", "/x")]);
        assert_eq!(old.beyond(&new).collect::<Vec<_>>(), [("c", "/x")]);
        assert_eq!(old.on(new.routers()).replicas().collect::<Vec<_>>(), [("b", "/x")]);
    }
}
