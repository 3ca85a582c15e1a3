//! A distinct name for every node, and warnings of names that may be mistakes.

use std::collections::{HashMap, HashSet};

use super::RawTopology;
use crate::formats::error::quoted;

impl RawTopology {
    /// For each of these nodes, its label if no other has it, else `label#id`, or its id if it has
    /// no label. Also counts those of the second kind.
    pub(super) fn names(&self, routers: &[usize]) -> (HashMap<usize, String>, usize) {
        let preferred = |index: usize| self.nodes[index].label.as_deref().unwrap_or(self.id(index));
        let mut uses = HashMap::new();
        for &index in routers {
            *uses.entry(preferred(index)).or_insert(0) += 1;
        }
        let mut taken = HashSet::new();
        let mut names = HashMap::new();
        for &index in routers {
            let mut name = preferred(index).to_owned();
            if uses[preferred(index)] > 1 && self.nodes[index].label.is_some() {
                name = format!("{name}#{}", self.id(index));
                while uses.contains_key(name.as_str()) || !taken.insert(name.clone()) {
                    name.push('#');
                }
            }
            names.insert(index, name);
        }
        (names, taken.len())
    }

    /// Warnings of neighbours that are not described themselves, and of links that only one end
    /// lists.
    pub(super) fn gaps_between_neighbours(&self) -> impl Iterator<Item = String> + use<> {
        let unknown = self.nodes.iter().filter(|(_, node)| !node.is_declared);
        let unknown = first_of(unknown.map(|(id, _)| quoted(id))).map(|routers| {
            format!("{routers}: known only as a neighbour, so further links may be missing")
        });
        let listed: HashSet<_> = self.edges.iter().map(|edge| edge.ends).collect();
        let one_sided = self
            .edges
            .iter()
            .map(|edge| edge.ends)
            .filter(|&[a, b]| self.nodes[b].is_declared && !listed.contains(&[b, a]))
            .map(|[a, b]| format!("{} to {}", quoted(self.id(a)), quoted(self.id(b))));
        let one_sided = first_of(one_sided)
            .map(|links| format!("{links}: only one end lists the link, and it is kept"));
        unknown.into_iter().chain(one_sided)
    }
}

/// A warning of names that are probably one router, typed in two ways.
pub(super) fn differing_in_case<'a>(names: impl Iterator<Item = &'a str>) -> Option<String> {
    let mut seen = HashMap::new();
    let pairs = names.filter_map(|name| {
        let first = *seen.entry(name.to_lowercase()).or_insert(name);
        (first != name).then(|| format!("{} and {}", quoted(first), quoted(name)))
    });
    first_of(pairs).map(|pairs| {
        format!("{pairs} differ only in case, and are separate routers: spell them alike if they are one")
    })
}

/// The first three, and how many more there are.
fn first_of(mut cases: impl Iterator<Item = String>) -> Option<String> {
    let shown = cases.by_ref().take(3).collect::<Vec<_>>().join(", ");
    match cases.count() {
        _ if shown.is_empty() => None,
        0 => Some(shown),
        more => Some(format!("{shown} (and {more} more)")),
    }
}
