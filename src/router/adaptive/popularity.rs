//! A bounded history of requests, and the rate that it predicts for each content.

use super::history::History;
use super::weights::{Asker, Sums, Weights};
use crate::model::Key;

/// The contents remembered for each copy that the neighbourhood holds, and the bounds on their
/// number. A record takes 88 bytes.
const RECORDS_PER_COPY: f64 = 8.0;
const MIN_RECORDS: usize = 4096;
const MAX_RECORDS: usize = 1 << 20;

/// The time scale on which a content counts as recently requested: four requests for each copy.
const RECENT_SCALE: usize = 3;

/// The time scale on which a request that was seen in passing waits for its news.
const NEWS_SCALE: usize = 2;

#[derive(Debug, Clone, Copy, Default)]
struct Record {
    /// The clock when the sums were last brought up to date.
    updated: f64,
    sums: Sums,
    /// Other routers' requests that were counted as they passed, and whose news is still to come.
    counted_early: f32,
}

impl Record {
    /// Brings the sums up to date.
    #[inline(always)]
    fn age(&mut self, weights: &Weights) {
        let decay = weights.decay(weights.clock() - self.updated);
        // Smaller numbers would soon be subnormal, which processors handle slowly.
        let decayed = |sum: f32, left: f32| if sum > 1e-12 { sum * left } else { 0.0 };
        for sums in &mut self.sums {
            for (sum, left) in sums.iter_mut().zip(decay) {
                *sum = decayed(*sum, left);
            }
        }
        self.counted_early = decayed(self.counted_early, decay[NEWS_SCALE]);
        self.updated = weights.clock();
    }

    #[inline]
    fn rates(mut self, weights: &Weights) -> ByAsker {
        self.age(weights);
        ByAsker {
            own: weights.rate(Asker::Own, &self.sums),
            others: weights.rate(Asker::Others, &self.sums),
        }
    }
}

/// One number for a router's own users, and one for the users of the others.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(super) struct ByAsker {
    pub(super) own: f32,
    pub(super) others: f32,
}

impl ByAsker {
    pub(super) fn dot(self, other: Self) -> f32 {
        self.own * other.own + self.others * other.others
    }
}

#[derive(Debug)]
pub(super) struct Popularity {
    records: History<Record>,
    weights: Weights,
}

impl Popularity {
    pub(super) fn new(seed: u64) -> Self {
        Self { records: History::new(seed), weights: Weights::new() }
    }

    pub(super) fn set_copies(&mut self, copies: usize) {
        self.weights.set_copies(copies);
    }

    /// Returns the recent requests for the content in the whole neighbourhood.
    pub(super) fn count_own(&mut self, key: Key) -> f32 {
        let position = self.refresh(key);
        self.add(position, Asker::Own, 1.0);
        self.records[position].sums.iter().map(|sums| sums[RECENT_SCALE]).sum()
    }

    /// Counts another router's request that is passing through this one.
    pub(super) fn count_passing(&mut self, key: Key) {
        let position = self.refresh(key);
        self.records[position].counted_early += 1.0;
        self.add(position, Asker::Others, 1.0);
    }

    /// Counts requests from another router's news, less those that were counted as they passed.
    #[inline]
    pub(super) fn count_news(&mut self, key: Key, requests: f32) {
        let position = self.refresh(key);
        let counted_early = &mut self.records[position].counted_early;
        let known = counted_early.min(requests);
        *counted_early -= known;
        self.add(position, Asker::Others, requests - known);
    }

    /// A content's share of all the coming requests.
    #[inline]
    pub(super) fn rates(&self, key: Key) -> ByAsker {
        self.records
            .find(key)
            .map_or_else(ByAsker::default, |position| self.records[position].rates(&self.weights))
    }

    /// Finds or makes a content's record, brings it up to date, and returns its position.
    #[inline]
    fn refresh(&mut self, key: Key) -> usize {
        let weights = &self.weights;
        if let Some(position) = self.records.find(key) {
            self.records[position].age(weights);
            return position;
        }
        let limit =
            ((RECORDS_PER_COPY * weights.copies()) as usize).clamp(MIN_RECORDS, MAX_RECORDS);
        let record = Record { updated: weights.clock(), ..Record::default() };
        self.records.insert(key, record, limit, |record| {
            let rates = record.rates(weights);
            rates.own + rates.others
        })
    }

    #[inline]
    fn add(&mut self, position: usize, asker: Asker, requests: f32) {
        let sums = &mut self.records[position].sums;
        self.weights.learn(asker, requests, sums);
        for sum in &mut sums[asker as usize] {
            *sum += requests;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::router::adaptive::weights::SCALES;

    impl Popularity {
        /// Whether a content is known to have been asked for more than once.
        fn is_repeated(&self, key: Key) -> bool {
            let mut record =
                self.records.find(key).map(|position| self.records[position]).unwrap_or_default();
            record.age(&self.weights);
            record.sums.iter().map(|sums| sums[SCALES - 1]).sum::<f32>() > 1.25
        }
    }

    const SEED: u64 = 0x9e37_79b9_7f4a_7c15;

    fn after(requests: impl Iterator<Item = u64>) -> Popularity {
        let mut popularity = Popularity::new(SEED);
        popularity.set_copies(64);
        for key in requests {
            popularity.count_own(Key(key + 1));
        }
        popularity
    }

    #[test]
    fn under_steady_demand_it_predicts_the_true_shares() {
        // The first content has a fifth of the requests, and 100 others share the rest.
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        let popularity = after((0..40_000).map(|_| rng.random_range(0..125u64).saturating_sub(24)));
        let [popular, rare] = [1, 7].map(|key| popularity.rates(Key(key)).own);
        assert!((0.17..0.23).contains(&popular), "{popular}");
        assert!((0.006..0.011).contains(&rare), "{rare}");
    }

    #[test]
    fn under_bursts_one_new_request_outweighs_many_old_ones() {
        // Each content gets about 20 requests within a span of 60, and then no more.
        let mut rng = ChaCha8Rng::seed_from_u64(2);
        let bursts = (0..20_000).map(|n| n / 20 + rng.random_range(0..3));
        let popularity = after(bursts.chain([5000]));
        assert!(popularity.rates(Key(5001)).own > 20.0 * popularity.rates(Key(980)).own);
    }

    #[test]
    fn a_scan_takes_bounded_memory_and_leaves_the_popular_content_known() {
        let popularity = after((1..40_000).map(|n| if n % 50 == 0 { 0 } else { n }));
        assert_eq!(popularity.records.capacity(), MIN_RECORDS);
        assert!(popularity.is_repeated(Key(1)) && !popularity.is_repeated(Key(40_000)));
    }

    #[test]
    fn a_request_that_passed_is_not_counted_again_by_its_news() {
        let mut popularity = Popularity::new(SEED);
        popularity.count_passing(Key(1));
        popularity.count_news(Key(1), 1.0);
        assert!(!popularity.is_repeated(Key(1)));
        popularity.count_news(Key(1), 1.0);
        assert!(popularity.is_repeated(Key(1)));
    }
}
