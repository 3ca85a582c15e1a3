//! The requests of some logs, in order of time.

use std::sync::Arc;

use indexmap::IndexMap;

use super::downloads::Downloads;
use super::entry::Entry;
use super::fields::Field;
use super::merge::Merge;
use super::names::Names;
use super::report::{Count, Reason, Report, counted};
use super::suspicions::Suspicions;
use super::times::{UNTIMED_RATE, shown_span};
use super::window::{Slot, WINDOW, Window};
use super::{Log, LogOptions, Routing, Sizes};
use crate::formats::error::quoted;
use crate::formats::{FileError, thousands};
use crate::model::{Catalog, Demand, RouterId};

/// A server logs a request when it ends, under the time at which it began. So a busy one's lines
/// may be this many seconds out of order, and nothing is wrong.
const SERVER_SLACK: f64 = 300.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Request<'a> {
    /// In seconds.
    pub(crate) time: f64,
    pub(crate) router: RouterId,
    pub(crate) content: &'a str,
}

pub(crate) struct Requests {
    merge: Merge,
    window: Window,
    names: Names,
    downloads: Downloads,
    suspicions: Suspicions,
    options: Arc<LogOptions>,
    sizes: Option<Sizes>,
    must_be_ordered: bool,
    earliest: f64,
    latest: f64,
    /// Requests that were logged too late for the window to put them in their place.
    overdue: Count,
}

impl Requests {
    pub(super) fn open(
        logs: &[Log],
        options: Arc<LogOptions>,
        mut routing: Routing,
    ) -> Result<Self, FileError> {
        routing.clients.clone_from(&options.clients);
        let mut merge = Merge::open(logs, options.clone(), routing)?;
        let mut window = Window::default();
        window.fill(|entry| merge.read(entry))?;
        if window.entries().next().is_none()
            && let Some(error) = merge.report.first_bad()
        {
            return Err(error.clone());
        }
        Ok(Self {
            names: Names::judged_by(window.entries(), options.key_rules.clone()),
            merge,
            window,
            downloads: Downloads::default(),
            suspicions: Suspicions::default(),
            options,
            sizes: None,
            must_be_ordered: false,
            earliest: f64::INFINITY,
            latest: f64::NEG_INFINITY,
            overdue: Count::default(),
        })
    }

    /// Makes sure that times never fall. A request that is too late for its place gets the time of
    /// the one before, and many such are an error.
    pub(crate) fn in_order(self) -> Self {
        Self { must_be_ordered: true, ..self }
    }

    /// Also collects the contents' sizes, which takes memory for each content.
    pub(crate) fn with_sizes(self) -> Self {
        Self { sizes: Some(Sizes::default()), ..self }
    }

    pub(crate) fn without_sizes(self) -> Self {
        Self { sizes: None, ..self }
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<Request<'_>>, FileError> {
        loop {
            self.window.fill(|entry| self.merge.read(entry))?;
            if !self.window.take() {
                return self.check_order().map(|()| None);
            }
            match self.admit() {
                Ok(()) => break,
                Err(reason) => self.leave_out(reason),
            }
        }
        let Entry { time, router, name, .. } = &self.window.taken().entry;
        let time = if self.must_be_ordered { self.latest } else { *time };
        Ok(Some(Request { time, router: *router, content: name }))
    }

    #[inline]
    fn admit(&mut self) -> Result<(), Reason> {
        let Slot { entry, position } = self.window.taken();
        if !self.names.rename(entry) {
            return Err(Reason::NoOrigin);
        }
        let step = self.downloads.step(entry);
        if let Some(sizes) = &mut self.sizes {
            sizes.note(entry, &step);
        }
        if !step.is_first {
            return Err(Reason::LaterRange);
        }
        self.suspicions.note(entry);
        let delay = self.latest - entry.time;
        if delay > SERVER_SLACK {
            let cause = || format!("the line is {} out of time order", shown_span(delay));
            self.overdue.add(|| self.merge.error(*position, cause()));
        }
        self.earliest = self.earliest.min(entry.time);
        self.latest = self.latest.max(entry.time);
        Ok(())
    }

    fn leave_out(&mut self, reason: Reason) {
        let Slot { entry, position } = self.window.taken();
        let mut count = std::mem::take(self.merge.report.count(reason));
        count.add(|| self.merge.error(*position, quoted(&entry.name)));
        *self.merge.report.count(reason) = count;
    }

    fn check_order(&self) -> Result<(), FileError> {
        let (overdue, requests) = (self.overdue.lines, self.suspicions.requests);
        match self.overdue.first.clone() {
            Some(mut first)
                if self.must_be_ordered && self.options.are_too_many(overdue, requests) =>
            {
                first.cause += &format!(
                    ". In all, {} of {} are more than {} lines from their place: sort the log by time",
                    thousands(overdue),
                    counted(requests, "request"),
                    thousands(WINDOW as u64)
                );
                Err(first)
            }
            _ => Ok(()),
        }
    }

