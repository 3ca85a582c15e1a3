//! Shares a budget among contents whose benefit need not be concave in the number of replicas.
//!
//! Taking the steps of each content's concave hull in order of slope is exact until a step does
//! not fit. That step's slope is the price of space. Any better solution departs from this one
//! only by choices that lose little at that price, so a small search over those finishes the job.

use crate::placement::machinery::Ranked;

/// The search gives up after making this many states, with the best that it has found.
const MAX_STATES: usize = 20_000_000;

pub(super) struct Curve {
    pub(super) size: u64,
    /// The benefit of no replica (zero), of one, and so on.
    pub(super) benefits: Vec<f64>,
}

pub(super) struct Shares {
    pub(super) replicas: Vec<usize>,
    /// No choice of replicas has a greater total benefit.
    pub(super) benefit_bound: f64,
    pub(super) exact: bool,
    /// The price of a unit of space, and the shortfall from the bound that the hulls give.
    price: f64,
    regret: f64,
    /// The number of replicas that is best for each content alone at that price.
    best_alone: Vec<usize>,
}

impl Shares {
    /// The most replicas that a content could have in a better solution, however its curve went
    /// on below `ceiling`.
    pub(super) fn most_replicas(&self, content: usize, curve: &Curve, ceiling: f64) -> usize {
        let alone = self.best_alone[content];
        let further =
            (ceiling - curve.benefits[alone] + self.regret) / (self.price * curve.size as f64);
        alone.saturating_add(further as usize)
    }
}

/// If `stop` ends the search, the shares are the best so far.
pub(super) fn solve(curves: &[Curve], budget: u64, stop: &dyn Fn() -> bool) -> Shares {
    let mut spare = budget;

    let mut steps: Vec<_> =
        curves.iter().enumerate().flat_map(|(c, curve)| hull(c, curve)).collect();
    steps.sort_unstable_by(|a, b| b.cmp(a));
    let mut replicas = vec![0; curves.len()];
    let mut price = 0.0;
    for Ranked(slope, (content, count)) in steps {
        let units = (count.saturating_sub(replicas[content]) as u64) * curves[content].size;
        if units > spare {
            price = slope;
            break;
        }
        spare -= units;
        replicas[content] = replicas[content].max(count);
    }

    let benefit: f64 = curves.iter().zip(&replicas).map(|(curve, &k)| curve.benefits[k]).sum();
    let mut search = Search::new(price, spare, benefit);
    let exact = search.run(curves, &replicas, stop);
    let best_alone = replicas.clone();
    search.apply(&mut replicas);
    let missed = if exact { search.regret } else { 0.0 };
    let benefit_bound = benefit + price * spare as f64 - missed;
    Shares { replicas, benefit_bound, exact, price, regret: search.regret, best_alone }
}

/// The rising steps of a curve's upper concave hull: the slope of each, and where it ends.
fn hull(content: usize, curve: &Curve) -> Vec<Ranked<(usize, usize)>> {
    let slope = |from: usize, to: usize| {
        (curve.benefits[to] - curve.benefits[from]) / ((to - from) as f64 * curve.size as f64)
    };
    let mut corners = vec![0];
    for next in 1..curve.benefits.len() {
        while matches!(corners[..], [.., a, b] if slope(a, b) < slope(b, next)) {
            corners.pop();
        }
        corners.push(next);
    }
    let steps = corners.windows(2).map(|pair| Ranked(slope(pair[0], pair[1]), (content, pair[1])));
    steps.filter(|step| step.0 > 0.0).collect()
}

/// A set of departures from the hull solution. Each gives one content another number of replicas.
#[derive(Clone, Copy)]
struct State {
    /// The extra space that they take.
    units: i128,
    /// The benefit that they give up, after paying the price for that space.
    loss: f64,
    /// The last of them in [`Search::departures`].
    last: Option<u32>,
}

struct Departure {
    content: usize,
    replicas: usize,
    before: Option<u32>,
}

struct Search {
    price: f64,
    spare: i128,
    tolerance: f64,
    departures: Vec<Departure>,
    /// How far the best state falls short of the hull's bound, and its last departure.
    regret: f64,
    best: Option<u32>,
}

impl Search {
    fn new(price: f64, spare: u64, benefit: f64) -> Self {
        let regret = price * spare as f64;
        let tolerance = (benefit + regret) * 1e-13;
        Self { price, spare: spare.into(), tolerance, departures: Vec::new(), regret, best: None }
    }

