//! A request log in memory, for the commands that play one through routers.

use std::ops::Range;

use anyhow::Result;

use crate::formats::Requests;
use crate::model::{Demand, RouterId, Routers};

/// Requests in order, at 16 bytes each.
#[derive(Default)]
pub(super) struct RequestLog {
    contents: indexmap::IndexSet<String>,
    /// Each with its time in seconds since the first. Times never fall.
    requests: Vec<(f64, RouterId, u32)>,
    first_time: Option<f64>,
}

impl RequestLog {
    pub(super) fn read(requests: &mut Requests) -> Result<Self> {
        let mut log = Self::default();
        while let Some(request) = requests.next()? {
            log.push(request.time, request.router, request.content);
        }
        Ok(log)
    }

    /// A request that is out of order gets the time of the one before.
    pub(super) fn push(&mut self, time: f64, router: RouterId, content: &str) {
        let known = self.contents.get_index_of(content);
        let content = known.unwrap_or_else(|| self.contents.insert_full(content.to_owned()).0);
        let latest = self.requests.last().map_or(0.0, |request| request.0);
        let time = latest.max(time - *self.first_time.get_or_insert(time));
        self.requests.push((time, router, content as u32));
    }

    pub(super) fn len(&self) -> usize {
        self.requests.len()
    }

    /// The number of requests in the first so many seconds.
    pub(super) fn count_before(&self, seconds: f64) -> usize {
        self.requests.partition_point(|request| request.0 < seconds)
    }

    /// The time, the router and the content of each request in a range.
    pub(super) fn requests(
        &self,
        range: Range<usize>,
    ) -> impl Iterator<Item = (f64, RouterId, &str)> {
        self.requests[range].iter().map(|&(time, router, content)| {
            (time, router, self.contents[content as usize].as_str())
        })
    }

    pub(super) fn demand(&self, routers: &Routers) -> Result<Demand> {
        let mut counts: indexmap::IndexMap<_, f64> = indexmap::IndexMap::new();
        for &(_, router, content) in &self.requests {
            *counts.entry((router, content)).or_default() += 1.0;
        }
        let mut demand = Demand::on(routers);
        for ((router, content), count) in counts {
            demand.add_at(router, &self.contents[content as usize], count)?;
        }
        Ok(demand)
    }
}
