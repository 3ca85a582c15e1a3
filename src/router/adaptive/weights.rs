//! Learns how much recent and older requests say about the next ones.
//!
//! A content's rate is taken to be a weighted sum of its past requests, decayed on several time
//! scales: a Hawkes process. The weights are fitted to all contents together by online
//! expectation-maximisation. Each request is credited to the sums that predicted it, in
//! proportion, and a sum's weight is its credit divided by its size over time. So bursts raise the
//! short scales, steady demand raises the long ones, and nobody has to choose.

/// Each time scale is four times the one before.
pub(super) const SCALES: usize = 8;

/// The shortest time scale, as a share of the copies that the neighbourhood holds. Time is counted
/// in requests, so that neither the load nor the hour of the day changes what is learnt.
const SHORTEST_SCALE: f64 = 1.0 / 16.0;

/// The weights are fitted anew after this many requests.
const REFIT_INTERVAL: f64 = 64.0;

/// The fit remembers this many requests for each copy held. It takes about one step of its
/// iteration in that time, so a longer memory learns more slowly. At the start it remembers only the
/// last quarter: every content is new then, which says nothing about later.
const MEMORY_PER_COPY: f64 = 4.0;
const MIN_MEMORY: f64 = 500.0;
const MEMORY_OF_LIFE: f64 = 0.25;

/// Every sum gets this credit per request unearned, so that a weight can come back from nothing.
const FREE_CREDIT: f64 = 2e-4;

/// The rate of a content with no history, times the copies held. A request that the sums make
/// less likely than this counts as a new content's.
const BACKGROUND_RATE: f64 = 3e-4;

/// Who asked for a content.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Asker {
    /// This router's own users.
    Own,
    /// The users of the other routers in its neighbourhood.
    Others,
}

/// One value for each asker and each time scale.
pub(super) type Sums<T = f32> = [[T; SCALES]; 2];

#[derive(Debug)]
pub(super) struct Weights {
    /// The requests seen so far.
    clock: f64,
    /// The copies that the neighbourhood holds, which set the time scales.
    copies: f64,
    /// The inverse of each time scale.
    decay_rates: [f32; SCALES],
    /// For each asker whose rate is predicted.
    weights: [Sums; 2],
    background: [f32; 2],
    /// The requests that each sum has predicted, in all and since the last fit.
    credit: [Sums<f64>; 2],
    new_credit: [Sums; 2],
    /// The sums of all contents together, and their integrals over time.
    totals: Sums<f64>,
    exposure: Sums<f64>,
    /// Each asker's requests since the last fit.
    new_requests: [f64; 2],
}

impl Weights {
    pub(super) fn new() -> Self {
        let mut weights = Self {
            clock: 0.0,
            copies: 16.0,
            decay_rates: [0.0; SCALES],
            weights: Default::default(),
            background: [1e-6; 2],
            credit: Default::default(),
            new_credit: Default::default(),
            totals: Default::default(),
            exposure: Default::default(),
            new_requests: [0.0; 2],
        };
        let even = weights.scales().map(|scale| (0.1 / scale) as f32);
        weights.decay_rates = weights.scales().map(|scale| scale.recip() as f32);
        weights.weights = [[even; 2]; 2];
        weights
    }

    pub(super) fn clock(&self) -> f64 {
        self.clock
    }

    pub(super) fn copies(&self) -> f64 {
        self.copies
    }

    /// Follows the number of copies in the neighbourhood: up at once, and down slowly, because a
    /// directory that is being rebuilt is empty for a while.
    pub(super) fn set_copies(&mut self, copies: usize) {
        self.copies = (self.copies * 0.9999).max(copies as f64).max(16.0);
    }

    fn scales(&self) -> [f64; SCALES] {
        std::array::from_fn(|n| self.copies * SHORTEST_SCALE * (1u32 << (2 * n)) as f64)
    }

    /// What is left on each time scale after this many requests.
    #[inline]
    pub(super) fn decay(&self, age: f64) -> [f32; SCALES] {
        let mut decay = [0.0; SCALES];
        for (left, rate) in decay.iter_mut().zip(self.decay_rates) {
            // The fourth root of the exponential, by its series. Unlike a call of `exp`, this is worked
            // out for all scales at once.
            let x = (age as f32 * rate).min(40.0) / 4.0;
            let root =
                1.0 / (1.0 + x * (1.0 + x * (1.0 / 2.0 + x * (1.0 / 6.0 + x * (1.0 / 24.0)))));
            *left = (root * root) * (root * root);
        }
        decay
    }

    /// The share of all coming requests that are this asker's for a content with these sums.
    #[inline]
    pub(super) fn rate(&self, asker: Asker, sums: &Sums) -> f32 {
        let [own, others] = &self.weights[asker as usize];
        // Four partial sums can be worked out side by side.
        let mut parts = [0.0; 4];
        for n in 0..SCALES {
            parts[n % 4] += own[n] * sums[0][n] + others[n] * sums[1][n];
        }
        (parts[0] + parts[2]) + (parts[1] + parts[3])
    }

    /// Takes in requests for a content that had these sums just before.
    #[inline]
    pub(super) fn learn(&mut self, asker: Asker, requests: f32, sums: &Sums) {
        let predicted = self.background[asker as usize] + self.rate(asker, sums);
        let share = requests / predicted;
        let weights = self.weights[asker as usize].as_flattened();
        let credits = self.new_credit[asker as usize].as_flattened_mut();
        for ((credit, weight), sum) in credits.iter_mut().zip(weights).zip(sums.as_flattened()) {
            *credit += share * weight * sum;
        }
        self.clock += f64::from(requests);
        self.new_requests[asker as usize] += f64::from(requests);
        if self.new_requests[0] + self.new_requests[1] >= REFIT_INTERVAL {
            self.refit();
        }
    }

    fn refit(&mut self) {
        let requests = std::mem::take(&mut self.new_requests);
        let new_credit = std::mem::take(&mut self.new_credit);
        let span = requests[0] + requests[1];
        let memory =
            (MEMORY_PER_COPY * self.copies).max(MIN_MEMORY).min(MEMORY_OF_LIFE * self.clock);
        let remembered = (-span / memory).exp();

        for (n, scale) in self.scales().into_iter().enumerate() {
            let left = (-span / scale).exp();
            for past in 0..2 {
                // The new requests are taken to be spread evenly over the span.
                let before = self.totals[past][n];
                let after = before * left + requests[past] * scale / span * (1.0 - left);
                let exposure = &mut self.exposure[past][n];
                *exposure = *exposure * remembered + scale * (before + requests[past] - after);
                self.totals[past][n] = after;

                for next in 0..2 {
                    let credit = &mut self.credit[next][past][n];
                    *credit = *credit * remembered + f64::from(new_credit[next][past][n]);
                    let free = FREE_CREDIT * (requests[next] + 0.1);
                    self.weights[next][past][n] = ((*credit + free) / (*exposure + scale)) as f32;
                }
            }
        }
        self.decay_rates = self.scales().map(|scale| scale.recip() as f32);
        let background = |asked: f64| BACKGROUND_RATE * (asked + 1.0) / span / self.copies;
        self.background = requests.map(|asked| background(asked) as f32);
    }
}