    /// Each other number of replicas for a content, with its extra space and its loss.
    fn choices(&self, curve: &Curve, now: usize) -> Vec<(usize, i128, f64)> {
        let choice = |(replicas, benefit): (usize, &f64)| {
            let units = (replicas as i128 - now as i128) * i128::from(curve.size);
            (
                replicas,
                units,
                (self.price * units as f64 - (benefit - curve.benefits[now])).max(0.0),
            )
        };
        let others = curve.benefits.iter().enumerate().filter(|&(replicas, _)| replicas != now);
        others.map(choice).filter(|&(_, _, loss)| self.is_promising(loss)).collect()
    }

    fn is_promising(&self, loss: f64) -> bool {
        loss < self.regret - self.tolerance
    }

    /// Takes in the contents in order of their least loss, and says whether it ran to the end.
    fn run(&mut self, curves: &[Curve], replicas: &[usize], stop: &dyn Fn() -> bool) -> bool {
        let least_loss = |content: usize| {
            let choices = self.choices(&curves[content], replicas[content]);
            choices.iter().map(|choice| choice.2).min_by(f64::total_cmp).map(|loss| (loss, content))
        };
        let mut candidates: Vec<_> = (0..curves.len()).filter_map(least_loss).collect();
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut states = vec![State { units: 0, loss: 0.0, last: None }];
        let mut made = 0;
        for (least, content) in candidates {
            if stop() {
                return false;
            }
            states.retain(|state| self.is_promising(state.loss + least));
            let known = states.len();
            for (count, units, loss) in self.choices(&curves[content], replicas[content]) {
                for from in 0..known {
                    let before = states[from];
                    if self.is_promising(before.loss + loss) {
                        let last = Some(self.departures.len() as u32);
                        self.departures.push(Departure {
                            content,
                            replicas: count,
                            before: before.last,
                        });
                        let state =
                            State { units: before.units + units, loss: before.loss + loss, last };
                        self.consider(state);
                        states.push(state);
                    }
                }
                made += known;
                if made > MAX_STATES {
                    return false;
                }
            }
            self.drop_dominated(&mut states);
        }
        true
    }

    fn consider(&mut self, state: State) {
        let regret = state.loss + self.price * (self.spare - state.units) as f64;
        if state.units <= self.spare && regret < self.regret {
            self.regret = regret;
            self.best = state.last;
        }
    }

    /// Keeps the states that have more benefit than every state that takes less space.
    fn drop_dominated(&self, states: &mut Vec<State>) {
        states.sort_by(|a, b| a.units.cmp(&b.units).then(a.loss.total_cmp(&b.loss)));
        let mut most = f64::NEG_INFINITY;
        states.retain(|state| {
            let benefit = self.price * state.units as f64 - state.loss;
            let better = benefit > most;
            most = most.max(benefit);
            better
        });
    }

    fn apply(&self, replicas: &mut [usize]) {
        let mut next = self.best;
        while let Some(departure) = next.map(|at| &self.departures[at as usize]) {
            replicas[departure.content] = departure.replicas;
            next = departure.before;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::ChaCha8Rng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_the_textbook_table_on_random_curves() {
        for seed in 0..300 {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            let mut curve = |_| {
                let mut benefits = vec![0.0];
                for k in 0..rng.random_range(0..5) {
                    benefits.push(benefits[k] + f64::from(rng.random_range(0..12)));
                }
                Curve { size: rng.random_range(1..5), benefits }
            };
            let curves: Vec<_> = (0..12).map(&mut curve).collect();
            let budget = seed as usize % 40;

            let mut best = vec![0.0; budget + 1];
            for curve in &curves {
                for space in (0..=budget).rev() {
                    for (k, benefit) in curve.benefits.iter().enumerate().skip(1) {
                        if let Some(rest) = space.checked_sub(k * curve.size as usize) {
                            best[space] = f64::max(best[space], best[rest] + benefit);
                        }
                    }
                }
            }

            let shares = solve(&curves, budget as u64, &|| false);
            let chosen = || curves.iter().zip(&shares.replicas);
            assert!(chosen().map(|(c, &k)| c.size as usize * k).sum::<usize>() <= budget);
            assert_eq!(
                chosen().map(|(c, &k)| c.benefits[k]).sum::<f64>(),
                best[budget],
                "seed {seed}"
            );
            assert!(shares.exact && (shares.benefit_bound - best[budget]).abs() < 1e-9);
        }
    }
}
