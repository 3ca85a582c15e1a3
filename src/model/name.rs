//! Names of routers and contents, and the dense ids that stand for routers in inner loops.

use std::ops::Index;
use std::sync::Arc;

use indexmap::IndexSet;

use super::ModelError;

/// A name that is cheap to share between tables, ledgers and plans.
pub(crate) type Name = Arc<str>;

/// The limit is that of a DNS name.
const MAX_ROUTER_NAME: usize = 255;

/// The limit lies above both nginx's longest request line and NDN's largest packet.
pub(crate) const MAX_CONTENT_NAME: usize = 16 * 1024;

pub(crate) fn check_router_name(name: &str) -> Result<(), ModelError> {
    check_length("router", name, MAX_ROUTER_NAME)?;
    if name.chars().any(char::is_control) {
        return Err(ModelError::Name(format!("router name {name:?} has a control character")));
    }
    Ok(())
}

pub(crate) fn check_content_name(name: &str) -> Result<(), ModelError> {
    check_length("content", name, MAX_CONTENT_NAME)
}

fn check_length(kind: &str, name: &str, limit: usize) -> Result<(), ModelError> {
    match name.len() {
        0 => Err(ModelError::Name(format!("a {kind} name is empty"))),
        length if length > limit => Err(ModelError::Name(format!(
            "the {kind} name that starts {:?} has {length} bytes; the limit is {limit}",
            &name[..name.floor_char_boundary(40)]
        ))),
        _ => Ok(()),
    }
}

/// A router's position in [`Routers`]. Ids sort as names do, so the smaller id wins a tie.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub(crate) struct RouterId(pub(crate) u32);

impl RouterId {
    pub(crate) fn at(index: usize) -> Self {
        Self(index as u32)
    }

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// Distinct router names in byte order.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub(crate) struct Routers(Arc<IndexSet<Name, foldhash::fast::RandomState>>);

impl Routers {
    pub(crate) fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Result<Self, ModelError> {
        let mut names: Vec<&str> = names.into_iter().collect();
        names.sort_unstable();
        names.dedup();
        names.iter().try_for_each(|name| check_router_name(name))?;
        Ok(Self(Arc::new(names.into_iter().map(Name::from).collect())))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn ids(&self) -> impl ExactSizeIterator<Item = RouterId> + Clone + use<> {
        (0..self.len() as u32).map(RouterId)
    }

    pub(crate) fn names(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.0.iter().map(|name| &**name)
    }

    pub(crate) fn find(&self, name: &str) -> Option<RouterId> {
        self.0.get_index_of(name).map(RouterId::at)
    }

    /// Like [`find`](Self::find), with an error that suggests what may have been meant.
    pub(crate) fn require(&self, name: &str) -> Result<RouterId, ModelError> {
        self.find(name).ok_or_else(|| {
            let name = &name[..name.floor_char_boundary(MAX_ROUTER_NAME)];
            ModelError::UnknownRouter { name: name.to_owned(), nearest: self.most_like(name) }
        })
    }

    fn most_like(&self, name: &str) -> Option<String> {
        let name = name.to_lowercase();
        self.names()
            .map(|known| (strsim::damerau_levenshtein(&name, &known.to_lowercase()), known))
            .min()
            .filter(|&(edits, _)| edits <= name.chars().count().div_ceil(3))
            .map(|(_, known)| known.to_owned())
    }
}

impl Index<RouterId> for Routers {
    type Output = Name;

    fn index(&self, id: RouterId) -> &Name {
        &self.0[id.index()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_follow_the_bytes_of_names() {
        let routers = Routers::new(["r2", "r10", "Z", "r2"]).unwrap();
        assert_eq!(routers.names().collect::<Vec<_>>(), ["Z", "r10", "r2"]);
        assert_eq!(routers.find("r2"), Some(RouterId(2)));
    }

    #[test]
    fn a_misspelt_router_gets_a_suggestion_and_a_strange_one_does_not() {
        let routers = Routers::new(["Chicago", "Denver"]).unwrap();
        let message = |name| routers.require(name).unwrap_err().to_string();
        assert!(message("chicgao").ends_with("(did you mean \"Chicago\"?)"));
        assert_eq!(message("Oslo"), "router \"Oslo\" is not in the topology");
    }

    #[test]
    fn a_long_name_is_refused_without_splitting_a_character() {
        let error = check_router_name(&"€".repeat(100)).unwrap_err();
        assert!(error.to_string().ends_with("has 300 bytes; the limit is 255"));
    }
}
