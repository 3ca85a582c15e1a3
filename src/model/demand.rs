//! How often each router is asked for each content.

use indexmap::IndexSet;

use super::error::within;
use super::{MAX_COUNT, ModelError, Name, RouterId, Routers};

type Names = IndexSet<Name, foldhash::fast::RandomState>;

/// Request counts by router and content. Counts may be fractional, and repeated pairs add up.
#[derive(Debug, Clone, Default)]
pub struct Demand {
    routers: Names,
    contents: Names,
    rows: Vec<Row>,
}

/// One count. The numbers are positions in the demand's own lists of names.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Row {
    pub(crate) router: u32,
    pub(crate) content: u32,
    pub(crate) count: f64,
}

impl Demand {
    /// No requests at all.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `count` requests for `content` that arrived at `router`.
    pub fn add(&mut self, router: &str, content: &str, count: f64) -> Result<(), ModelError> {
        super::check_router_name(router)?;
        check(content, count).map(|()| self.push(router, content, count))
    }

    /// An empty demand that takes these routers' ids.
    pub(crate) fn on(routers: &Routers) -> Self {
        Self { routers: routers.ids().map(|id| routers[id].clone()).collect(), ..Self::default() }
    }

    /// Like [`add`](Self::add), for a demand that was made [`on`](Self::on) the routers.
    #[inline]
    pub(crate) fn add_at(
        &mut self,
        router: RouterId,
        content: &str,
        count: f64,
    ) -> Result<(), ModelError> {
        check(content, count)?;
        if count > 0.0 {
            let content = intern(&mut self.contents, content);
            self.rows.push(Row { router: router.0, content, count });
        }
        Ok(())
    }

    /// Like [`add`](Self::add), for values that were checked when they first came in.
    pub(crate) fn push(&mut self, router: &str, content: &str, count: f64) {
        if count > 0.0 {
            let router = intern(&mut self.routers, router);
            let content = intern(&mut self.contents, content);
            self.rows.push(Row { router, content, count });
        }
    }

    /// Every router, content and count, in the order in which they were added.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str, f64)> {
        self.rows.iter().map(|row| {
            let (router, content) = (row.router as usize, row.content as usize);
            (&*self.routers[router], &*self.contents[content], row.count)
        })
    }

    pub(crate) fn routers(&self) -> &Names {
        &self.routers
    }

    pub(crate) fn contents(&self) -> &Names {
        &self.contents
    }

    pub(crate) fn rows(&self) -> &[Row] {
        &self.rows
    }
}

fn check(content: &str, count: f64) -> Result<(), ModelError> {
    within("count", count, 0.0, MAX_COUNT as f64)?;
    super::check_content_name(content)
}

fn intern(names: &mut Names, name: &str) -> u32 {
    names.get_index_of(name).unwrap_or_else(|| names.insert_full(name.into()).0) as u32
}
