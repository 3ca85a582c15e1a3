//! Which objects a purge names.

use std::collections::BTreeSet;

use crate::agent::planes::nfd::codec::Name;
use crate::agent::planes::nfd::codec::name::VERSION;
use crate::model::Purge;

/// The objects that some purges name.
#[derive(Debug, Default)]
pub(super) struct Selection {
    /// Each stands for its versions too.
    names: BTreeSet<Name>,
    /// The starts of URIs, as they were given and in canonical form.
    prefixes: Vec<String>,
}

impl Selection {
    pub(super) fn of<'a>(purges: impl Iterator<Item = &'a Purge>) -> Self {
        let mut selection = Self::default();
        for purge in purges {
            match purge {
                Purge::Name(uri) => {
                    selection
                        .names
                        .extend(Name::from_uri(uri).and_then(|name| Some(name.object()?.0)));
                }
                Purge::Prefix(start) => {
                    let end = if start.ends_with('/') { "/" } else { "" };
                    let canonical = Name::from_uri(start).map(|name| name.to_string());
                    selection
                        .prefixes
                        .extend(canonical.map(|uri| format!("{}{end}", uri.trim_end_matches('/'))));
                    selection.prefixes.push(start.to_string());
                }
                Purge::All => selection.prefixes.push(String::new()),
                // Only HTTP has writes.
                Purge::Written(_) => {}
            }
        }
        selection
    }

    pub(super) fn is_empty(&self) -> bool {
        self.names.is_empty() && self.prefixes.is_empty()
    }

    pub(super) fn contains(&self, object: &Name) -> bool {
        let uri = object.to_string();
        self.names.contains(object)
            || object
                .split_last(VERSION)
                .is_some_and(|(unversioned, _)| self.names.contains(&unversioned))
            || self.prefixes.iter().any(|start| uri.starts_with(start))
    }

    /// Names under the managed prefixes that cover all its objects. A URI may be cut inside a component.
    pub(super) fn stems(&self, managed: &[Name]) -> BTreeSet<Name> {
        let stem = |start: &String| {
            start.rsplit_once('/').and_then(|(whole, _)| Name::from_uri(whole)).unwrap_or_default()
        };
        let mut stems = BTreeSet::new();
        for stem in self.names.iter().cloned().chain(self.prefixes.iter().map(stem)) {
            stems.extend(managed.iter().filter(|prefix| stem.is_prefix_of(prefix)).cloned());
            if managed.iter().any(|prefix| prefix.is_prefix_of(&stem)) {
                stems.insert(stem);
            }
        }
        stems
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(uri: &str) -> Name {
        Name::from_uri(uri).unwrap()
    }

    #[test]
    fn a_name_is_read_in_any_spelling_and_stands_for_its_versions() {
        let objects = ["/v/%C3%A9", "/v/a", "/v/a/b", "/v/a/v=1", "/v/a/v=2", "/v/ab"];
        let selected = |purge: Purge| {
            let selection = Selection::of([purge].iter());
            let stems = Vec::from_iter(selection.stems(&[name("/v")]).iter().map(Name::to_string));
            let chosen =
                Vec::from_iter(objects.into_iter().filter(|uri| selection.contains(&name(uri))));
            format!("{} under {}", chosen.join(" "), stems.join(" "))
        };
        assert_eq!(selected(Purge::Name("ndn:/v/a".into())), "/v/a /v/a/v=1 /v/a/v=2 under /v/a");
        assert_eq!(selected(Purge::Name("/v/a/54=%01/seg=4".into())), "/v/a/v=1 under /v/a/v=1");
        assert_eq!(selected(Purge::Name("/v/é".into())), "/v/%C3%A9 under /v/%C3%A9");
        assert_eq!(selected(Purge::Prefix("/v/a/".into())), "/v/a/b /v/a/v=1 /v/a/v=2 under /v/a");
        assert_eq!(selected(Purge::Prefix("/v/é".into())), "/v/%C3%A9 under /v");
        assert_eq!(selected(Purge::Name("/w/a".into())), " under ");
        assert_eq!(selected(Purge::All), format!("{} under /v", objects.join(" ")));
    }
}
