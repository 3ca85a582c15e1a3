//! The name of a request's content.
//!
//! As on a router, a name is the target, after the host where one server has several sites. Without
//! the agent's rules, the logs' first requests decide whether there are several.

use std::sync::Arc;

use indexmap::IndexSet;

use super::entry::Entry;
use super::values::bare_host;
use crate::model::{Catalog, Name};

/// The agent's name for a host and a target, if one of its origins has them.
pub(crate) type KeyRules = Arc<dyn Fn(&str, &str) -> Option<Name> + Send + Sync>;

/// A proxy's log has sites without end.
const MAX_SITES: usize = 10_000;

pub(super) struct Names {
    rules: Option<KeyRules>,
    /// The one host of the first requests. Names leave it out.
    pub(super) main_host: Option<String>,
    /// The sites that names start with.
    pub(super) sites: IndexSet<String, foldhash::fast::RandomState>,
    /// Whether any of those is not simply a part of a URL that the log has as a name.
    pub(super) has_added_sites: bool,
    /// Whether some logs have hosts by themselves, so that the others' URLs must lose their schemes.
    drops_schemes: bool,
    /// The requests that have no site.
    pub(super) bare: u64,
}

impl Names {
    pub(super) fn judged_by<'a>(
        first: impl Iterator<Item = &'a Entry>,
        rules: Option<KeyRules>,
    ) -> Self {
        let sited: Vec<_> = first.filter(|entry| entry.site_length > 0).collect();
        let hosts = sited.iter().filter(|entry| !entry.is_verbatim);
        let mut hosts = hosts.map(|entry| bare_host(entry.site_and_target().0));
        let main_host = hosts.next().filter(|first| hosts.all(|h| h.eq_ignore_ascii_case(first)));
        let mut names = Self {
            main_host: main_host.filter(|_| rules.is_none()).map(str::to_owned),
            rules,
            sites: IndexSet::default(),
            has_added_sites: false,
            drops_schemes: sited.iter().any(|entry| !entry.site_and_target().0.contains('/')),
            bare: 0,
        };
        for entry in sited {
            let mut copy = Entry { name: entry.name.clone(), ..*entry };
            names.rename(&mut copy);
        }
        names
    }

    /// Leaves the content's name in the entry, and says whether it has one.
    #[inline]
    pub(super) fn rename(&mut self, entry: &mut Entry) -> bool {
        let (site, target) = entry.site_and_target();
        if let Some(rules) = &self.rules {
            let Some(name) = rules(bare_host(site), target) else { return false };
            entry.name.replace_range(.., &name);
            self.note_site(&name[..name.find('/').unwrap_or(0)]);
        } else if site.is_empty() {
            self.bare += 1;
        } else if !entry.is_verbatim
            && self
                .main_host
                .as_ref()
                .is_some_and(|main| main.eq_ignore_ascii_case(bare_host(site)))
        {
            let root = if target.is_empty() { "/" } else { "" };
            entry.name.replace_range(..site.len(), root);
        } else if self.drops_schemes && !entry.is_verbatim && site.contains('/') {
            let host = bare_host(site).to_ascii_lowercase();
            entry.name.replace_range(..site.len(), &host);
            self.has_added_sites = true;
            self.note_site(&host);
        } else {
            self.has_added_sites |= !entry.is_verbatim;
            self.note_site(site);
        }
        true
    }

    fn note_site(&mut self, site: &str) {
        if !site.is_empty() && self.sites.len() < MAX_SITES && !self.sites.contains(site) {
            self.sites.insert(site.to_owned());
        }
    }

    /// Lets a catalog's paths hold on each site that it does not list itself.
    pub(super) fn extend_catalog(&self, catalog: &mut Catalog) {
        /// Beyond this, the catalog is one of single contents, and must list their sites.
        const MAX_ADDED: usize = 1_000_000;
        // The agent's rules are the daemon's too, which has the catalog as it stands.
        if self.rules.is_some() || self.sites.len() * catalog.len() > MAX_ADDED {
            return;
        }
        let given = catalog.clone();
        let prefixes: Vec<_> = given.iter().collect();
        let is_listed = |site: &&String| {
            let mut rests = prefixes.iter().filter_map(|(prefix, _)| prefix.strip_prefix(*site));
            rests.any(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        for site in self.sites.iter().filter(|site| !is_listed(site)) {
            for (path, source) in prefixes.iter().filter(|(prefix, _)| prefix.starts_with('/')) {
                // It can only be too long, and then no name matches it.
                drop(catalog.insert(&format!("{site}{path}"), (*source).clone()));
            }
        }
    }
}
