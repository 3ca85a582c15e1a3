//! How skewed and how short-lived the demand in some logs is.

use indexmap::IndexMap;

use super::requests::{Request, Requests};
use crate::formats::FileError;
use crate::model::RouterId;

const SHOWN_REQUESTS: usize = 5;

/// Contents with fewer requests say more of chance than of the law that they follow.
const LEAST_FOR_FIT: u64 = 5;
const FEWEST_FOR_FIT: usize = 10;

struct Content {
    requests: u64,
    first: f64,
    last: f64,
    /// The number of the request that was its first.
    born: u64,
}

#[derive(Default)]
pub(crate) struct Survey {
    /// The most requested first.
    contents: IndexMap<Box<str>, Content, foldhash::fast::RandomState>,
    pub(crate) requests: u64,
    /// By router id.
    pub(crate) by_router: Vec<u64>,
    pub(crate) first_requests: Vec<(f64, RouterId, String)>,
    /// The earliest time and the latest.
    pub(crate) span: Option<(f64, f64)>,
}

impl Survey {
    pub(crate) fn of(requests: &mut Requests) -> Result<Self, FileError> {
        let mut survey = Self::default();
        while let Some(request) = requests.next()? {
            survey.add(request);
        }
        survey.by_router.resize(requests.router_names().len(), 0);
        survey.contents.sort_by(|_, a, _, b| b.requests.cmp(&a.requests));
        Ok(survey)
    }

    fn add(&mut self, Request { time, router, content }: Request) {
        if self.first_requests.len() < SHOWN_REQUESTS {
            self.first_requests.push((time, router, content.to_owned()));
        }
        let (first, last) = self.span.unwrap_or((time, time));
        self.span = Some((first.min(time), last.max(time)));
        self.by_router.resize(self.by_router.len().max(router.index() + 1), 0);
        self.by_router[router.index()] += 1;
        if let Some(known) = self.contents.get_mut(content) {
            known.requests += 1;
            (known.first, known.last) = (known.first.min(time), known.last.max(time));
        } else {
            let new = Content { requests: 1, first: time, last: time, born: self.requests };
            self.contents.insert(content.into(), new);
        }
        self.requests += 1;
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.span.map_or(0.0, |(first, last)| last - first)
    }

    /// Each content with its requests, the most requested first.
    pub(crate) fn contents(&self) -> impl ExactSizeIterator<Item = (&str, u64)> {
        self.contents.iter().map(|(name, content)| (&**name, content.requests))
    }

    fn share(&self, requests: u64) -> f64 {
        requests as f64 / self.requests.max(1) as f64
    }

    /// The share of the requests that the most requested contents get, if they are this share of
    /// all contents, rounded up.
    pub(crate) fn share_of_top(&self, contents: f64) -> f64 {
        let top = (contents * self.contents.len() as f64).ceil() as usize;
        self.share(self.contents().take(top).map(|(_, requests)| requests).sum())
    }

    /// The share of the contents that have one request only.
    pub(crate) fn share_requested_once(&self) -> f64 {
        let once = self.contents().filter(|&(_, requests)| requests == 1).count();
        once as f64 / self.contents.len().max(1) as f64
    }

    /// The share of the requests that are not their content's first. No cache hits more often.
    pub(crate) fn share_of_repeats(&self) -> f64 {
        self.share(self.requests - self.contents.len() as u64)
    }

    /// The exponent of Zipf's law, by least squares on the logarithms of rank and count. Each rank
    /// weighs its reciprocal, so that each decade of ranks counts the same.
    pub(crate) fn zipf_exponent(&self) -> Option<f64> {
        let counts = self.contents().map(|(_, requests)| requests);
        let points: Vec<_> = (counts.take_while(|&count| count >= LEAST_FOR_FIT).zip(1u32..))
            .map(|(count, rank)| (1.0 / f64::from(rank), f64::from(rank).ln(), (count as f64).ln()))
            .collect();
        let weight: f64 = points.iter().map(|point| point.0).sum();
        let mean = |of: fn(f64, f64) -> f64| {
            points.iter().map(|&(weight, x, y)| weight * of(x, y)).sum::<f64>() / weight
        };
        let (x, y) = (mean(|x, _| x), mean(|_, y| y));
        let slope = (mean(|x, y| x * y) - x * y) / (mean(|x, _| x * x) - x * x);
        (points.len() >= FEWEST_FOR_FIT).then_some(slope.abs())
    }

    /// The seconds from a content's first request to its last. Half of the repeated requests are
    /// for contents that last no longer than this.
    pub(crate) fn median_lifetime(&self) -> Option<f64> {
        let repeated = self.contents.values().filter(|content| content.requests > 1);
        let mut lifetimes: Vec<_> = repeated.map(|c| (c.last - c.first, c.requests - 1)).collect();
        lifetimes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (all, mut passed) = (self.requests - self.contents.len() as u64, 0);
        lifetimes.into_iter().find_map(|(lifetime, repeats)| {
            passed += repeats;
            (2 * passed >= all).then_some(lifetime)
        })
    }

    /// The share of the later half of the requests that is for contents which the earlier half
    /// lacks.
    pub(crate) fn share_new_in_second_half(&self) -> f64 {
        let half = self.requests / 2;
        let new = self.contents.values().filter(|content| content.born >= half);
        new.map(|content| content.requests).sum::<u64>() as f64
            / (self.requests - half).max(1) as f64
    }
}
