//! A list of routers' names in two allocations, however long it is.

use std::ops::Index;

use crate::model::{ModelError, RouterId, check_router_name};

#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub(crate) struct NameList {
    /// Each name is followed by a line feed, which no router's name has.
    lines: String,
    starts: Vec<u32>,
}

impl NameList {
    pub(crate) fn from_lines(lines: String) -> Result<Self, ModelError> {
        if lines.len() > u32::MAX as usize || !(lines.is_empty() || lines.ends_with('\n')) {
            return Err(ModelError::Name("the list of routers is cut off".into()));
        }
        let mut starts = Vec::new();
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', lines.as_bytes()) {
            check_router_name(&lines[start..end])?;
            starts.push(start as u32);
            start = end + 1;
        }
        starts.shrink_to_fit();
        Ok(Self { lines, starts })
    }

    pub(crate) fn lines(&self) -> &str {
        &self.lines
    }

    pub(crate) fn len(&self) -> usize {
        self.starts.len()
    }

    pub(crate) fn push(&mut self, name: &str) {
        self.starts.push(self.lines.len() as u32);
        self.lines.push_str(name);
        self.lines.push('\n');
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.lines.shrink_to_fit();
        self.starts.shrink_to_fit();
    }

    pub(crate) fn ids(&self) -> impl ExactSizeIterator<Item = RouterId> + Clone + use<> {
        (0..self.len() as u32).map(RouterId)
    }

    pub(crate) fn names(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.ids().map(|id| &self[id])
    }

    /// The list must be in byte order.
    pub(crate) fn find(&self, name: &str) -> Option<RouterId> {
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = RouterId::at(low.midpoint(high));
            match self[middle].cmp(name) {
                std::cmp::Ordering::Less => low = middle.index() + 1,
                std::cmp::Ordering::Equal => return Some(middle),
                std::cmp::Ordering::Greater => high = middle.index(),
            }
        }
        None
    }
}

impl Index<RouterId> for NameList {
    type Output = str;

    fn index(&self, id: RouterId) -> &str {
        let end = self.starts.get(id.index() + 1).map_or(self.lines.len(), |&next| next as usize);
        &self.lines[self.starts[id.index()] as usize..end - 1]
    }
}

impl<'a> FromIterator<&'a str> for NameList {
    fn from_iter<I: IntoIterator<Item = &'a str>>(names: I) -> Self {
        let mut list = Self::default();
        for name in names {
            list.push(name);
        }
        list.shrink_to_fit();
        list
    }
}