    /// Counts the requests that are left.
    pub(crate) fn count(&mut self) -> Result<Demand, FileError> {
        let mut counts = Vec::<IndexMap<String, f64, foldhash::fast::RandomState>>::new();
        while let Some(Request { router, content, .. }) = self.next()? {
            counts.resize_with(counts.len().max(router.index() + 1), Default::default);
            let counts = &mut counts[router.index()];
            match counts.get_mut(content) {
                Some(count) => *count += 1.0,
                None => drop(counts.insert(content.to_owned(), 1.0)),
            }
        }
        let mut demand = Demand::new();
        for (router, counts) in self.router_names().zip(counts) {
            for (content, &count) in &counts {
                demand.push(router, content, count);
            }
        }
        Ok(demand)
    }

    /// The time from the first request so far to the last, if any has passed.
    pub(crate) fn seconds(&self) -> Option<f64> {
        Some(self.latest - self.earliest).filter(|&seconds| seconds > 0.0)
    }

    /// The share of the files that has been read.
    pub(crate) fn progress(&self) -> f64 {
        self.merge.progress()
    }

    /// By router id.
    pub(crate) fn router_names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.merge.routing.names()
    }

    /// How many requests named no router, and went to a stand-in.
    pub(crate) fn dealt(&self) -> u64 {
        self.merge.routing.dealt
    }

    pub(crate) fn report(&self) -> &Report {
        &self.merge.report
    }

    pub(crate) fn sizes(&self) -> Option<&Sizes> {
        self.sizes.as_ref()
    }

    /// The host that names leave out, as the logs have no other.
    pub(crate) fn main_host(&self) -> Option<&str> {
        self.names.main_host.as_deref()
    }

    /// Adds to a catalog what has been read so far: the sites, and any sizes that were collected.
    pub(crate) fn complete(&self, catalog: &mut Arc<Catalog>) {
        if !self.names.sites.is_empty() {
            self.names.extend_catalog(Arc::make_mut(catalog));
        }
        if let Some(sizes) = &self.sizes {
            sizes.apply_to(Arc::make_mut(catalog));
        }
    }

    /// Says which lines were read and are no demand, if there are any.
    pub(crate) fn no_demand(&self) -> Option<String> {
        self.report().no_demand()
    }

    /// Whatever looks wrong, once all requests have been read.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let Merge { report, routing, .. } = &self.merge;
        let mut warnings = report.faults();
        if self.suspicions.requests == 0 {
            warnings.push("the logs have no requests".into());
        }
        warnings.extend(self.suspicions.of_clients(routing, report));
        warnings.extend(self.suspicions.of_contents());
        warnings.extend(self.suspicions.of_times(&self.options.time_format));
        warnings.extend(self.warning_of_hosts());
        if let Some(first) = report.unread_sizes.first.as_ref().filter(|_| self.sizes.is_some()) {
            let lines = counted(report.unread_sizes.lines, "such line");
            warnings
                .push(format!("{first} has no whole number of bytes; {lines} left without a size"));
        }
        if let Some(summed @ 1..) = self.sizes.as_ref().map(Sizes::summed) {
            warnings.push(format!(
                "the log does not say which ranges were sent, so for {} the size is a guess: the sum \
                 of one client's ranges. Log Content-Range to have it right",
                counted(summed, "content")
            ));
        }
        if self.downloads.untold > 0 {
            warnings.push(format!(
                "each of {} counts as a download, as the log has neither clients nor ranges",
                counted(self.downloads.untold, "partial answer")
            ));
        }
        if let Some(first) = &self.overdue.first {
            let lines = counted(self.overdue.lines, "such line");
            warnings.push(format!("{first}; {lines} too far from their place to be put in it"));
        }
        if self.must_be_ordered {
            warnings.extend(self.warnings_of_order());
        }
        warnings
    }

    fn warning_of_hosts(&self) -> Option<String> {
        let report = self.report();
        if report.left_out().any(|(reason, _)| reason == Reason::NoOrigin)
            && !report.readings.iter().any(|(reading, _)| reading.has(Field::Host))
        {
            return Some(
                "the logs have no field for the host, so origins that list hosts may match nothing. \
                 If there is one, give --fields host=KEY"
                    .into(),
            );
        }
        let site = self.names.sites.first().filter(|_| self.names.has_added_sites)?;
        let bare = match self.names.bare {
            0 => String::new(),
            bare => format!(", and {} without one name other contents", counted(bare, "request")),
        };
        Some(format!(
            "the logs have several hosts, so names start with theirs, as in {site}/{bare}. If all \
             serve the same contents, give --fields host= or --agent-config"
        ))
    }

    fn warnings_of_order(&self) -> impl Iterator<Item = String> {
        let report = self.report();
        let late = report.late.first.as_ref().map(|first| {
            let lines = counted(report.late.lines, "such line");
            format!("{first} is earlier than the line above it; {lines} put in time order")
        });
        let untimed = report.readings.iter().find(|(reading, _)| !reading.has(Field::Time));
        let untimed = untimed.map(|(_, files)| {
            format!("{}: it has no times, so it gets {UNTIMED_RATE} requests a second", files[0])
        });
        late.into_iter().chain(untimed)
    }
}
