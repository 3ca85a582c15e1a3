//! What a router tells the manager.

use xxhash_rust::xxh3::Xxh3;

use crate::model::error::within;
use crate::model::{Link, MAX_COUNT, ModelError, Outcomes, Profile, check_content_name};

/// What a router tells the manager about itself when it connects.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Registration {
    pub(crate) router: String,
    /// Identifies one series of report sequence numbers. A router that forgets its numbers picks a
    /// new one.
    pub(crate) incarnation: u64,
    pub(crate) capacity: u64,
    /// Links to its neighbours, each with the router itself as `a`.
    pub(crate) links: Vec<Link>,
    /// Whether it can keep passing contents by their value, and exchange news.
    pub(crate) adaptive: bool,
    pub(crate) profile: Profile,
}

impl Registration {
    pub(crate) fn check(&self) -> Result<(), ModelError> {
        crate::model::check_router_name(&self.router)?;
        crate::model::check_capacity(self.capacity)?;
        self.profile.check()?;
        self.links.iter().try_for_each(Link::check)
    }
}

/// The requests that a router has counted since its last report.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Report {
    pub(crate) router: String,
    pub(crate) incarnation: u64,
    /// Starts at one in each incarnation.
    pub(crate) sequence: u64,
    pub(crate) counts: Counts,
    /// Requests whose names the router did not keep.
    pub(crate) unnamed: u64,
    /// Where requests were served. They need not be those of `counts`, since a request is counted
    /// when it arrives, and has an outcome when it is answered.
    pub(crate) outcomes: Outcomes,
}

/// What names one report of a router.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ReportNumber {
    pub(crate) incarnation: u64,
    pub(crate) sequence: u64,
}

impl Report {
    pub(crate) fn number(&self) -> ReportNumber {
        ReportNumber { incarnation: self.incarnation, sequence: self.sequence }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        if self.sequence == 0 {
            return Err("the sequence number is 0: the first report is number 1".into());
        }
        for (content, count) in self.counts.iter() {
            check_content_name(content).map_err(|cause| cause.to_string())?;
            Self::check_count(count).map_err(|cause| format!("{content:.200}: {cause}"))?;
        }
        self.outcomes.check().map_err(|cause| format!("the outcomes: {cause}"))?;
        Self::check_count(self.unnamed).map_err(|cause| cause.to_string())
    }

    /// Tells a repeat of a report from another with the same number. It is stored.
    pub(crate) fn fingerprint(&self) -> u64 {
        let mut hasher = Xxh3::new();
        hasher.update(self.counts.names.as_bytes());
        let Outcomes { local, peer, origin, .. } = self.outcomes;
        let totals = [self.unnamed, local.requests, peer.requests, origin.requests];
        let numbers = self.counts.rows.iter().map(|(_, requests)| *requests).chain(totals);
        hasher.update(numbers.map(u64::to_le_bytes).collect::<Vec<_>>().as_flattened());
        hasher.digest()
    }

    fn check_count(count: u64) -> Result<(), ModelError> {
        // A negative number put in an unsigned field arrives as a huge one: show what was meant.
        within("count", count.cast_signed() as f64, 0.0, MAX_COUNT as f64)
    }

    pub(crate) fn requests(&self) -> u64 {
        self.counts.iter().fold(self.unnamed, |sum, (_, count)| sum.saturating_add(count))
    }
}

/// Contents and their requests. The names lie end to end, so a report is two allocations.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Counts {
    names: String,
    /// The length of each name, and its requests.
    rows: Vec<(usize, u64)>,
}

impl Counts {
    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    /// About the bytes that it takes on its way: its names, and 32 for each.
    pub(crate) fn footprint(&self) -> usize {
        self.names.len() + 32 * self.len()
    }

    pub(crate) fn reserve(&mut self, rows: usize, bytes: usize) {
        self.rows.reserve(rows);
        self.names.reserve(bytes);
    }

    pub(crate) fn push(&mut self, content: &str, requests: u64) {
        self.names.push_str(content);
        self.rows.push((content.len(), requests));
    }

    pub(crate) fn names(&self) -> &str {
        &self.names
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (&str, u64)> {
        let mut rest = self.names();
        self.rows.iter().map(move |&(length, requests)| {
            let content;
            (content, rest) = rest.split_at(length);
            (content, requests)
        })
    }
}

impl<S: AsRef<str>> FromIterator<(S, u64)> for Counts {
    fn from_iter<I: IntoIterator<Item = (S, u64)>>(rows: I) -> Self {
        let mut counts = Self::default();
        rows.into_iter().for_each(|(content, requests)| counts.push(content.as_ref(), requests));
        counts
    }
}

/// How much of its share a router has fetched.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) struct Fill {
    /// Assigned replicas that it holds whole.
    pub(crate) held: u64,
    pub(crate) assigned: u64,
}
