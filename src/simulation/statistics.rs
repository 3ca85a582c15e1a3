//! A mean over seeds, with its confidence interval.

/// Student's t at 97.5%, for 1 to 10 degrees of freedom.
const T: [f64; 10] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Estimate {
    pub(crate) mean: f64,
    /// Half the width of the 95% interval. One sample has none.
    pub(crate) margin: Option<f64>,
}

impl Estimate {
    pub(crate) fn of(samples: impl IntoIterator<Item = f64>) -> Self {
        let samples: Vec<_> = samples.into_iter().collect();
        let count = samples.len() as f64;
        let mean = samples.iter().sum::<f64>() / count;
        let margin = (samples.len() > 1).then(|| {
            let freedom = count - 1.0;
            let variance =
                samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f64>() / freedom;
            // Beyond the table, the first terms of the expansion in 1 / freedom.
            let t = T
                .get(samples.len() - 2)
                .copied()
                .unwrap_or(1.96 + 2.372 / freedom + 3.0 / freedom.powi(2));
            t * (variance / count).sqrt()
        });
        Self { mean, margin }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The margins are those of `scipy.stats.t.interval`.
    #[test]
    fn the_interval_is_students() {
        for (count, margin) in [(5, 1.9632), (21, 2.8244)] {
            let estimate = Estimate::of((1..=count).map(f64::from));
            assert_eq!(estimate.mean, f64::from(count + 1) / 2.0);
            assert!((estimate.margin.unwrap() - margin).abs() < 1e-3, "{estimate:?}");
        }
        assert_eq!(Estimate::of([3.0]).margin, None);
    }
}
